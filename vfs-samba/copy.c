/* Server-side copy: COPYCHUNK and duplicate extents. Between files of one filesystem, both share the
 * blocks. */
#include "async.h"
#include "compat.h"
#include "counting.h"
#include "files.h"
#include "operations.h"

#include "lib/util/tevent_ntstatus.h"
#include "librpc/gen_ndr/ioctl.h"
#include "modules/offload_token.h"

struct copy {
    DATA_BLOB key; /* what the client names the source by */
    off_t size;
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
    if (control != FSCTL_SRV_REQUEST_RESUME_KEY && control != FSCTL_DUP_EXTENTS_TO_FILE)
        return NT_STATUS_INVALID_DEVICE_REQUEST;
    NTSTATUS status = vfs_offload_token_ctx_init(compat_client_context(source->conn->sconn), &keys);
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

/* What a thread needs to copy between two files. */
struct copy_arguments {
    struct lernas *session;
    struct lernas_handle source;
    struct lernas_handle target;
    uint64_t from;
    uint64_t to;
    size_t size;
    struct activity *activity;
    struct activity_request counted;
};

static ssize_t clone_or_copy(const struct copy_arguments *copy)
{
    ssize_t result =
        lernas_clone_range(copy->session, &copy->source, copy->from, &copy->target, copy->to, copy->size);

    /* The source of a COPYCHUNK may be in another filesystem, or overlap its target. Then the bytes are
     * copied. */
    if ((result != -EXDEV && result != -EINVAL) || copy->size > COPYCHUNK_MAX_TOTAL_LEN)
        return result;
    void *data = malloc(copy->size);
    result = data ? lernas_read(copy->session, &copy->source, copy->from, data, copy->size) : -ENOMEM;
    if (result > 0)
        result =
            lernas_write(copy->session, &copy->target, copy->to, data, (size_t)result, LERNAS_WRITE_STABLE);
    free(data);
    return result;
}

static ssize_t run_copy(const void *arguments)
{
    const struct copy_arguments *copy = arguments;
    ssize_t result = clone_or_copy(copy);

    activity_count(copy->activity, &copy->counted);
    return result;
}

/* A range as the client has named it. */
struct copy_range {
    files_struct *source;
    files_struct *target;
    off_t from;
    off_t to;
    off_t size;
};

static NTSTATUS check_range(uint32_t control, const DATA_BLOB *key, struct copy_range *range)
{
    if (range->size < 0 || range->from < 0 || range->to < 0 ||
        MAX(range->from, range->to) > INT64_MAX - range->size)
        return NT_STATUS_INVALID_PARAMETER;
    /* Samba may have served another user since the range before. */
    if (!compat_become_user_of(range->target))
        return NT_STATUS_ACCESS_DENIED;
    NTSTATUS status =
        keys ? vfs_offload_token_db_fetch_fsp(keys, key, &range->source) : NT_STATUS_OBJECT_NAME_NOT_FOUND;
    if (NT_STATUS_IS_OK(status))
        status = vfs_offload_token_check_handles(control, range->source, range->target);
    if (NT_STATUS_IS_OK(status))
        status = vfs_stat_fsp(range->source);
    if (!NT_STATUS_IS_OK(status))
        return status;
    if (range->source->fsp_name->st.st_ex_size < range->from + range->size)
        return NT_STATUS_INVALID_VIEW_SIZE;
    /* As on Windows, duplicating extents ignores locks. */
    if (control == FSCTL_DUP_EXTENTS_TO_FILE)
        return NT_STATUS_OK;
    if (!compat_range_is_unlocked(range->source, range->from, range->size, READ_LOCK) ||
        !compat_range_is_unlocked(range->target, range->to, range->size, WRITE_LOCK))
        return NT_STATUS_FILE_LOCK_CONFLICT;
    return NT_STATUS_OK;
}

/* The source may have shrunk since it was checked. */
static NTSTATUS record_result(struct copy *copy, ssize_t copied, int error)
{
    if (copied < 0)
        return map_nt_error_from_unix(error);
    copy->copied = copied;
    return copied == copy->size ? NT_STATUS_OK : NT_STATUS_INVALID_VIEW_SIZE;
}

/* A stream is copied through the whole stack of modules, since vfs_fruit emulates some streams. */
static NTSTATUS copy_stream(struct copy *copy, const struct copy_range *range)
{
    if (range->size > COPYCHUNK_MAX_TOTAL_LEN)
        return NT_STATUS_NOT_SUPPORTED;
    char *data = talloc_size(copy, (size_t)range->size);
    if (!data)
        return NT_STATUS_NO_MEMORY;
    ssize_t length = SMB_VFS_PREAD(range->source, data, (size_t)range->size, range->from);
    if (length > 0)
        length = vfs_pwrite_data(NULL, range->target, data, (size_t)length, range->to);
    return record_result(copy, length, errno);
}

static void copy_done(struct tevent_req *call)
{
    struct tevent_req *request = tevent_req_callback_data(call, struct tevent_req);
    struct vfs_aio_state outcome = {0};
    ssize_t copied = async_receive(call, &outcome);

    talloc_free(call);
    if (!tevent_req_nterror(request,
                            record_result(tevent_req_data(request, struct copy), copied, outcome.error)))
        tevent_req_done(request);
}

static struct tevent_req *start_copy(vfs_handle_struct *vfs, struct tevent_req *request,
                                     struct tevent_context *events, const struct copy_range *range)
{
    const struct open_file *source = file_in_any_share(range->source);
    struct open_file *target = file_of(vfs, range->target);

