#include "mds/calls/attributes.h"

#include <errno.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include "mds/core/blobs.h"
#include "mds/core/inodes.h"
#include "mds/core/notices.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/services/archive_recall.h"
#include "mds/services/quotas.h"
#include "membership/release.h"
#include "rpc/xattrs.h"

enum { XATTR_VALUE_MAX = 65536 };

int handle_acquire(struct request *request)
{
    const wire_need *need = &request->call->arguments.as.need;
    wire_attributes *file;
    int error = inode_open(request, &request->call->file, 0, &file);

    if (error)
        return error;
    if (need->mode != DATA_NONE && !S_ISREG(file->mode))
        return S_ISDIR(file->mode) ? -EISDIR : -EINVAL;
    if (need->mode != DATA_NONE && range_empty(range_from_wire(need->required)))
        return -EINVAL;
    if (file->flags & FILE_READ_ONLY && (need->mode == DATA_WRITE || need->bits & TOKEN_MODIFY))
        return -EROFS;
    if (need->mode != DATA_NONE && file->flags & FILE_OFFLINE)
        return archive_recall(request->mds, &file->handle);
    struct claim *claim = request_claim(request, file, CLAIM_LOOK);

    claim->need = *need;
    claim->need.bits &= CLAIM_LOOK | CLAIM_CHANGE;
    request->subject = claim;
    return 0;
}

int handle_permit(struct request *request)
{
    wire_attributes *file;
    int error = inode_open(request, &request->call->file, 0, &file);

    return error ? error : inode_require(request, file, request->call->arguments.as.rights);
}

/* These changes also take TOKEN_MODIFY from the other heads. So a writer always knows the mode, and no older
 * write, flushed later, undoes a time that was set. */
static int open_for_setting(struct request *request, wire_attributes **file, uint32_t *rights)
{
    int error = inode_open(request, &request->call->file, CLAIM_LOOK | CLAIM_CHANGE, file);

    if (error)
        return error;
    request_set_subject(request, *file);
    return inode_rights(request, *file, rights);
}

/* A mode that looks private may hide named users and groups, so setting it again is a change. */
static int follow_mode(struct mds *mds, wire_attributes *file, uint32_t before)
{
    struct acl acl;
    struct acl after;

    if (inode_read_acl(mds, file, &acl))
        return -EIO;
    if (!mode_private(file->mode) && acl.control & ACL_PROVISIONAL) {
        acl_confirm(&acl);
        return inode_derive_acl(mds, file, &acl, file);
    }
    if (!mode_private(file->mode) && !((file->mode ^ before) & ACCESSPERMS))
        return 0;
    return acl_apply_mode(&acl, before, file->mode, &after) ? inode_derive_acl(mds, file, &after, file)
                                                            : -E2BIG;
}

static int set_mode(struct request *request, wire_attributes *file, uint32_t mode)
{
    const wire_identity *who = &request->call->who;
    uint32_t before = file->mode;

    /* An ACL may let others set the mode, but not make a program run as its owner. */
    if (who->uid && who->uid != file->uid)
        mode &= ~mode_privileges((file->mode & S_IFMT) | (mode & ALLPERMS));
    if (who->uid && !identity_in_group(who, file->gid))
        mode &= ~(uint32_t)S_ISGID;
    file->mode = (file->mode & S_IFMT) | (mode & ALLPERMS);
    return file->acl ? follow_mode(request->mds, file, before) : 0;
}

/* What any head has written to it is first charged to the old owner. */
static int set_owner(struct request *request, wire_attributes *file, const wire_setting *setting)
{
    wire_attributes before = *file;

    if (setting->fields & SET_UID)
        file->uid = setting->values.uid;
    if (setting->fields & SET_GID)
        file->gid = setting->values.gid;
    inode_follow_acl(request->mds, file);
    if (!(file->flags & FILE_LIMITED) || (file->uid == before.uid && file->gid == before.gid))
        return 0;
    request_claim(request, file, 0)->recalls_own = true;
    return quota_admit_move(request, &before, file);
}

int handle_setattr(struct request *request)
{
    const wire_setting *setting = &request->call->arguments.as.setting;
    const wire_attributes *values = &setting->values;
    uint32_t fields = setting->fields;
    wire_attributes *file;
    uint32_t rights;
    int error = open_for_setting(request, &file, &rights);

    if (error || (error = access_check_setting(file, rights, &request->call->who, setting)))
        return error;
    if (fields & (SET_UID | SET_GID | SET_UNPRIVILEGED))
        file->mode &= ~mode_privileges(file->mode);
    if (fields & (SET_UID | SET_GID) && (error = set_owner(request, file, setting)))
        return error;
    if (fields & (SET_ACCESSED | SET_ACCESSED_NOW))
        file->accessed = fields & SET_ACCESSED ? values->accessed : time_from_ns(request->now);
    if (fields & (SET_MODIFIED | SET_MODIFIED_NOW))
        file->modified = fields & SET_MODIFIED ? values->modified : time_from_ns(request->now);
    if (fields & SET_BORN)
        file->born = values->born;
    if (fields & SET_DOS_ATTRIBUTES)
        file->dos_attributes = values->dos_attributes;
    if (fields & SET_MODE)
        error = set_mode(request, file, values->mode);
    notice_file(request, file,
                fields & (SET_MODE | SET_UID | SET_GID) ? ACTION_PERMISSIONS : ACTION_ATTRIBUTES);
    return error ? error : inode_touch(request, file);
}

