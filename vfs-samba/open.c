/* Opening and closing files. files.h says which of Samba's opens are opens in the core. */
#include "admission.h"
#include "compat.h"
#include "counting.h"
#include "files.h"
#include "leases.h"
#include "locks.h"
#include "operations.h"
#include "paths.h"
#include "persistent.h"
#include "streams.h"

/* Samba wants a descriptor for each open file. No process can have this one, so a stray system call fails. */
enum { NO_KERNEL_DESCRIPTOR = INT_MAX };

static int close_in_core(struct share *share, struct open_file *file)
{
    if (!file->open_in_core)
        return 0;
    int synced =
        file->unsynced && share->sync_on_close ? lernas_sync(share->session, &file->known.handle) : 0;
    int unlocked = file->lock_flags ? persistent_release(share, file) : locks_end(share, file);
    int closed = lernas_close_smb(share->session, &file->known.handle, file->owner);
    file->open_in_core = false;
    if (synced < 0)
        return synced;
    return unlocked < 0 ? unlocked : closed;
}

/* The arguments of openat. A stream's `directory` is NULL: it is opened by its base file. */
struct request {
    vfs_handle_struct *vfs;
    const files_struct *directory;
    const struct smb_filename *path;
    files_struct *fsp;
    int flags;
    bool for_data;
};

static int entry_of(const struct request *request, bool create, struct entry *entry)
{
    if (request->directory)
        return path_entry(request->vfs, request->directory, request->path, entry);
    return streams_entry(share_of(request->vfs), &file_base(request->vfs, request->fsp)->known.handle,
                         request->path->stream_name, create, entry);
}

/* Samba walks to a previous version through the live directories, of which one may have been removed or
 * replaced since. So look for it in the snapshot. `otherwise` is the result if the request is not for a
 * snapshot. */
static int find_former_directory(const struct request *request, struct lernas_attributes *found,
                                 int otherwise)
{
    struct smb_filename then = {.base_name = request->path->base_name,
                                .twrp = compat_snapshot_time_of_request(request->vfs->conn)};

    return then.twrp ? path_find(request->vfs, request->directory, &then, false, found) : otherwise;
}

static int find_by_path(const struct request *request, struct open_file *file)
{
    const struct open_file *parent = file_of(request->vfs, request->directory);

    if (!request->for_data && parent && parent->listed &&
        strcmp(parent->listed->name, request->path->base_name) == 0) {
        /* A client is shown a link's target. From 4.22 on, Samba loses its way there at a second link. */
        if (!S_ISLNK(parent->listed->attributes.mode) || !compat_is_fully_open(request->directory) ||
            path_find(request->vfs, request->directory, request->path, true, &file->known) < 0)
            file->known = parent->listed->attributes;
        file->from_listing = true;
        return 0;
    }
    int result = path_find(request->vfs, request->directory, request->path, !(request->flags & O_NOFOLLOW),
                           &file->known);
    if ((request->flags & O_PATH) && (result == -ENOENT || (result == 0 && S_ISREG(file->known.mode))))
        return find_former_directory(request, &file->known, result);
    return result;
}

static int find_existing(const struct request *request, struct open_file *file)
{
    struct share *share = share_of(request->vfs);
    int result = request->directory
                     ? find_by_path(request, file)
                     : streams_find(share, &file_base(request->vfs, request->fsp)->known.handle,
                                    request->path->stream_name, &file->known);
    if (result != -ENOENT || !request->for_data)
        return result;

    /* Samba has lost a race to create this name, to a client that spelled it in another case. */
    struct entry entry;
    result = entry_of(request, false, &entry);
    if (result < 0)
        return result;
    return lernas_lookup_long(share->session, entry.who, &entry.directory, entry.long_name, NULL,
                              &file->known);
}

static int check_rights(struct share *share, const struct open_file *file, uint32_t needed)
{
    uint32_t rights;
    int result = lernas_rights(share->session, share_caller(share), &file->known.handle, &rights);

    if (result < 0)
        return result;
    return (rights & needed) == needed ? 0 : -EACCES;
}

static uint32_t access_of(const files_struct *fsp)
{
    return (fsp->access_mask & (FILE_READ_DATA | FILE_EXECUTE) ? LERNAS_OPEN_READ : 0) |
           (fsp->access_mask & (FILE_WRITE_DATA | FILE_APPEND_DATA) ? LERNAS_OPEN_WRITE : 0);
}

/* NFS and FUSE can contend neither for a stream nor for what a snapshot holds. */
static uint32_t access_claimed(const struct request *request, const struct open_file *file)
{
    return request->directory && !file->known.read_only ? access_of(request->fsp) : 0;
}

static int create_new(const struct request *request, mode_t mode, struct open_file *file)
{
    struct share *share = share_of(request->vfs);
    /* Samba gives every new file this attribute. Setting it here spares a second durable change. */
    struct lernas_creation creation = {.mode = S_IFREG | (mode & ALLPERMS),
                                       .flags = share->create.exact_name ? 0 : LERNAS_ANY_CASE,
                                       .dos_attributes = FILE_ATTRIBUTE_ARCHIVE};
    struct entry entry;
    /* Samba lets whoever may read a file add a stream to it. */
    int result = request->directory
                     ? 0
                     : check_rights(share, file_base(request->vfs, request->fsp), LERNAS_WRITE_DATA);

    if (result == 0)
        result = entry_of(request, true, &entry);
    if (result != 0)
        return result;
    if (!request->for_data || compat_is_persistent(request->fsp->op))
        return lernas_create_long(share->session, share_caller(share), &entry.directory, entry.long_name,
                                  &creation, &file->known);
    uint32_t access = access_claimed(request, file);
    file_plan_share_mode(share, file, access);
    result = lernas_create_smb_long(share->session, share_caller(share), &entry.directory, entry.long_name,
                                    &creation, file->owner, share->label, access, file->denied,
                                    LERNAS_LEASE_NONE, &file->known);
    file->open_in_core = result >= 0;
    return MIN(result, 0);
}

