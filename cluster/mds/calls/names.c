#include "mds/calls/names.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/core/blobs.h"
#include "mds/core/directory.h"
#include "mds/core/inodes.h"
#include "mds/core/name_locks.h"
#include "mds/core/notices.h"
#include "mds/core/request.h"
#include "mds/services/borders.h"
#include "mds/services/quotas.h"
#include "mds/services/undelete.h"

enum { LINKS_MAX = 65000 };

static bool is_dot(const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}

static int check_addition(struct request *request, const struct place *place, uint32_t mode)
{
    if (S_ISDIR(mode) && place->directory->links == UINT32_MAX)
        return -EMLINK;
    return inode_require(request, place->directory, S_ISDIR(mode) ? RIGHT_APPEND_DATA : RIGHT_WRITE_DATA);
}

static int check_new_name(struct request *request, const struct place *place, uint32_t flags, uint32_t mode)
{
    if (is_dot(place->name) || directory_hides_snapshots(place->directory, place->name) ||
        place->exact.cookie || (flags & NAME_ANY_CASE && place->variant_count))
        return -EEXIST;
    return check_addition(request, place, mode);
}

static int check_type(const wire_creation *creation, const wire_identity *who)
{
    switch (creation->mode & S_IFMT) {
    case S_IFCHR:
    case S_IFBLK:
        return who->uid ? -EPERM : 0;
    case S_IFLNK:
        return *creation->target ? 0 : -ENOENT;
    case S_IFREG:
    case S_IFDIR:
    case S_IFIFO:
    case S_IFSOCK:
        return 0;
    default:
        return -EINVAL;
    }
}

/* What the directory passes on wins over the mode that was asked for, as on Windows; but a creator who gives
 * the group and others nothing gets a private file. */
static int inherit_acl(struct request *request, const wire_attributes *directory, wire_attributes *file)
{
    bool mode_follows = S_ISREG(file->mode) && request->call->arguments.as.creation.mode & MODE_FOLLOWS;
    struct acl parent;
    struct acl inherited;
    struct acl audit;
    struct acl own;
    struct acl *acl = &own;
    bool fits = true;

    if (inode_read_acl(request->mds, directory, &parent))
        return -EIO;
    acl_inherit(&parent, S_ISDIR(file->mode), &inherited);
    acl_inherit_audit(&parent, S_ISDIR(file->mode), &audit);
    if (!inherited.count && !audit.count)
        return 0;
    if (!inherited.count)
        acl_from_mode(file->mode, &own);
    else if (mode_follows)
        fits = acl_make_provisional(&inherited, file->mode, &own);
    else if (mode_private(file->mode))
        fits = acl_apply_mode(&inherited, file->mode, file->mode, &own);
    else
        acl = &inherited;
    return fits && acl_add_audit(acl, &audit) ? inode_derive_acl(request->mds, file, acl, directory) : -E2BIG;
}

static int inherit(struct request *request, const wire_attributes *directory, wire_attributes *file)
{
    const wire_identity *who = &request->call->who;

    if (directory->mode & S_ISGID) {
        file->gid = directory->gid;
        if (S_ISDIR(file->mode))
            file->mode |= S_ISGID;
        else if (who->uid && !identity_in_group(who, file->gid))
            file->mode &= ~(uint32_t)S_ISGID;
    }
    return !directory->acl || S_ISLNK(file->mode) ? 0 : inherit_acl(request, directory, file);
}

int handle_create(struct request *request)
{
    const wire_creation *creation = &request->call->arguments.as.creation;
    uint32_t mode = creation->mode & (S_IFMT | ALLPERMS);
    struct place place;
    wire_attributes *file;
    uint64_t number;
    int error = directory_find(request, &request->call->file, CLAIM_CHANGE, creation->name, &place);

    if (error || (error = check_new_name(request, &place, creation->flags, mode)) ||
        (error = check_type(creation, &request->call->who)) || (error = inode_number(request->mds, &number)))
        return error;
    wire_attributes blank = inode_blank(request, place.directory->handle.share, number, mode);
    if ((error = inode_claim_new(request, &blank, &file)))
        return error;
    file->dos_attributes = creation->dos_attributes;
    file->verifier = creation->verifier;
    file->flags |= creation->share_mode && creation->share_mode->deny ? FILE_GUARDED : 0U;
    if (S_ISCHR(mode) || S_ISBLK(mode))
        file->device = creation->device;

    if (S_ISLNK(mode)) {
        file->mode |= ACCESSPERMS;
        file->size = strlen(creation->target);
        error = blob_replace(request->mds, tree_of(file), &file->target, creation->target, file->size);
    }
    if (error || (error = inherit(request, place.directory, file)) ||
        (error = border_inherit(request, place.directory, file)) ||
        (error = quota_admit(request, file, 0, 1)))
        return error;
    notice_name(request, &place, ACTION_ADDED, mode);
    return directory_bind(request, &place, file);
}

int handle_link(struct request *request)
{
    const wire_naming *naming = &request->call->arguments.as.naming;
    struct place place;
    wire_attributes *file;

    if (naming->directory.share != request->call->file.share)
        return -EXDEV;
    int error = inode_open(request, &request->call->file, CLAIM_CHANGE, &file);

    if (error ||
        (error = directory_find(request, &naming->directory, CLAIM_CHANGE, naming->new_name, &place)) ||
        (error = check_new_name(request, &place, naming->flags, S_IFREG)))
        return error;
    if (S_ISDIR(file->mode))
        return -EPERM;
    if (!file->links || file->links >= LINKS_MAX)
        return file->links ? -EMLINK : -ENOENT;
    if (!store_may_grow(request->store))
        return -ENOSPC;
    file->links++;
    if ((error = border_cross(request, file, place.directory, file)))
        return error;
    notice_name(request, &place, ACTION_ADDED, file->mode);
    return directory_bind(request, &place, file);
}

