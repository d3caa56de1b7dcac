#include "data.h"

#include "access.h"
#include "async_io.h"
#include "counting.h"
#include "object.h"
#include "operations.h"

/* No state or lock owner has this address. */
#define NO_OWNER 0

int data_check_conflicts(const struct lernas_handle *file, const struct state_t *state, uint32_t access,
                         uint64_t offset, uint64_t length)
{
    const uint32_t flags = LERNAS_LOCK_TEST | LERNAS_LOCK_MANDATORY;
    int error = state ? 0 : lernas_share_mode(session, file, NO_OWNER, NULL, access, 0, flags);
    if (error)
        return error;
    const struct lernas_lock range = {
        .owner = NO_OWNER,
        .offset = offset,
        .length = length,
        .kind = access & LERNAS_OPEN_WRITE ? LERNAS_LOCK_EXCLUSIVE : LERNAS_LOCK_SHARED,
    };
    struct lernas_lock conflict = {0};
    error = lernas_lock(session, file, &range, flags, &conflict);
    /* With no lock in the way, it is a pin, and the client is to try again. */
    return error == -EAGAIN && conflict.kind != LERNAS_UNLOCK ? -EBUSY : error;
}

static int check_conflicts(struct fsal_obj_handle *object, const struct fsal_io_arg *request, uint32_t access)
{
    uint64_t length = 0;
    for (int i = 0; i < request->iov_count; i++)
        length += request->iov[i].iov_len;
    return length ? data_check_conflicts(handle_of(object), request->state, access, request->offset, length)
                  : 0;
}

static ssize_t read_with(typeof(lernas_read) read, const struct transfer *transfer)
{
    struct fsal_io_arg *request = transfer->request;
    request->io_amount = 0;
    request->end_of_file = false;
    for (int i = 0; i < request->iov_count && !request->end_of_file; i++) {
        const struct iovec *piece = &request->iov[i];
        ssize_t size = read(session, handle_of(transfer->object), request->offset + request->io_amount,
                            piece->iov_base, piece->iov_len);
        if (size < 0)
            return size;
        request->io_amount += (size_t)size;
        request->end_of_file = (size_t)size < piece->iov_len;
    }
    return 0;
}

static ssize_t read_pieces(const struct transfer *transfer)
{
    return read_with(lernas_read, transfer);
}

static void read_data(struct fsal_obj_handle *object, bool bypass, fsal_async_cb done,
                      struct fsal_io_arg *request, void *context)
{
    struct activity_request *counted = counting_note_transfer(handle_of(object), ACTIVITY_READ);
    const struct transfer transfer = {read_pieces, object, request, 0, done, context, counted};
    request->io_amount = 0;
    /* `info` marks READ_PLUS, from which clients fall back to READ. */
    int error = request->info ? -ENOTSUP : check_conflicts(object, request, LERNAS_OPEN_READ);
    if (error || read_with(lernas_read_cached, &transfer) == 0)
        async_io_finish(&transfer, error);
    else
        async_io_start(&transfer);
}

static ssize_t write_pieces(const struct transfer *transfer)
{
    struct fsal_io_arg *request = transfer->request;
    for (int i = 0; i < request->iov_count; i++) {
        const struct iovec *piece = &request->iov[i];
        ssize_t size =
            lernas_write(session, handle_of(transfer->object), request->offset + request->io_amount,
                         piece->iov_base, piece->iov_len, transfer->flags);
        if (size < 0)
            return size;
        request->io_amount += (size_t)size;
        if ((size_t)size < piece->iov_len)
            break;
    }
    return 0;
}

static void write_data(struct fsal_obj_handle *object, bool bypass, fsal_async_cb done,
                       struct fsal_io_arg *request, void *context)
{
    uint32_t flags = (request->fsal_stable ? LERNAS_WRITE_STABLE : 0) |
                     (op_ctx->creds.caller_uid != 0 ? LERNAS_WRITE_UNPRIVILEGED : 0);
    struct activity_request *counted = counting_note_transfer(handle_of(object), ACTIVITY_WRITE);
    const struct transfer transfer = {write_pieces, object, request, flags, done, context, counted};
    request->io_amount = 0;
    int error = check_conflicts(object, request, LERNAS_OPEN_WRITE);
    if (error)
        async_io_finish(&transfer, error);
    else
        async_io_start(&transfer);
}

static fsal_status_t commit(struct fsal_obj_handle *object, off_t offset, size_t length)
{
    return status_of(lernas_sync(session, handle_of(object)));
}

static fsal_status_t seek(struct fsal_obj_handle *object, struct state_t *state, struct io_info *request)
{
    data_content4 what = request->io_content.what;
    if (what != NFS4_CONTENT_DATA && what != NFS4_CONTENT_HOLE)
        return fsalstat(ERR_FSAL_UNION_NOTSUPP, 0);

    uint64_t *offset = &request->io_content.hole.di_offset;
    int error = lernas_seek(session, handle_of(object), *offset,
                            what == NFS4_CONTENT_DATA ? SEEK_DATA : SEEK_HOLE, offset);
    if (error)
        return status_of(error);
    struct lernas_attributes file;
    error = lernas_getattr(session, handle_of(object), &file);
    request->io_eof = !error && *offset >= file.size;
    return status_of(error);
}

static fsal_status_t allocate_or_punch(struct fsal_obj_handle *object, struct state_t *state, uint64_t offset,
                                       uint64_t length, bool allocate)
{
    int error = access_check_export();
    if (!error)
        error = data_check_conflicts(handle_of(object), state, LERNAS_OPEN_WRITE, offset, length);
    if (!error && op_ctx->creds.caller_uid != 0)
        error = lernas_drop_privileges(session, handle_of(object));
    if (!error)
        error = (allocate ? lernas_allocate : lernas_punch)(session, handle_of(object), offset, length);
    /* These two have no write verifier: the client will never send them again. */
    if (!error)
        error = lernas_sync(session, handle_of(object));
    return status_of_sharing(error);
}

void data_add_operations(struct fsal_obj_ops *operations)
{
    operations->read2 = read_data;
    operations->write2 = write_data;
    operations->commit2 = commit;
    operations->seek2 = seek;
    operations->fallocate = allocate_or_punch;
}
