/* Owners, modes, times, DOS attributes and extended attributes. */
#include "compat.h"
#include "files.h"
#include "operations.h"
#include "paths.h"

/* A write time this close before a file's close is as good as the time of the close itself. */
#define CLOSE_SLACK_SECONDS 0.1

/* The file behind `fsp`, brought up to date; NULL and errno on failure. */
static struct open_file *fresh_file(vfs_handle_struct *vfs, const files_struct *fsp)
{
    struct open_file *file = file_base(vfs, fsp);

    return as_posix(file ? file_refresh(share_of(vfs), file) : -ENOENT) < 0 ? NULL : file;
}

static int change(vfs_handle_struct *vfs, const files_struct *fsp, uint32_t rights, uint32_t fields,
                  const struct lernas_attributes *values)
{
    const struct open_file *file = file_base(vfs, fsp);
    struct share *share = share_of(vfs);

    if (!file)
        return -EBADF;
    if (fields == 0)
        return 0;
    return lernas_setattr(share->session, file_caller(share, fsp, rights), &file->known.handle, fields,
                          values, NULL);
}

static int change_mode(vfs_handle_struct *vfs, files_struct *fsp, mode_t mode)
{
    /* While it opens a file to overwrite it, Samba may reset the mode to that of a new file, for the sake of
     * DOS attributes that we do not keep there. That would open a private file to everyone. */
    if (!compat_is_fully_open(fsp))
        return 0;
    return as_posix(
        change(vfs, fsp, 0, LERNAS_SET_MODE, &(struct lernas_attributes){.mode = mode & ALLPERMS}));
}

static uint32_t owner_fields(uid_t uid, gid_t gid)
{
    return (uid == (uid_t)-1 ? 0 : LERNAS_SET_UID) | (gid == (gid_t)-1 ? 0 : LERNAS_SET_GID);
}

static int change_owner(vfs_handle_struct *vfs, files_struct *fsp, uid_t uid, gid_t gid)
{
    struct lernas_attributes values = {.uid = uid, .gid = gid};

    return as_posix(change(vfs, fsp, 0, owner_fields(uid, gid), &values));
}

static int change_link_owner(vfs_handle_struct *vfs, const struct smb_filename *path, uid_t uid, gid_t gid)
{
    struct share *share = share_of(vfs);
    struct lernas_attributes link;

    if (as_posix(path_find(vfs, vfs->conn->cwd_fsp, path, false, &link)) < 0)
        return -1;
    link.uid = uid;
    link.gid = gid;
    return as_posix(lernas_setattr(share->session, share_caller(share), &link.handle, owner_fields(uid, gid),
                                   &link, NULL));
}

static bool is_change(const struct timespec *wanted, const struct timespec *stored)
{
    return !is_omit_timespec(wanted) && timespec_compare(wanted, stored) != 0;
}

/* Samba sets a written file's time again as it closes it. For a small file that would be a third durable
 * change, after its name and its data, only to move the time by a moment. */
static bool is_needless_time_update(const files_struct *fsp, const struct timespec *wanted,
                                    const struct timespec *stored)
{
    double later_by = timespec_elapsed2(stored, wanted);

    return compat_is_automatic_close_time(fsp) && later_by >= 0 && later_by < CLOSE_SLACK_SECONDS;
}

static int change_times(vfs_handle_struct *vfs, files_struct *fsp, struct smb_file_time *times)
{
    const uint32_t rights = FILE_WRITE_ATTRIBUTES | FILE_WRITE_DATA | FILE_APPEND_DATA;
    const struct open_file *file = fresh_file(vfs, fsp);
    uint32_t fields = 0;

    if (!file)
        return -1;
    if (!times)
        return as_posix(
            change(vfs, fsp, rights, LERNAS_SET_ACCESSED_NOW | LERNAS_SET_MODIFIED_NOW, &file->known));

    struct lernas_attributes values = {
        .accessed = times->atime, .modified = times->mtime, .born = times->create_time};
    if (values.accessed.tv_nsec == UTIME_NOW)
        fields |= LERNAS_SET_ACCESSED_NOW;
    else if (is_change(&values.accessed, &file->known.accessed))
        fields |= LERNAS_SET_ACCESSED;
    if (is_change(&values.modified, &file->known.modified) &&
        !is_needless_time_update(fsp, &values.modified, &file->known.modified))
        fields |= LERNAS_SET_MODIFIED;
    if (is_change(&values.born, &file->known.born))
        fields |= LERNAS_SET_BORN;
    if (as_posix(change(vfs, fsp, rights, fields, &values)) < 0)
        return -1;
    /* Samba carries the birth time that it knows over every later stat. */
    if (fields & LERNAS_SET_BORN)
        update_stat_ex_create_time(&fsp->fsp_name->st, values.born);
    return 0;
}

