#include "files.h"

#include "compat.h"
#include "operations.h"
#include "stat.h"

#include <assert.h>

struct open_file *file_of(vfs_handle_struct *vfs, const files_struct *fsp)
{
    return VFS_FETCH_FSP_EXTENSION(vfs, fsp);
}

static int stat_file(vfs_handle_struct *vfs, files_struct *fsp, SMB_STRUCT_STAT *status);

struct open_file *file_in_any_share(const files_struct *fsp)
{
    vfs_handle_struct *vfs = compat_find_module(fsp, stat_file);

    return vfs ? file_of(vfs, fsp) : NULL;
}

struct open_file *file_base(vfs_handle_struct *vfs, const files_struct *fsp)
{
    return file_of(vfs, fsp_is_alternate_stream(fsp) ? fsp->base_fsp : fsp);
}

struct open_file *file_unless_stream(vfs_handle_struct *vfs, const files_struct *fsp)
{
    return fsp_is_alternate_stream(fsp) ? NULL : file_of(vfs, fsp);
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

int file_drop_privileges(struct share *share, const struct open_file *file)
{
    if (!(file->write_flags & LERNAS_WRITE_UNPRIVILEGED))
        return 0;
    return lernas_drop_privileges(share->session, &file->known.handle);
}

const struct lernas_identity *file_caller(struct share *share, const files_struct *fsp, uint32_t rights)
{
    return compat_is_fully_open(fsp) && (fsp->access_mask & rights) ? NULL : share_caller(share);
}

void file_plan_share_mode(const struct share *share, struct open_file *file, uint32_t access)
{
    static uint64_t last_owner;

    file->owner = ++last_owner;
    /* An open that uses no data denies nothing. */
    file->denied = access ? share->create.denied : 0;
}

int file_open_in_core(struct share *share, struct open_file *file, uint32_t access)
{
    assert(!file->open_in_core);
    file_plan_share_mode(share, file, access);
    int result = lernas_open_smb(share->session, &file->known.handle, file->owner, share->label, access,
                                 file->denied, LERNAS_LEASE_NONE);
    file->open_in_core = result >= 0;
    return MIN(result, 0);
}

static int stat_file(vfs_handle_struct *vfs, files_struct *fsp, SMB_STRUCT_STAT *status)
{
    struct open_file *file = file_of(vfs, fsp);
    struct open_file *base = file_base(vfs, fsp);

    if (as_posix(file ? file_refresh(share_of(vfs), file) : -EBADF) < 0)
        return -1;
    if (base == file) {
        stat_of_file(&file->known, status);
        return 0;
    }
    if (as_posix(file_refresh(share_of(vfs), base)) < 0)
        return -1;
    stat_of_stream(&base->known, &file->known, status);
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
    table->fstat_fn = stat_file;
    table->fcntl_fn = control;
}