/* Samba has checked the rights already, except when it meant to create the file or to empty a stream. A
 * previous version opens for writing too, as on Windows, and refuses only the write. */
static int check_open(const struct request *request, const struct open_file *file)
{
    const struct open_file *described = request->directory ? file : file_base(request->vfs, request->fsp);
    uint32_t access = access_of(request->fsp);

    if (S_ISLNK(file->known.mode))
        return -ELOOP;
    if (S_ISDIR(file->known.mode))
        return access & LERNAS_OPEN_WRITE ? -EISDIR : 0;
    if (share_of(request->vfs)->create.reconnecting)
        return admission_check_handle(share_of(request->vfs), request->fsp->access_mask);
    uint32_t writing = access & LERNAS_OPEN_WRITE && !file->known.read_only ? LERNAS_WRITE_DATA : 0;
    int result = check_rights(share_of(request->vfs), described,
                              writing | (access & LERNAS_OPEN_READ ? LERNAS_READ_DATA : 0));

    /* Windows reads a program that it may only run. */
    if (result == -EACCES && described->known.has_acl && !(request->fsp->access_mask & FILE_READ_DATA))
        result = check_rights(share_of(request->vfs), described, writing | LERNAS_EXECUTE);
    return result;
}

static int claim_again(const struct request *request, struct open_file *file)
{
    struct share *share = share_of(request->vfs);
    int result = 0;

    for (unsigned i = 0; i < share->create.lock_count && result == 0; i++)
        result = locks_add(share, file, &share->create.locks[i]);
    return result < 0 ? result : leases_resume(share, request->fsp, file);
}

/* The share mode is taken here, since Samba goes on to truncate a file that it overwrites. */
static int open_for_data(const struct request *request, struct open_file *file)
{
    struct share *share = share_of(request->vfs);

    if (!request->for_data || S_ISDIR(file->known.mode))
        return 0;
    file->write_flags = (request->flags & O_SYNC || share->sync_on_write ? LERNAS_WRITE_STABLE : 0) |
                        (request->flags & O_APPEND ? LERNAS_WRITE_APPEND : 0) |
                        (share_caller(share)->uid != 0 ? LERNAS_WRITE_UNPRIVILEGED : 0);
    int result = 0;

    if (compat_is_persistent(request->fsp->op)) {
        result = persistent_open(share, request->fsp, file, access_claimed(request, file));
    } else {
        if (!file->open_in_core)
            result = file_open_in_core(share, file, access_claimed(request, file));
        if (result == 0 && share->create.reconnecting)
            result = claim_again(request, file);
    }
    if (result < 0)
        close_in_core(share, file);
    return result;
}

static int open_path(const struct request *request, mode_t mode, struct open_file *file)
{
    int result;

    if (request->flags & O_CREAT) {
        result = create_new(request, mode, file);
        /* Whoever creates a file may use it, whatever its permissions. */
        if (result == 0)
            return open_for_data(request, file);
        if (result != -EEXIST || (request->flags & O_EXCL))
            return result;
    }
    result = find_existing(request, file);
    if (result == 0 && (request->flags & O_DIRECTORY) && !S_ISDIR(file->known.mode))
        return -ENOTDIR;
    if (result == 0 && request->for_data)
        result = check_open(request, file);
    return result < 0 ? result : open_for_data(request, file);
}

/* Samba itself never passes O_TRUNC: it truncates once it has checked the share modes. */
static int open_at(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
                   files_struct *fsp, const struct vfs_open_how *how)
{
    struct request request = {.vfs = vfs,
                              .directory = directory,
                              .path = path,
                              .fsp = fsp,
                              .flags = how->flags,
                              .for_data =
                                  !fsp->fsp_flags.is_pathref && !(how->flags & (O_PATH | O_DIRECTORY))};
    /* Samba opens a directory again, under the same handle, to begin a listing anew. */
    const struct open_file *before = file_of(vfs, fsp);
    struct open_file opened = {.backs_up = share_of(vfs)->create.backs_up || (before && before->backs_up)};

    if (how->resolve)
        return as_posix(-ENOSYS);
    if (as_posix(open_path(&request, how->mode, &opened)) < 0)
        return -1;
    struct open_file *file = VFS_ADD_FSP_EXTENSION(vfs, fsp, struct open_file, NULL);
    if (!file) {
        close_in_core(share_of(vfs), &opened);
        return as_posix(-ENOMEM);
    }
    *file = opened;
    compat_handle_has_no_descriptor(fsp);
    return NO_KERNEL_DESCRIPTOR;
}

static int close_file(vfs_handle_struct *vfs, files_struct *fsp)
{
    struct open_file *file = file_of(vfs, fsp);

    if (!file)
        return 0;
    /* Samba closes its own path references here too. */
    if (!compat_is_fully_open(fsp))
        return as_posix(close_in_core(share_of(vfs), file));
    const struct activity_request counted = counting_begin(share_of(vfs), &file->known.handle);
    int result = close_in_core(share_of(vfs), file);

    counting_end(share_of(vfs), &counted);
    return as_posix(result);
}

void open_operations(struct vfs_fn_pointers *table)
{
    table->openat_fn = open_at;
    table->close_fn = close_file;
}