    if (!source || !target)
        return finish(request, events, NT_STATUS_INVALID_HANDLE);
    if (as_posix(file_drop_privileges(share_of(vfs), target)) < 0)
        return finish(request, events, map_nt_error_from_unix(errno));
    struct copy_arguments arguments = {.session = share_of(vfs)->session,
                                       .source = source->known.handle,
                                       .target = target->known.handle,
                                       .from = (uint64_t)range->from,
                                       .to = (uint64_t)range->to,
                                       .size = (size_t)range->size,
                                       .activity = share_of(vfs)->activity,
                                       .counted = counting_begin(share_of(vfs), &target->known.handle)};
    struct tevent_req *call =
        async_send(vfs, request, events, &(struct async_call){run_copy, &arguments, sizeof arguments, true});
    if (!call)
        return finish(request, events, NT_STATUS_NO_MEMORY);
    tevent_req_set_callback(call, copy_done, request);
    return request;
}

static struct tevent_req *copy_send(vfs_handle_struct *vfs, TALLOC_CTX *context,
                                    struct tevent_context *events, uint32_t control, DATA_BLOB *key,
                                    off_t from, files_struct *target, off_t to, off_t size)
{
    struct copy_range range = {.target = target, .from = from, .to = to, .size = size};
    struct copy *copy;
    struct tevent_req *request = tevent_req_create(context, &copy, struct copy);

    if (!request)
        return NULL;
    if (control != FSCTL_SRV_COPYCHUNK && control != FSCTL_SRV_COPYCHUNK_WRITE &&
        control != FSCTL_DUP_EXTENTS_TO_FILE)
        return finish(request, events,
                      control == FSCTL_OFFLOAD_WRITE ? NT_STATUS_NOT_IMPLEMENTED
                                                     : NT_STATUS_INVALID_PARAMETER);
    NTSTATUS status = size == 0 ? NT_STATUS_OK : check_range(control, key, &range);
    if (size == 0 || !NT_STATUS_IS_OK(status))
        return finish(request, events, status);
    copy->size = size;
    compat_break_for_write(target);
    if (fsp_is_alternate_stream(range.source) || fsp_is_alternate_stream(target))
        return finish(request, events, copy_stream(copy, &range));
    return start_copy(vfs, request, events, &range);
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
