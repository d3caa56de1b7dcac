#include "locks.h"

#include "operations.h"

/* Samba works out which ranges its process as a whole holds, so they have one owner. A share mode is one
 * open's. */
enum { PROCESS_OWNER = 1 };

static uint64_t new_owner(void)
{
    static uint64_t last = PROCESS_OWNER;

    return ++last;
}

static struct lernas_lock range_of(off_t offset, off_t length, int type)
{
    return (struct lernas_lock){
        .owner = PROCESS_OWNER,
        .offset = (uint64_t)offset,
        .length = (uint64_t)length,
        .kind =
            type == F_UNLCK ? LERNAS_UNLOCK : (type == F_RDLCK ? LERNAS_LOCK_SHARED : LERNAS_LOCK_EXCLUSIVE),
    };
}

static bool set_lock(vfs_handle_struct *vfs, files_struct *fsp, int command, off_t offset, off_t length,
                     int type)
{
    const struct open_file *file = file_of(vfs, fsp);
    struct lernas_lock range = range_of(offset, length, type);

    (void)command; /* Samba never waits here: it polls. */
    return as_posix(file ? lernas_lock(share_of(vfs)->session, &file->known.handle, &range,
                                       LERNAS_LOCK_MANDATORY, NULL)
                         : -EBADF) == 0;
}

static bool test_lock(vfs_handle_struct *vfs, files_struct *fsp, off_t *offset, off_t *length, int *type,
                      pid_t *holder)
{
    const struct open_file *file = file_of(vfs, fsp);
    struct lernas_lock range = range_of(*offset, *length, *type);
    struct lernas_lock rival;
    int result =
        file ? lernas_lock(share_of(vfs)->session, &file->known.handle, &range, LERNAS_LOCK_TEST, &rival)
             : -EBADF;

    *holder = 0;
    if (result != -EAGAIN) {
        *type = F_UNLCK;
        return as_posix(result) == 0;
    }
    *offset = (off_t)rival.offset;
    *length = (off_t)rival.length;
    *type = rival.kind == LERNAS_LOCK_SHARED ? F_RDLCK : F_WRLCK;
    return true;
}

int locks_end_share_mode(struct share *share, struct open_file *file)
{
    uint64_t owner = file->share_mode_owner;

    file->share_mode_owner = 0;
    return owner ? lernas_share_mode(share->session, &file->known.handle, owner, NULL, 0, 0, 0) : 0;
}

static int set_share_mode_in_core(vfs_handle_struct *vfs, files_struct *fsp, uint32_t shared, uint32_t rights)
{
    uint32_t access = (rights & (FILE_READ_DATA | FILE_EXECUTE) ? LERNAS_OPEN_READ : 0) |
                      (rights & (FILE_WRITE_DATA | FILE_APPEND_DATA) ? LERNAS_OPEN_WRITE : 0);
    uint32_t deny = (shared & FILE_SHARE_READ ? 0 : LERNAS_OPEN_READ) |
                    (shared & FILE_SHARE_WRITE ? 0 : LERNAS_OPEN_WRITE);
    struct open_file *file = file_of(vfs, fsp);
    struct share *share = share_of(vfs);

    if (!file)
        return as_posix(-EBADF);
    /* An open that uses no data denies nothing. This is also how Samba ends a share mode. */
    if (access == 0)
        return as_posix(locks_end_share_mode(share, file));
    uint64_t owner = file->share_mode_owner ? file->share_mode_owner : new_owner();
    if (as_posix(lernas_share_mode(share->session, &file->known.handle, owner, NULL, access, deny,
                                   LERNAS_LOCK_MANDATORY)) < 0)
        return -1;
    file->share_mode_owner = owner;
    return 0;
}

int locks_before_overwrite(vfs_handle_struct *vfs, files_struct *fsp)
{
    struct share *share = share_of(vfs);

    if (!lp_kernel_share_modes(SNUM(vfs->conn)) ||
        set_share_mode_in_core(vfs, fsp, share->opening.shared, fsp->access_mask | FILE_WRITE_DATA) == 0)
        return 0;
    share->opening.refused = errno == EBUSY;
    return -1;
}

/* Only here is a client's share mode known that early, and only here can the refusal get its proper status.
 */
static NTSTATUS create_file(vfs_handle_struct *vfs, struct smb_request *request, files_struct *directory,
                            struct smb_filename *path, uint32_t rights, uint32_t shared, uint32_t disposition,
                            uint32_t options, uint32_t attributes, uint32_t oplock,
                            const struct smb2_lease *lease, uint64_t allocation, uint32_t private_flags,
                            struct security_descriptor *descriptor, struct ea_list *xattrs,
                            files_struct **result, int *action, const struct smb2_create_blobs *contexts_in,
                            struct smb2_create_blobs *contexts_out)
{
    struct share *share = share_of(vfs);
    struct opening outer = share->opening;

    share->opening = (struct opening){.shared = shared};
    NTSTATUS status = SMB_VFS_NEXT_CREATE_FILE(vfs, request, directory, path, rights, shared, disposition,
                                               options, attributes, oplock, lease, allocation, private_flags,
                                               descriptor, xattrs, result, action, contexts_in, contexts_out);
    bool refused = share->opening.refused;
    share->opening = outer;
    return refused && !NT_STATUS_IS_OK(status) ? NT_STATUS_SHARING_VIOLATION : status;
}

void locks_operations(struct vfs_fn_pointers *table)
{
    table->create_file_fn = create_file;
    table->lock_fn = set_lock;
    table->getlock_fn = test_lock;
    table->filesystem_sharemode_fn = set_share_mode_in_core;
}
