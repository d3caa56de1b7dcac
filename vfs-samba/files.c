#include "files.h"

#include "attributes.h"
#include "locks.h"
#include "operations.h"
#include "paths.h"

/* Samba wants a descriptor for each open file. No process can have this one, so a stray system call fails. */
enum { NO_KERNEL_DESCRIPTOR = INT_MAX };

struct open_file *file_of(vfs_handle_struct *vfs, const files_struct *fsp)
{
    return VFS_FETCH_FSP_EXTENSION(vfs, fsp);
}

int file_refresh(struct share *share, struct open_file *file)
{
    struct lernas_attributes now;

    if (file->from_listing)
        return 0;
    int result = lernas_getattr(share->session, &file->known.handle, &now);
    if (result == 0)
        file->known = now;
    if (result != -ESTALE)
        return result;
    file->known.links = 0;
    return 0;
}

const struct lernas_identity *file_caller(struct share *share, const files_struct *fsp, uint32_t rights)
{
    return fsp->fsp_flags.is_fsa && (fsp->access_mask & rights) ? NULL : share_caller(share);
}

static int find_existing(vfs_handle_struct *vfs, const files_struct *directory,
                         const struct smb_filename *path, int flags, bool for_data, struct open_file *file)
{
    const struct open_file *parent = file_of(vfs, directory);
    struct share *share = share_of(vfs);

    if (!for_data && parent && parent->listed && strcmp(parent->listed->name, path->base_name) == 0) {
        file->known = parent->listed->attributes;
        file->from_listing = true;
        return 0;
    }
    int result = path_find(vfs, directory, path->base_name, !(flags & O_NOFOLLOW), &file->known);
    if (result != -ENOENT || !for_data)
        return result;

    /* Samba has lost a race to create this name, to a rival who spelled it in another case. */
    char stored[LERNAS_NAME_MAX + 1];
    struct entry entry;
    result = path_entry(vfs, directory, path, &entry);
    if (result < 0)
        return result;
    return lernas_lookup_any_case(share->session, share_caller(share), &entry.directory, entry.name, stored,
                                  &file->known);
}

static int create_new(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
                      mode_t mode, struct open_file *file)
{
    /* Samba gives every new file this attribute. Setting it here spares a second durable change. */
    struct lernas_creation creation = {.mode = S_IFREG | (mode & ALLPERMS),
                                       .flags = LERNAS_ANY_CASE,
                                       .dos_attributes = FILE_ATTRIBUTE_ARCHIVE};
    struct share *share = share_of(vfs);
    struct entry entry;
    int result = path_entry(vfs, directory, path, &entry);

    if (result < 0)
        return result;
    return lernas_create(share->session, share_caller(share), &entry.directory, entry.name, &creation,
                         &file->known);
}

static uint32_t access_of(const files_struct *fsp, int flags)
{
    if ((flags & O_ACCMODE) == O_RDONLY)
        return LERNAS_OPEN_READ;
    /* Samba opens for both even if the client asked only to write. */
    bool reads = (flags & O_ACCMODE) == O_RDWR && (fsp->access_mask & (FILE_READ_DATA | FILE_EXECUTE));
    return LERNAS_OPEN_WRITE | (reads ? LERNAS_OPEN_READ : 0);
}

static int hold(struct share *share, struct open_file *file, uint32_t access, int flags)
{
    const struct lernas_identity *who = share_caller(share);

    if (S_ISLNK(file->known.mode))
        return -ELOOP;
    if (S_ISDIR(file->known.mode))
        return access & LERNAS_OPEN_WRITE ? -EISDIR : 0;
    int result = lernas_open(share->session, who, &file->known.handle, access);
    if (result < 0)
        return result;
    file->held = true;
    file->write_flags = (flags & O_SYNC || share->sync_on_write ? LERNAS_WRITE_STABLE : 0) |
                        (flags & O_APPEND ? LERNAS_WRITE_APPEND : 0) |
                        (who->uid != 0 ? LERNAS_WRITE_UNPRIVILEGED : 0);
    return 0;
}

static int open_path(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
                     const files_struct *fsp, const struct vfs_open_how *how, struct open_file *file)
{
    bool for_data = !fsp->fsp_flags.is_pathref && !(how->flags & (O_PATH | O_DIRECTORY));
    int result;

    if (how->flags & O_CREAT) {
        result = create_new(vfs, directory, path, how->mode, file);
        /* Whoever creates a file may use it, whatever its permissions. */
        if (result == 0)
            return for_data ? hold(share_of(vfs), file, 0, how->flags) : 0;
        if (result != -EEXIST || (how->flags & O_EXCL))
            return result;
    }
    result = find_existing(vfs, directory, path, how->flags, for_data, file);
    if (result < 0)
        return result;
    if ((how->flags & O_DIRECTORY) && !S_ISDIR(file->known.mode))
        return -ENOTDIR;
    return for_data ? hold(share_of(vfs), file, access_of(fsp, how->flags), how->flags) : 0;
}

/* Samba itself never passes O_TRUNC: it truncates once it has checked the share modes. */
static int open_at(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
                   files_struct *fsp, const struct vfs_open_how *how)
{
    struct open_file *file = VFS_ADD_FSP_EXTENSION(vfs, fsp, struct open_file, NULL);
    struct open_file opened = {0};

    if (!file)
        return as_posix(-ENOMEM);
    if (how->resolve != 0)
        return as_posix(-ENOSYS);
    if (is_named_stream(path))
        return as_posix(-ENOENT);
    if (as_posix(open_path(vfs, directory, path, fsp, how, &opened)) < 0)
        return -1;
    *file = opened;
    fsp->fsp_flags.have_proc_fds = false;
    return NO_KERNEL_DESCRIPTOR;
}

static int close_file(vfs_handle_struct *vfs, files_struct *fsp)
{
    struct open_file *file = file_of(vfs, fsp);
    struct share *share = share_of(vfs);

    if (!file || !file->held)
        return 0;
    int synced =
        file->unsynced && share->sync_on_close ? lernas_sync(share->session, &file->known.handle) : 0;
    int released = locks_end_share_mode(share, file);
    int closed = lernas_close(share->session, &file->known.handle);
    file->held = false;
    return as_posix(synced < 0 ? synced : released < 0 ? released : closed);
}

static int stat_file(vfs_handle_struct *vfs, files_struct *fsp, SMB_STRUCT_STAT *status)
{
    struct open_file *file = file_of(vfs, fsp);

    if (as_posix(file ? file_refresh(share_of(vfs), file) : -EBADF) < 0)
        return -1;
    attributes_to_stat(&file->known, status);
    return 0;
}

/* Samba only asks to switch O_NONBLOCK off, and nothing here is ever non-blocking. */
static int control(vfs_handle_struct *vfs, files_struct *fsp, int command, va_list argument)
{
    (void)vfs, (void)fsp, (void)argument;
    return command == F_GETFL || command == F_SETFL ? 0 : as_posix(-EINVAL);
}

void files_operations(struct vfs_fn_pointers *table)
{
    table->openat_fn = open_at;
    table->close_fn = close_file;
    table->fstat_fn = stat_file;
    table->fcntl_fn = control;
}