static NTSTATUS get_dos_attributes(vfs_handle_struct *vfs, files_struct *fsp, uint32_t *attributes)
{
    const struct open_file *file = fresh_file(vfs, fsp);

    if (!file)
        return map_nt_error_from_unix(errno);
    *attributes |= file->known.dos_attributes | (S_ISDIR(file->known.mode) ? FILE_ATTRIBUTE_DIRECTORY : 0) |
                   (file->known.offline ? FILE_ATTRIBUTE_OFFLINE : 0);
    update_stat_ex_create_time(&fsp->fsp_name->st, file->known.born);
    return NT_STATUS_OK;
}

static NTSTATUS set_dos_attributes(vfs_handle_struct *vfs, files_struct *fsp, uint32_t attributes)
{
    const uint32_t derived = FILE_ATTRIBUTE_DIRECTORY | FILE_ATTRIBUTE_NORMAL | FILE_ATTRIBUTE_OFFLINE;
    struct lernas_attributes values = {.dos_attributes = attributes & ~derived};
    const struct open_file *file = fresh_file(vfs, fsp);

    if (!file)
        return map_nt_error_from_unix(errno);
    /* Samba gives a new stream the attributes of a new file. A stream's attributes are its base file's, so
     * they are only added to. */
    if (share_of(vfs)->create.of_stream)
        values.dos_attributes |= file->known.dos_attributes;
    if (values.dos_attributes == file->known.dos_attributes)
        return NT_STATUS_OK;
    /* Samba has checked the handle, or is marking a file that its caller has just created, overwritten or
     * written, which needs no right to attributes. */
    return as_status(lernas_setattr(share_of(vfs)->session, NULL, &file->known.handle,
                                    LERNAS_SET_DOS_ATTRIBUTES, &values, NULL));
}

static ssize_t get_xattr(vfs_handle_struct *vfs, files_struct *fsp, const char *name, void *value,
                         size_t size)
{
    const struct open_file *file = file_base(vfs, fsp);
    struct share *share = share_of(vfs);

    if (!file)
        return as_posix(-EBADF);
    return as_posix_size(lernas_get_xattr(share->session, file_caller(share, fsp, FILE_READ_EA),
                                          &file->known.handle, name, value, size));
}

static ssize_t list_xattrs(vfs_handle_struct *vfs, files_struct *fsp, char *names, size_t size)
{
    const struct open_file *file = file_base(vfs, fsp);

    /* As on Linux, the names need no permission. Samba lists them to delete a file, to find its streams. */
    return as_posix_size(
        file ? lernas_list_xattrs(share_of(vfs)->session, NULL, &file->known.handle, names, size) : -EBADF);
}

static int set_xattr(vfs_handle_struct *vfs, files_struct *fsp, const char *name, const void *value,
                     size_t size, int flags)
{
    const struct open_file *file = file_base(vfs, fsp);
    struct share *share = share_of(vfs);

    if (!file)
        return as_posix(-EBADF);
    return as_posix(lernas_set_xattr(share->session, file_caller(share, fsp, FILE_WRITE_EA),
                                     &file->known.handle, name, value, size, flags));
}

static int remove_xattr(vfs_handle_struct *vfs, files_struct *fsp, const char *name)
{
    const struct open_file *file = file_base(vfs, fsp);
    struct share *share = share_of(vfs);

    if (!file)
        return as_posix(-EBADF);
    return as_posix(lernas_remove_xattr(share->session, file_caller(share, fsp, FILE_WRITE_EA),
                                        &file->known.handle, name));
}

void attributes_operations(struct vfs_fn_pointers *table)
{
    table->fchmod_fn = change_mode;
    table->fchown_fn = change_owner;
    table->lchown_fn = change_link_owner;
    table->fntimes_fn = change_times;
    table->fget_dos_attributes_fn = get_dos_attributes;
    table->fset_dos_attributes_fn = set_dos_attributes;
    table->fgetxattr_fn = get_xattr;
    table->flistxattr_fn = list_xattrs;
    table->fsetxattr_fn = set_xattr;
    table->fremovexattr_fn = remove_xattr;
}