/* Claims the file that a name means, if the caller may take the name away. */
static int open_for_removal(struct request *request, const struct place *place, wire_attributes **file)
{
    const wire_attributes *directory = place->directory;
    uint32_t uid = request->call->who.uid;
    uint32_t on_directory;
    uint32_t on_file;
    int error = inode_follow(request, directory, place->exact.inode, CLAIM_CHANGE | CLAIM_UNNAME, file);

    if (error || (error = inode_rights(request, directory, &on_directory)) ||
        (error = inode_rights(request, *file, &on_file)))
        return error;
    if (S_ISDIR((*file)->mode))
        name_locks_want(request, &(*file)->handle, NAME_LOCK_SUBTREE, RWLOCK_EXCLUSIVE);
    if (on_file & RIGHT_DELETE)
        return 0;
    if (!(on_directory & RIGHT_DELETE_CHILD))
        return -EACCES;
    return directory->mode & S_ISVTX && uid != directory->uid && uid != (*file)->uid ? -EPERM : 0;
}

/* A file that loses its last name goes to the trash, or is an orphan, which the reaper frees once nobody
 * holds it. */
static int drop_link(struct request *request, const struct place *place, wire_attributes *file,
                     bool as_directory)
{
    struct entry entry;
    int error = 0;

    if (S_ISDIR(file->mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    if (as_directory && (error = directory_next(request->mds, file, 0, &entry)) != -ENOENT)
        return error ? error : -ENOTEMPTY;
    file->links = as_directory ? 0 : file->links - 1;
    error = inode_touch(request, file);
    if (error)
        return error;
    if (!file->links)
        request_claim(request, file, CLAIM_DOOM);
    if (undelete_keeps(request, place))
        return undelete_add(request, place, file);
    return file->links ? 0 : inode_orphan(request->mds, file);
}

int handle_remove(struct request *request)
{
    const wire_naming *naming = &request->call->arguments.as.naming;
    struct place place;
    wire_attributes *file;
    int error = directory_find(request, &request->call->file, CLAIM_CHANGE, naming->name, &place);

    if (error)
        return error;
    if (!place.exact.cookie && is_dot(naming->name))
        return -EINVAL;
    if (!place.exact.cookie)
        return directory_hides_snapshots(place.directory, naming->name) ? -EROFS : -ENOENT;
    if ((error = open_for_removal(request, &place, &file)) ||
        (error = drop_link(request, &place, file, naming->flags & NAME_DIRECTORY)))
        return error;
    notice_name(request, &place, ACTION_REMOVED, file->mode);
    return directory_bind(request, &place, NULL);
}

static int reparent(struct request *request, wire_attributes *directory, const wire_attributes *parent)
{
    int within = directory_is_within(request, parent, directory->handle.inode);

    if (within)
        return within < 0 ? within : -EINVAL;

    /* Its ".." changes. */
    directory_tell(request, &(struct place){.directory = directory, .name = ".."}, parent);
    return directory->acl ? 0 : inode_require(request, directory, RIGHT_WRITE_DATA);
}

static int check_rename(const struct place *from, const struct place *to, uint32_t flags)
{
    bool variant_is_source = from->directory == to->directory && to->variant_count == 1 &&
                             to->variant.cookie == from->exact.cookie;

    if (is_dot(from->name) || is_dot(to->name))
        return -EINVAL;
    if (directory_hides_snapshots(from->directory, from->name) ||
        directory_hides_snapshots(to->directory, to->name))
        return -EROFS;
    if (!from->exact.cookie)
        return -ENOENT;
    if (to->exact.cookie)
        return flags & NAME_NO_REPLACE ? -EEXIST : 0;
    return flags & NAME_ANY_CASE && to->variant_count && !variant_is_source ? -EEXIST : 0;
}

int handle_rename(struct request *request)
{
    const wire_naming *naming = &request->call->arguments.as.naming;
    struct place from;
    struct place to;
    wire_attributes *file;
    wire_attributes *replaced;

    if (naming->directory.share != request->call->file.share)
        return -EXDEV;
    int error = directory_find(request, &request->call->file, CLAIM_CHANGE, naming->name, &from);

    if (error || (error = directory_find(request, &naming->directory, CLAIM_CHANGE, naming->new_name, &to)) ||
        (error = check_rename(&from, &to, naming->flags)) || from.exact.inode == to.exact.inode)
        return error;
    if ((error = open_for_removal(request, &from, &file)) ||
        (error = check_addition(request, &to, file->mode)))
        return error;
    if (S_ISDIR(file->mode) && from.directory != to.directory &&
        (error = reparent(request, file, to.directory)))
        return error;
    if (to.exact.cookie && ((error = open_for_removal(request, &to, &replaced)) ||
                            (error = drop_link(request, &to, replaced, S_ISDIR(file->mode)))))
        return error;
    if ((error = border_cross(request, from.directory, to.directory, file)))
        return error;
    bool in_place = from.directory == to.directory;
    notice_name(request, &from, in_place ? ACTION_RENAMED_FROM : ACTION_REMOVED, file->mode);
    notice_name(request, &to, in_place ? ACTION_RENAMED_TO : ACTION_ADDED, file->mode);
    error = directory_bind(request, &to, file);
    return error ? error : directory_bind(request, &from, NULL);
}
