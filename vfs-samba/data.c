/* A file's contents. */
#include "async.h"
#include "compat.h"
#include "counting.h"
#include "files.h"
#include "operations.h"

/* Copying this much from the cache takes less time than handing it to a thread. */
enum { SMALL_READ_BYTES = 128 << 10 };

/* One call to the library. */
struct transfer {
    enum { TRANSFER_READ, TRANSFER_WRITE, TRANSFER_SYNC } kind;
    struct lernas *session;
    struct lernas_handle file;
    void *into;
    const void *from;
    size_t size;
    off_t offset;
    uint32_t write_flags;
    struct activity *activity;
    struct activity_request counted;
};

static struct open_file *file_with_data(vfs_handle_struct *vfs, const files_struct *fsp)
{
    struct open_file *file = file_of(vfs, fsp);

    return file && file->open_in_core ? file : NULL;
}

static int prepare(vfs_handle_struct *vfs, const files_struct *fsp, struct transfer *transfer)
{
    /* A directory can be flushed, too. */
    struct open_file *file = transfer->kind == TRANSFER_SYNC ? file_of(vfs, fsp) : file_with_data(vfs, fsp);

    if (!file)
        return -EBADF;
    if (transfer->offset < 0)
        return -EINVAL;
    transfer->session = share_of(vfs)->session;
    transfer->file = file->known.handle;
    transfer->write_flags = file->write_flags;
    transfer->activity = share_of(vfs)->activity;
    transfer->counted = counting_begin(share_of(vfs), &transfer->file);
    if (transfer->kind == TRANSFER_WRITE && !(file->write_flags & LERNAS_WRITE_STABLE))
        file->unsynced = true;
    return 0;
}

/* Returns `result`. */
static ssize_t count(const struct transfer *transfer, enum activity_kind kind, ssize_t result)
{
    struct activity_request counted = transfer->counted;

    counted.kind = kind;
    counted.bytes = (uint64_t)MAX(result, 0);
    activity_count(transfer->activity, &counted);
    return result;
}

static ssize_t perform(const void *arguments)
{
    const struct transfer *transfer = arguments;
    uint64_t offset = (uint64_t)transfer->offset;

    switch (transfer->kind) {
    case TRANSFER_READ:
        return count(transfer, ACTIVITY_READ,
                     lernas_read(transfer->session, &transfer->file, offset, transfer->into, transfer->size));
    case TRANSFER_WRITE:
        return count(transfer, ACTIVITY_WRITE,
                     lernas_write(transfer->session, &transfer->file, offset, transfer->from, transfer->size,
                                  transfer->write_flags));
    default:
        return count(transfer, ACTIVITY_OTHER, lernas_sync(transfer->session, &transfer->file));
    }
}

static ssize_t transfer_now(vfs_handle_struct *vfs, const files_struct *fsp, struct transfer transfer)
{
    int result = prepare(vfs, fsp, &transfer);

    return as_posix_size(result < 0 ? result : perform(&transfer));
}

static struct tevent_req *transfer_send(vfs_handle_struct *vfs, TALLOC_CTX *context,
                                        struct tevent_context *events, const files_struct *fsp,
                                        struct transfer transfer)
{
    int result = prepare(vfs, fsp, &transfer);

    if (result < 0)
        return async_completed(context, events, result);
    if (transfer.kind == TRANSFER_READ && transfer.size <= SMALL_READ_BYTES) {
        ssize_t cached = lernas_read_cached(transfer.session, &transfer.file, (uint64_t)transfer.offset,
                                            transfer.into, transfer.size);

        if (cached != -EAGAIN)
            return async_completed(context, events, count(&transfer, ACTIVITY_READ, cached));
    }
    bool slow = transfer.kind == TRANSFER_SYNC || file_of(vfs, fsp)->known.offline;
    return async_send(vfs, context, events, &(struct async_call){perform, &transfer, sizeof transfer, slow});
}

static ssize_t read_now(vfs_handle_struct *vfs, files_struct *fsp, void *data, size_t size, off_t offset)
{
    return transfer_now(
        vfs, fsp, (struct transfer){.kind = TRANSFER_READ, .into = data, .size = size, .offset = offset});
}

static ssize_t write_now(vfs_handle_struct *vfs, files_struct *fsp, const void *data, size_t size,
                         off_t offset)
{
    return transfer_now(
        vfs, fsp, (struct transfer){.kind = TRANSFER_WRITE, .from = data, .size = size, .offset = offset});
}

