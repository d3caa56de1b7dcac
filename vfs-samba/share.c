#include "share.h"

#include "compat.h"
#include "operations.h"
#include "paths.h"

enum {
    BLOCK_BYTES = 4096,
    BEST_TRANSFER_BYTES = 1 << 20,
    CAPABILITIES = FILE_CASE_SENSITIVE_SEARCH | FILE_CASE_PRESERVED_NAMES | FILE_SUPPORTS_SPARSE_FILES |
                   FILE_NAMED_STREAMS | FILE_SUPPORTS_BLOCK_REFCOUNTING,
};

_Thread_local struct lernas_origin acting_for;

const struct lernas_identity *share_caller_intending(struct share *share, bool backs_up)
{
    const struct security_unix_token *token = get_current_utok(share->connection);
    struct lernas_identity *caller = &share->caller;

    *caller = (struct lernas_identity){
        .uid = token->uid, .gid = token->gid, .group_count = token->ngroups, .groups = token->groups};
    if (!backs_up || caller->group_count >= LERNAS_GROUPS_MAX)
        return caller;
    for (uint32_t i = 0; i < caller->group_count; i++)
        share->groups_with_intent[i] = caller->groups[i];
    share->groups_with_intent[caller->group_count++] = LERNAS_ID_BACKUP_INTENT;
    caller->groups = share->groups_with_intent;
    return caller;
}

const struct lernas_identity *share_caller(struct share *share)
{
    return share_caller_intending(share, share->create.backs_up);
}

/* Samba reports every errno that it does not know as a lack of permission. So these become ones that it
 * maps to the right status. */
static int known_to_samba(int error)
{
    switch (error) {
    case ESTALE:
        return ENOENT;
    case EBUSY:
        return ETXTBSY; /* a sharing violation */
    case EILSEQ:
        return ENAMETOOLONG; /* an invalid name */
    default:
        return error;
    }
}

/* An orderly exit would close files, which needs lernasd. Samba's parent process cleans up after us. */
void exit_without_lernasd(void)
{
    DBG_ERR("lernasd has gone; dropping the client\n");
    _exit(EXIT_FAILURE);
}

ssize_t as_posix_size(ssize_t result)
{
    if (result >= 0)
        return result;
    if (result == -ENOTCONN)
        exit_without_lernasd();
    errno = known_to_samba((int)-result);
    return -1;
}

int as_posix(int result)
{
    return (int)as_posix_size(result);
}

NTSTATUS as_status(int result)
{
    return as_posix(result) < 0 ? map_nt_error_from_unix(errno) : NT_STATUS_OK;
}

/* The quotas around the file count. One that has since lost its name gets the share's answer. */
static int measure_space(vfs_handle_struct *vfs, const struct smb_filename *name, struct lernas_space *space)
{
    struct share *share = share_of(vfs);
    struct lernas_attributes file;

    if (path_find(vfs, vfs->conn->cwd_fsp, name, true, &file) < 0)
        file.handle = share->root;
    return as_posix(lernas_statfs(share->session, share_caller(share), &file.handle, space));
}

static uint64_t disk_free(vfs_handle_struct *vfs, const struct smb_filename *name, uint64_t *block_bytes,
                          uint64_t *blocks_free, uint64_t *blocks_total)
{
    struct lernas_space space;

    if (measure_space(vfs, name, &space) < 0)
        return UINT64_MAX;
    *block_bytes = BLOCK_BYTES;
    *blocks_free = space.bytes_free / BLOCK_BYTES;
    *blocks_total = space.bytes_total / BLOCK_BYTES;
    return space.bytes_free / 1024;
}

static int describe_volume(vfs_handle_struct *vfs, const struct smb_filename *name,
                           struct vfs_statvfs_struct *volume)
{
    struct share *share = share_of(vfs);
    struct lernas_space space;

    if (measure_space(vfs, name, &space) < 0)
        return -1;
    *volume = (struct vfs_statvfs_struct){
        .OptimalTransferSize = BEST_TRANSFER_BYTES,
        .BlockSize = BLOCK_BYTES,
        .TotalBlocks = space.bytes_total / BLOCK_BYTES,
        .BlocksAvail = space.bytes_free / BLOCK_BYTES,
        .UserBlocksAvail = space.bytes_free / BLOCK_BYTES,
        .TotalFileNodes = space.files_total,
        .FreeFileNodes = space.files_free,
        .FsIdentifier = share->root.filesystem,
        .FsCapabilities = CAPABILITIES,
    };
    return 0;
}

static uint32_t capabilities(vfs_handle_struct *vfs, enum timestamp_set_resolution *resolution)
{
    (void)vfs;
    *resolution = TIMESTAMP_SET_NT_OR_BETTER;
    return CAPABILITIES;
}

void share_operations(struct vfs_fn_pointers *table)
{
    compat_set_volume_operations(table, (struct compat_volume_operations){disk_free, describe_volume});
    table->fs_capabilities_fn = capabilities;
}
