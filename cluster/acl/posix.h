/* POSIX ACLs (acl(5)), to and from the ACLs that files have here.
 *
 * POSIX lets one class of entries decide: the owner, a named user, the groups, or the others. Here each right
 * is decided by the first entry that names it. So each POSIX entry becomes an allow entry, in that order,
 * with a denial of whatever more a later one gives. The mask is applied on the way.
 *
 * POSIXACL1. Nobody may do what the POSIX ACL forbids, even by adding up the rights of several groups.
 * POSIXACL2. Everybody may do all that it allows, but for a member of two groups of which each has a right
 *            that the other lacks. Only one of those then counts.
 * POSIXACL3. A default ACL passes on what POSIX gives a new file of mode 0666, or directory of mode 0777.
 */
#pragma once

#include <linux/posix_acl.h>

#include "lernas.h"

/* As many as Linux passes to a FUSE mount; and those of a plain mode. */
enum { POSIX_ENTRIES_MAX = 511, POSIX_MODE_ENTRIES = 3 };

/* As in Linux's extended attributes. */
struct posix_entry {
    uint16_t tag; /* ACL_USER_OBJ and so on. Entries are in the order of these. */
    uint16_t permissions;
    uint32_t id;
};

struct posix_acl {
    size_t count; /* 0: there is none */
    struct posix_entry entries[POSIX_ENTRIES_MAX];
};

struct posix_acls {
    struct posix_acl access;
    struct posix_acl defaults;
};

/* Takes the entries up to the one for the others, and returns their size; or 0 if they are no valid ACL. */
size_t posix_acl_parse(const void *entries, size_t size, struct posix_acl *acl);
bool posix_acl_equal(const struct posix_acl *a, const struct posix_acl *b);

void posix_acl_from_mode(uint32_t mode, struct posix_acl *acl);
/* In these two, a mode's group bits are the mask, where there is one. */
uint32_t posix_acl_mode(const struct posix_acl *acl);
void posix_acl_chmod(struct posix_acl *acl, uint32_t mode);
/* Gives it the narrowest mask that takes nothing away. It has none yet, and room for one. */
void posix_acl_add_mask(struct posix_acl *acl);

/* -E2BIG if the result would be too long. */
int posix_to_acl(const struct posix_acls *posix, bool directory, struct lernas_acl *acl);

/* Whether `acl` is what they are converted to, or was inherited to the same effect. One that Windows has set
 * never is: it has control bits. */
bool posix_matches(const struct posix_acls *posix, bool directory, const struct lernas_acl *acl);

/* False if no POSIX ACLs match. What a mask has taken away does not come back. */
bool posix_from_acl(const struct lernas_acl *acl, bool directory, struct posix_acls *posix);
