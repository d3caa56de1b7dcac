/* The one permission check, which the metadata server and liblernas both run. The model is NFSv4's
 * (RFC 8881, section 6); a file without an ACL has the rights that POSIX gives its mode. */
#pragma once

#include "acl/identity.h"

enum {
    RIGHT_READ_DATA = 0x1,
    RIGHT_WRITE_DATA = 0x2,
    RIGHT_APPEND_DATA = 0x4,
    RIGHT_READ_XATTRS = 0x8,
    RIGHT_WRITE_XATTRS = 0x10,
    RIGHT_EXECUTE = 0x20,
    RIGHT_DELETE_CHILD = 0x40,
    RIGHT_READ_ATTRIBUTES = 0x80,
    RIGHT_WRITE_ATTRIBUTES = 0x100,
    RIGHT_DELETE = 0x10000,
    RIGHT_READ_ACL = 0x20000,
    RIGHT_WRITE_ACL = 0x40000,
    RIGHT_WRITE_OWNER = 0x80000,
    RIGHT_SYNCHRONIZE = 0x100000,
    RIGHTS_ALL = 0x1f01ff,
};

/* The other types are those of Windows' audit list, which give and take nothing. */
enum { ACE_ALLOW, ACE_DENY };
enum { WHO_OWNER = 1, WHO_GROUP, WHO_EVERYONE };
enum {
    ACE_FILE_INHERIT = 0x1,
    ACE_DIRECTORY_INHERIT = 0x2,
    ACE_NO_PROPAGATE = 0x4,
    ACE_INHERIT_ONLY = 0x8,
    ACE_GROUP = 0x40,
    ACE_INHERITED = 0x80,
    ACE_SPECIAL = 0x100,
    /* With ACE_INHERIT_ONLY: it gives nothing, and is shown to nobody, while its file is private. */
    ACE_WITHHELD = 0x200,
    /* With ACE_GROUP: the id is a uid too, as a domain's are where they follow from the RID. */
    ACE_USER_TOO = 0x400,
    /* With ACE_INHERIT_ONLY: Windows has set it for CREATOR OWNER or GROUP without that flag. */
    ACE_IMPLIED = 0x800,
};

/* Some of the control bits of Windows, and two beside them. */
enum {
    ACL_DACL_PRESENT = 0x0004, /* it is as Windows has set it */
    ACL_SACL_PRESENT = 0x0010,
    ACL_DACL_AUTO_INHERITED = 0x0400,
    ACL_SACL_AUTO_INHERITED = 0x0800,
    ACL_SELF_RELATIVE = 0x8000, /* it stems from Windows */
    ACL_PROVISIONAL = 1 << 16,  /* the file's creator has yet to say which mode it wants */
    ACL_NULL = 1 << 17,         /* its one entry for everyone stands for having no list at all */
};
/* Beside a new file's mode: as ACL_PROVISIONAL. */
enum { MODE_FOLLOWS = 1 << 16 };

enum { ACL_ENTRIES_MAX = 1024 };

struct ace {
    uint32_t type;
    uint32_t flags;
    uint32_t rights;
    uint32_t id;
};

/* Its first `acl_size` bytes begin its blob. The rest is an array of `struct sid_name`. */
struct acl {
    uint32_t control;
    uint32_t count;
    struct ace entries[ACL_ENTRIES_MAX];
};

static inline size_t acl_size(const struct acl *acl)
{
    return offsetof(struct acl, entries) + acl->count * sizeof(struct ace);
}

static inline bool ace_audits(const struct ace *ace)
{
    return ace->type > ACE_DENY;
}

/* Copies a blob into `acl`, if it is one. */
bool acl_parse(const void *blob, size_t size, struct acl *acl);
void acl_from_mode(uint32_t mode, struct acl *acl);

/* The nine permission bits that show an ACL. By themselves they give the group and others no more than it
 * does, so a copy that has lost the ACL exposes nothing. */
uint32_t acl_mode(const struct acl *acl, const wire_attributes *file);

/* Whether a mode gives the group and others nothing. */
bool mode_private(uint32_t mode);

/* What chmod does. False if the result would be too long.
 *
 * The entries for owner, group and everyone are made anew from `mode`, and what is passed on stays. Named
 * users and groups are withheld if the mode is private. Otherwise they are cut down to its group bits, unless
 * it only adds to the mode `before`. */
bool acl_apply_mode(const struct acl *acl, uint32_t before, uint32_t mode, struct acl *result);

/* Makes what a new file has inherited private, until `acl_confirm` gives it back whole. */
bool acl_make_provisional(const struct acl *inherited, uint32_t mode, struct acl *result);
void acl_confirm(struct acl *acl);

/* Leaves what a client is to see. */
void acl_hide_withheld(struct acl *acl);

/* For those who know only of entries that allow and deny. */
void acl_hide_audit(struct acl *acl);
/* Adds the audit entries of another. False if they do not fit. */
bool acl_add_audit(struct acl *acl, const struct acl *from);

/* What a new file gets of its directory's entries: those that allow and deny, and those that audit. Either is
 * empty if there is nothing to inherit. */
void acl_inherit(const struct acl *parent, bool directory, struct acl *child);
void acl_inherit_audit(const struct acl *parent, bool directory, struct acl *child);

/* The most that a share's gate leaves a caller, on a file of this mode. */
uint32_t gate_rights(uint32_t standing, uint32_t mode);

/* `acl` is NULL for a file that has none. */
uint32_t access_rights(const wire_attributes *file, const struct acl *acl, const wire_identity *who);

/* Whether somebody with `rights` on the file may make the change. */
int access_check_setting(const wire_attributes *file, uint32_t rights, const wire_identity *who,
                         const wire_setting *setting);

/* The same for reading or changing an extended attribute, by the rules of xattr(7). */
int access_check_xattr(const wire_attributes *file, uint32_t rights, const wire_identity *who,
                       const char *name, bool change);

/* The set-id bits that a write by somebody other than root takes away. */
uint32_t mode_privileges(uint32_t mode);
