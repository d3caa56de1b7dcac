/* Server-side copy. Samba's own needs the kernel's descriptors. */
#include "operations.h"
#include "share.h"

#include "lib/util/tevent_ntstatus.h"
#include "librpc/gen_ndr/ioctl.h"
#include "modules/offload_token.h"

struct copy {
    DATA_BLOB key; /* what the client names the source by */
    off_t copied;
};

/* The keys of this process's client: it may copy between any two of its shares. */
static struct vfs_offload_ctx *keys;

static struct tevent_req *finish(struct tevent_req *request, struct tevent_context *events, NTSTATUS status)
{
    if (!tevent_req_nterror(request, status))
        tevent_req_done(request);
    return tevent_req_post(request, events);
}

static NTSTATUS make_key(struct copy *copy, files_struct *source, uint32_t control)
{
    if (control != FSCTL_SRV_REQUEST_RESUME_KEY)
        return NT_STATUS_INVALID_DEVICE_REQUEST;
    NTSTATUS status = vfs_offload_token_ctx_init(source->conn->sconn->client, &keys);
    if (NT_STATUS_IS_OK(status))
        status = vfs_offload_token_create_blob(copy, source, control, &copy->key);
    if (NT_STATUS_IS_OK(status))
        status = vfs_offload_token_db_store_fsp(keys, source, &copy->key);
    return status;
}

static struct tevent_req *key_send(TALLOC_CTX *context, struct tevent_context *events, vfs_handle_struct *vfs,
                                   files_struct *source, uint32_t control, uint32_t lifetime, off_t offset,
                                   size_t size)
{
    struct copy *copy;
    struct tevent_req *request = tevent_req_create(context, &copy, struct copy);

    (void)vfs, (void)lifetime, (void)offset, (void)size;
    return request ? finish(request, events, make_key(copy, source, control)) : NULL;
}

static NTSTATUS key_receive(struct tevent_req *request, vfs_handle_struct *vfs, TALLOC_CTX *context,
                            uint32_t *flags, uint64_t *size, DATA_BLOB *key)
{
    struct copy *copy = tevent_req_data(request, struct copy);

    (void)vfs;
    *flags = 0;
    *size = 0;
    *key = copy->key;
    talloc_steal(context, key->data);
    return tevent_req_simple_recv_ntstatus(request);
}

/* Acts as the user of `fsp` from here on, and checks that no lock stands in the way. */
static NTSTATUS enter(files_struct *fsp, off_t offset, size_t size, enum brl_type use)
{
    struct lock_struct range;

    if (!change_to_user_and_service_by_fsp(fsp))
        return NT_STATUS_ACCESS_DENIED;
    init_strict_lock_struct(fsp, fsp->op->global->open_persistent_id, (br_off)offset, size, use,
                            lp_posix_cifsu_locktype(fsp), &range);
    return SMB_VFS_STRICT_LOCK_CHECK(fsp->conn, fsp, &range) ? NT_STATUS_OK : NT_STATUS_FILE_LOCK_CONFLICT;
}

/* These two go through every module, since either end may be a stream. */
static NTSTATUS read_chunk(files_struct *source, off_t offset, void *data, size_t size)
{
    NTSTATUS status = enter(source, offset, size, READ_LOCK);

    if (!NT_STATUS_IS_OK(status))
        return status;
    ssize_t length = SMB_VFS_PREAD(source, data, size, offset);
    if (length < 0)
        return map_nt_error_from_unix(errno);
    return (size_t)length == size ? NT_STATUS_OK : NT_STATUS_INVALID_VIEW_SIZE;
}

static NTSTATUS write_chunk(files_struct *target, off_t offset, const void *data, size_t size)
{
    NTSTATUS status = enter(target, offset, size, WRITE_LOCK);

    if (!NT_STATUS_IS_OK(status))
        return status;
    contend_level2_oplocks_begin(target, LEVEL2_CONTEND_WRITE);
    if (vfs_pwrite_data(NULL, target, data, size, offset) < 0)
        return map_nt_error_from_unix(errno);
    return NT_STATUS_OK;
}

static NTSTATUS copy_chunk(struct copy *copy, uint32_t control, off_t from, files_struct *target, off_t to,
                           off_t size)
{
    files_struct *source;

    if (control != FSCTL_SRV_COPYCHUNK && control != FSCTL_SRV_COPYCHUNK_WRITE)
        return control == FSCTL_OFFLOAD_WRITE ? NT_STATUS_NOT_IMPLEMENTED : NT_STATUS_INVALID_PARAMETER;
    if (size == 0)
        return NT_STATUS_OK;
    if (size < 0 || size > COPYCHUNK_MAX_TOTAL_LEN || from < 0 || to < 0 || MAX(from, to) > INT64_MAX - size)
        return NT_STATUS_INVALID_PARAMETER;
    if (!keys)
        return NT_STATUS_OBJECT_NAME_NOT_FOUND;
    NTSTATUS status = vfs_offload_token_db_fetch_fsp(keys, &copy->key, &source);
    if (NT_STATUS_IS_OK(status))
        status = vfs_offload_token_check_handles(control, source, target);
    if (!NT_STATUS_IS_OK(status))
        return status;

    void *data = talloc_size(copy, (size_t)size);
    status = data ? read_chunk(source, from, data, (size_t)size) : NT_STATUS_NO_MEMORY;
    if (NT_STATUS_IS_OK(status))
        status = write_chunk(target, to, data, (size_t)size);
    if (NT_STATUS_IS_OK(status))
        copy->copied = size;
    talloc_free(data);
    return status;
}

static struct tevent_req *copy_send(vfs_handle_struct *vfs, TALLOC_CTX *context,
                                    struct tevent_context *events, uint32_t control, DATA_BLOB *key,
                                    off_t from, files_struct *target, off_t to, off_t size)
{
    struct copy *copy;
    struct tevent_req *request = tevent_req_create(context, &copy, struct copy);

    (void)vfs;
    if (!request)
        return NULL;
    copy->key = *key;
    return finish(request, events, copy_chunk(copy, control, from, target, to, size));
}

static NTSTATUS copy_receive(vfs_handle_struct *vfs, struct tevent_req *request, off_t *copied)
{
    const struct copy *copy = tevent_req_data(request, struct copy);

    (void)vfs;
    *copied = copy->copied;
    return tevent_req_simple_recv_ntstatus(request);
}

void copy_operations(struct vfs_fn_pointers *table)
{
    table->offload_read_send_fn = key_send;
    table->offload_read_recv_fn = key_receive;
    table->offload_write_send_fn = copy_send;
    table->offload_write_recv_fn = copy_receive;
}