/* The caller knows only of entries that allow and deny, so the rest stays. */
static int replace_access(struct mds *mds, wire_attributes *file, struct acl *acl)
{
    struct acl before;

    acl->control &= ~(uint32_t)ACL_NULL;
    /* One that cannot be read must not keep itself from being replaced. */
    if (!file->acl || inode_read_acl(mds, file, &before))
        return inode_set_acl(mds, file, acl, (struct sid_names){0});
    return acl_add_audit(acl, &before) ? inode_derive_acl(mds, file, acl, file) : -E2BIG;
}

static bool has_audit(const struct acl *acl)
{
    for (uint32_t i = 0; i < acl->count; i++) {
        if (ace_audits(&acl->entries[i]))
            return true;
    }
    return false;
}

int handle_set_acl(struct request *request)
{
    const wire_blob_setting *setting = &request->call->arguments.as.blob_setting;
    wire_attributes *file;
    uint32_t rights;
    struct acl acl;
    int error = open_for_setting(request, &file, &rights);

    if (error)
        return error;
    if (!acl_parse(ITEMS(setting, value), COUNT(setting, value), &acl))
        return -EINVAL;
    struct sid_names names = sid_names_in(ITEMS(setting, value), COUNT(setting, value));
    bool whole = setting->flags & ACL_WHOLE;

    if (names.bytes || has_audit(&acl)) {
        if (!whole)
            return -EINVAL;
        if (members_level(request->mds->setup.members, "filesystem") < LEVEL_DESCRIPTORS)
            return -EOPNOTSUPP;
    }
    if (!(rights & RIGHT_WRITE_ACL))
        return -EPERM;
    if (!(setting->flags & ACL_WITH_WITHHELD))
        acl_hide_withheld(&acl);
    notice_file(request, file, ACTION_PERMISSIONS);
    error = whole ? inode_set_acl(request->mds, file, &acl, names) : replace_access(request->mds, file, &acl);
    return error ? error : inode_touch(request, file);
}

static void append_xattr(struct bytes *set, const struct xattr *xattr)
{
    bytes_append(set, xattr->name, strlen(xattr->name) + 1);
    bytes_append(set, &xattr->size, sizeof xattr->size);
    bytes_append(set, xattr->value, xattr->size);
}

static int edit_xattrs(const struct bytes *before, const wire_blob_setting *setting, struct bytes *after)
{
    struct xattr given = {setting->name, ITEMS(setting, value), COUNT(setting, value)};
    bool to_place = !(setting->flags & XATTR_REMOVE);
    bool existed = false;
    struct xattr xattr;

    for (size_t offset = 0; xattr_next(before->data, before->size, &offset, &xattr);) {
        int order = strcmp(xattr.name, given.name);

        if (order >= 0 && to_place) {
            append_xattr(after, &given);
            to_place = false;
        }
        if (order)
            append_xattr(after, &xattr);
        existed |= order == 0;
    }
    if (to_place)
        append_xattr(after, &given);
    if (setting->flags & (existed ? XATTR_CREATE : XATTR_REPLACE | XATTR_REMOVE))
        return existed ? -EEXIST : -ENODATA;
    if (given.size > XATTR_VALUE_MAX)
        return -E2BIG;
    return after->size > WIRE_BLOB_MAX ? -ENOSPC : 0;
}

int handle_set_xattr(struct request *request)
{
    const wire_blob_setting *setting = &request->call->arguments.as.blob_setting;
    struct bytes before = {0};
    struct bytes after = {0};
    wire_attributes *file;
    uint32_t rights;
    int error = open_for_setting(request, &file, &rights);

    if (error || (error = access_check_xattr(file, rights, &request->call->who, setting->name, true)))
        return error;
    error = blob_read(request->mds, tree_of(file), file->xattrs, &before) ? -EIO : 0;
    if (!error)
        error = edit_xattrs(&before, setting, &after);
    if (!error)
        error = blob_replace(request->mds, tree_of(file), &file->xattrs, after.data, after.size);
    bytes_free(&before);
    bytes_free(&after);
    notice_file(request, file, ACTION_ATTRIBUTES);
    return error ? error : inode_touch(request, file);
}