static struct tevent_req *read_send(vfs_handle_struct *vfs, TALLOC_CTX *context,
                                    struct tevent_context *events, files_struct *fsp, void *data, size_t size,
                                    off_t offset)
{
    return transfer_send(
        vfs, context, events, fsp,
        (struct transfer){.kind = TRANSFER_READ, .into = data, .size = size, .offset = offset});
}

static struct tevent_req *write_send(vfs_handle_struct *vfs, TALLOC_CTX *context,
                                     struct tevent_context *events, files_struct *fsp, const void *data,
                                     size_t size, off_t offset)
{
    return transfer_send(
        vfs, context, events, fsp,
        (struct transfer){.kind = TRANSFER_WRITE, .from = data, .size = size, .offset = offset});
}

static struct tevent_req *sync_send(vfs_handle_struct *vfs, TALLOC_CTX *context,
                                    struct tevent_context *events, files_struct *fsp)
{
    return transfer_send(vfs, context, events, fsp, (struct transfer){.kind = TRANSFER_SYNC});
}

static int sync_receive(struct tevent_req *request, struct vfs_aio_state *outcome)
{
    return (int)async_receive(request, outcome);
}

static int set_size(vfs_handle_struct *vfs, files_struct *fsp, off_t size)
{
    const struct open_file *file = file_with_data(vfs, fsp);
    struct lernas_attributes values = {.size = (uint64_t)size};
    struct share *share = share_of(vfs);

    if (!file)
        return as_posix(-EBADF);
    if (size < 0)
        return as_posix(-EINVAL);
    const struct activity_request counted = counting_begin(share, &file->known.handle);
    int result = lernas_setattr(share->session, share_caller(share), &file->known.handle,
                                LERNAS_SET_SIZE | LERNAS_SET_OPENED, &values, NULL);

    counting_end(share, &counted);
    if (as_posix(result) < 0)
        return -1;
    /* Samba answers an overwrite with the size that it has noted, and leaves it to us to note the new one. */
    vfs_stat_fsp(fsp);
    return 0;
}

static int allocate(vfs_handle_struct *vfs, files_struct *fsp, uint32_t mode, off_t offset, off_t length)
{
    struct open_file *file = file_with_data(vfs, fsp);
    struct lernas *session = share_of(vfs)->session;

    if (!file)
        return as_posix(-EBADF);
    if (offset < 0 || length <= 0)
        return as_posix(-EINVAL);
    if (mode != 0 && mode != (VFS_FALLOCATE_FL_PUNCH_HOLE | VFS_FALLOCATE_FL_KEEP_SIZE))
        return as_posix(-ENOTSUP);
    if (as_posix(file_drop_privileges(share_of(vfs), file)) < 0)
        return -1;
    file->unsynced = true;
    int result = (mode ? lernas_punch : lernas_allocate)(session, &file->known.handle, (uint64_t)offset,
                                                         (uint64_t)length);

    if (result == 0 && compat_is_persistent(fsp->op))
        result = lernas_sync(session, &file->known.handle); /* PERSIST1 */
    return as_posix(result);
}

static off_t seek_from_end(struct share *share, struct open_file *file, off_t offset)
{
    off_t found;

    if (as_posix(file_refresh(share, file)) < 0)
        return -1;
    if (__builtin_add_overflow(file->known.size, offset, &found) || found < 0)
        return as_posix(-EINVAL);
    return found;
}

/* Samba keeps the file position itself. It seeks to find holes, and for SMB1, the end. */
static off_t seek(vfs_handle_struct *vfs, files_struct *fsp, off_t offset, int whence)
{
    struct open_file *file = file_with_data(vfs, fsp);
    uint64_t found;

    if (!file)
        return as_posix(-EBADF);
    if (whence == SEEK_END)
        return seek_from_end(share_of(vfs), file, offset);
    if (offset < 0)
        return as_posix(-EINVAL);
    if (whence == SEEK_SET)
        return offset;
    if (as_posix(lernas_seek(share_of(vfs)->session, &file->known.handle, (uint64_t)offset, whence, &found)) <
        0)
        return -1;
    return (off_t)found;
}

void data_operations(struct vfs_fn_pointers *table)
{
    table->pread_fn = read_now;
    table->pwrite_fn = write_now;
    table->pread_send_fn = read_send;
    table->pread_recv_fn = async_receive;
    table->pwrite_send_fn = write_send;
    table->pwrite_recv_fn = async_receive;
    table->fsync_send_fn = sync_send;
    table->fsync_recv_fn = sync_receive;
    table->ftruncate_fn = set_size;
    table->fallocate_fn = allocate;
    table->lseek_fn = seek;
}
