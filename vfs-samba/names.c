/* Making, moving and removing names. To SMB, a name is taken if it exists in any letter case. */
#include "compat.h"
#include "counting.h"
#include "files.h"
#include "operations.h"
#include "paths.h"
#include "stat.h"
#include "streams.h"

static int create_at(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
                     struct lernas_creation creation)
{
    struct share *share = share_of(vfs);
    struct entry entry;

    if (as_posix(path_entry(vfs, directory, path, &entry)) < 0)
        return -1;
    creation.flags = share->create.exact_name ? 0 : LERNAS_ANY_CASE;
    return as_posix(
        lernas_create_long(share->session, entry.who, &entry.directory, entry.long_name, &creation, NULL));
}

static int make_directory(vfs_handle_struct *vfs, files_struct *directory, const struct smb_filename *path,
                          mode_t mode)
{
    return create_at(vfs, directory, path, (struct lernas_creation){.mode = S_IFDIR | (mode & ALLPERMS)});
}

static int make_special(vfs_handle_struct *vfs, files_struct *directory, const struct smb_filename *path,
                        mode_t mode, SMB_DEV_T device)
{
    return create_at(vfs, directory, path, (struct lernas_creation){.mode = mode, .device = device});
}

static int make_symlink(vfs_handle_struct *vfs, const struct smb_filename *target, files_struct *directory,
                        const struct smb_filename *path)
{
    return create_at(vfs, directory, path,
                     (struct lernas_creation){.mode = S_IFLNK | ACCESSPERMS, .target = target->base_name});
}

static int read_symlink(vfs_handle_struct *vfs, const files_struct *directory,
                        const struct smb_filename *path, char *buffer, size_t size)
{
    char target[SHOWN_TARGET_MAX + 1];
    /* An empty path means the handle itself. */
    const struct open_file *itself = *path->base_name ? NULL : file_of(vfs, directory);
    struct lernas_attributes link;

    if (itself)
        link = itself->known;
    else if (as_posix(path_find(vfs, directory, path, false, &link)) < 0)
        return -1;
    if (!S_ISLNK(link.mode))
        return as_posix(-EINVAL);
    int length = as_posix(path_read_link(share_of(vfs), &link.handle, target));
    if (length < 0)
        return -1;
    size = MIN(size, (size_t)length);
    memcpy(buffer, target, size);
    return (int)size;
}

static int make_link(vfs_handle_struct *vfs, files_struct *from_directory, const struct smb_filename *from,
                     files_struct *to_directory, const struct smb_filename *to, int flags)
{
    struct share *share = share_of(vfs);
    struct lernas_attributes file;
    struct entry entry;

    if (is_named_stream(from) || is_named_stream(to))
        return as_posix(-EINVAL);
    if (as_posix(path_find(vfs, from_directory, from, flags & AT_SYMLINK_FOLLOW, &file)) < 0 ||
        as_posix(path_entry(vfs, to_directory, to, &entry)) < 0)
        return -1;
    return as_posix(lernas_link_long(share->session, entry.who, &file.handle, &entry.directory,
                                     entry.long_name, LERNAS_ANY_CASE));
}

static int rename_entry(vfs_handle_struct *vfs, files_struct *from_directory, const struct smb_filename *from,
                        files_struct *to_directory, const struct smb_filename *to, bool replace)
{
    struct share *share = share_of(vfs);
    struct entry source;
    struct entry target;
    struct lernas_attributes file;

    /* A file's main stream is not a name in the directory of the others. */
    if (is_named_stream(from) != is_named_stream(to))
        return as_posix(-ENOSYS);
    if (as_posix(path_entry(vfs, from_directory, from, &source)) < 0 ||
        as_posix(path_entry(vfs, to_directory, to, &target)) < 0 ||
        as_posix(lernas_lookup(share->session, NULL, &source.directory, source.name, &file)) < 0)
        return -1;
    /* SMB renames an open file. If NFS has since given its name to another, that one stays where it is. */
    if (file.handle.inode != from->st.st_ex_ino && !S_ISLNK(file.mode) && !is_named_stream(from))
        return as_posix(-ENOENT);
    /* Samba has decided on what it saw. If that was a free name, a file made there since must not be lost. */
    uint32_t flags = replace ? 0 : LERNAS_NO_REPLACE | LERNAS_ANY_CASE;
    const struct activity_request counted = counting_begin(share, &source.directory);
    int result = lernas_rename_long(share->session, source.who, &source.directory, source.name,
                                    &target.directory, target.long_name, flags);

    counting_end(share, &counted);
    return as_posix(result);
}

/* Every right that the client's handles on `file` were granted. */
static uint32_t rights_held(vfs_handle_struct *vfs, const struct lernas_attributes *file)
{
    uint32_t rights = 0;

    for (files_struct *fsp = compat_first_handle(vfs->conn->sconn, stat_file_id(&file->handle)); fsp;
         fsp = compat_next_handle(fsp))
        rights |= fsp->access_mask | FILE_READ_ATTRIBUTES;
    return rights;
}

/* Samba names a stream without a handle only to clear a file: as it overwrites that, or ahead of deleting it.
 * In the second case the stream stays until the file goes. */
static int remove_stream(vfs_handle_struct *vfs, files_struct *directory, const struct smb_filename *path)
{
    const struct open_file *base = path->fsp ? file_base(vfs, path->fsp) : NULL;
    struct share *share = share_of(vfs);
    struct lernas_attributes file = base ? base->known : (struct lernas_attributes){0};
    struct entry entry;

    if (!base && !share->create.overwrites)
        return 0;
    int result = base ? 0 : path_find(vfs, directory, path, true, &file);

    if (result >= 0)
        result = streams_entry(share, &file.handle, path->stream_name, false, &entry);
    return result < 0 ? result : lernas_remove(share->session, entry.who, &entry.directory, entry.name, 0);
}

/* SMB deletes a file by closing a handle on it, and Samba then removes the name that it was opened by. */
static int remove_entry(vfs_handle_struct *vfs, files_struct *directory, const struct smb_filename *path,
                        int flags)
{
    struct share *share = share_of(vfs);
    struct lernas_attributes file;
    struct entry entry;

    if (is_named_stream(path))
        return as_posix(remove_stream(vfs, directory, path));
    if (as_posix(path_entry(vfs, directory, path, &entry)) < 0 ||
        as_posix(lernas_lookup(share->session, NULL, &entry.directory, entry.name, &file)) < 0)
        return -1;
    uint32_t rights = rights_held(vfs, &file);
    /* NFS has since given the name to another file, which nobody asked to delete. */
    if (rights == 0 && !S_ISLNK(file.mode))
        return as_posix(-ENOENT);
    const struct activity_request counted = counting_begin(share, &entry.directory);
    int result = lernas_remove(share->session, entry.who, &entry.directory, entry.name,
                               (flags & AT_REMOVEDIR ? LERNAS_DIRECTORY : 0) |
                                   (rights & DELETE_ACCESS ? LERNAS_PERMITTED : 0));

    counting_end(share, &counted);
    return as_posix(result);
}

void names_operations(struct vfs_fn_pointers *table)
{
    table->mkdirat_fn = make_directory;
    table->mknodat_fn = make_special;
    table->symlinkat_fn = make_symlink;
    table->readlinkat_fn = read_symlink;
    table->linkat_fn = make_link;
    compat_set_rename_operation(table, rename_entry);
    table->unlinkat_fn = remove_entry;
}
