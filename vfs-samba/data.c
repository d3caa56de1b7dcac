/* A file's contents. Transfers run in Samba's thread pool, so that those of one client overlap. One that has
 * nothing to overlap with runs in Samba's own thread, and is spared the hand-over. */
#include "files.h"
#include "operations.h"

#include <sys/ioctl.h>

#include "lib/pthreadpool/pthreadpool_tevent.h"
#include "lib/util/tevent_unix.h"

/* One call to the library. It points to nothing of the file's, which may be closed while a thread has it. */
struct transfer {
    enum { TRANSFER_READ, TRANSFER_WRITE, TRANSFER_SYNC } kind;
    struct lernas *session;
    struct lernas_handle file;
    void *into;
    const void *from;
    size_t size;
    off_t offset;
    uint32_t write_flags;
    ssize_t result;
    uint64_t nanoseconds;
    struct tevent_req *request; /* NULL once Samba has given it up */
};

static unsigned transfers_in_threads;

static struct open_file *held_file(vfs_handle_struct *vfs, const files_struct *fsp)
{
    struct open_file *file = file_of(vfs, fsp);

    return file && file->held ? file : NULL;
}

static int prepare(vfs_handle_struct *vfs, const files_struct *fsp, struct transfer *transfer)
{
    /* A directory can be flushed, too. */
    struct open_file *file = transfer->kind == TRANSFER_SYNC ? file_of(vfs, fsp) : held_file(vfs, fsp);

    if (!file)
        return -EBADF;
    if (transfer->offset < 0)
        return -EINVAL;
    transfer->session = share_of(vfs)->session;
    transfer->file = file->known.handle;
    transfer->write_flags = file->write_flags;
    if (transfer->kind == TRANSFER_WRITE && !(file->write_flags & LERNAS_WRITE_STABLE))
        file->unsynced = true;
    return 0;
}

static ssize_t perform(const struct transfer *transfer)
{
    uint64_t offset = (uint64_t)transfer->offset;

    switch (transfer->kind) {
    case TRANSFER_READ:
        return lernas_read(transfer->session, &transfer->file, offset, transfer->into, transfer->size);
    case TRANSFER_WRITE:
        return lernas_write(transfer->session, &transfer->file, offset, transfer->from, transfer->size,
                            transfer->write_flags);
    default:
        return lernas_sync(transfer->session, &transfer->file);
    }
}

static ssize_t transfer_now(vfs_handle_struct *vfs, const files_struct *fsp, struct transfer transfer)
{
    int result = prepare(vfs, fsp, &transfer);

    return as_posix_size(result < 0 ? result : perform(&transfer));
}

static void run_timed(void *argument)
{
    struct transfer *transfer = argument;
    struct timespec start;
    struct timespec end;

    clock_gettime_mono(&start);
    transfer->result = perform(transfer);
    clock_gettime_mono(&end);
    transfer->nanoseconds = (uint64_t)nsec_time_diff(&end, &start);
}

/* The destructor of a transfer that a thread may still be using: it refuses. */
static int abandon(struct transfer *transfer)
{
    transfer->request = NULL;
    return -1;
}

static void thread_done(struct tevent_req *job)
{
    struct transfer *transfer = tevent_req_callback_data(job, struct transfer);
    int error = pthreadpool_tevent_job_recv(job);

    transfers_in_threads--;
    talloc_free(job);
    talloc_set_destructor(transfer, NULL);
    if (!transfer->request) {
        talloc_free(transfer);
        return;
    }
    /* The pool could not start a thread. */
    if (error != 0)
        run_timed(transfer);
    tevent_req_done(transfer->request);
}

static bool client_wants_more(const struct smbd_server_connection *server)
{
    if (transfers_in_threads > 0)
        return true;
    for (const struct smbXsrv_connection *channel = server->client->connections; channel;
         channel = channel->next) {
        int unread;

        if (ioctl(channel->transport.sock, FIONREAD, &unread) == 0 && unread > 0)
            return true;
    }
    return false;
}

/* A flush, or a recall from the archive, may take minutes, in which the client must still be answered. */
static bool needs_thread(vfs_handle_struct *vfs, const files_struct *fsp, const struct transfer *transfer)
{
    return transfer->kind == TRANSFER_SYNC || file_of(vfs, fsp)->known.offline ||
           client_wants_more(vfs->conn->sconn);
}

static struct tevent_req *transfer_send(vfs_handle_struct *vfs, TALLOC_CTX *context,
                                        struct tevent_context *events, const files_struct *fsp,
                                        struct transfer wanted)
{
    struct transfer *transfer;
    struct tevent_req *request = tevent_req_create(context, &transfer, struct transfer);

    if (!request)
        return NULL;
    *transfer = wanted;
    transfer->request = request;
    if (tevent_req_error(request, (uint64_t)-prepare(vfs, fsp, transfer)))
        return tevent_req_post(request, events);
    if (!needs_thread(vfs, fsp, transfer)) {
        run_timed(transfer);
        tevent_req_done(request);
        return tevent_req_post(request, events);
    }
    struct tevent_req *job =
        pthreadpool_tevent_job_send(transfer, events, vfs->conn->sconn->pool, run_timed, transfer);
    if (tevent_req_nomem(job, request))
        return tevent_req_post(request, events);
    tevent_req_set_callback(job, thread_done, transfer);
    talloc_set_destructor(transfer, abandon);
    transfers_in_threads++;
    return request;
}

static ssize_t transfer_receive(struct tevent_req *request, struct vfs_aio_state *outcome)
{
    const struct transfer *transfer = tevent_req_data(request, struct transfer);

    if (tevent_req_is_unix_error(request, &outcome->error))
        return -1;
    ssize_t result = as_posix_size(transfer->result);
    *outcome = (struct vfs_aio_state){.error = result < 0 ? errno : 0, .duration = transfer->nanoseconds};
    return result;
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
    return (int)transfer_receive(request, outcome);
}

static int set_size(vfs_handle_struct *vfs, files_struct *fsp, off_t size)
{
    const struct open_file *file = held_file(vfs, fsp);
    struct lernas_attributes values = {.size = (uint64_t)size};
    struct share *share = share_of(vfs);

    if (!file || size < 0)
        return as_posix(file ? -EINVAL : -EBADF);
    return as_posix(lernas_setattr(share->session, share_caller(share), &file->known.handle,
                                   LERNAS_SET_SIZE | LERNAS_SET_OPENED, &values, NULL));
}

static int allocate(vfs_handle_struct *vfs, files_struct *fsp, uint32_t mode, off_t offset, off_t length)
{
    struct open_file *file = held_file(vfs, fsp);
    struct lernas *session = share_of(vfs)->session;

    if (!file || offset < 0 || length <= 0)
        return as_posix(file ? -EINVAL : -EBADF);
    file->unsynced = true;
    if (mode == (VFS_FALLOCATE_FL_PUNCH_HOLE | VFS_FALLOCATE_FL_KEEP_SIZE))
        return as_posix(lernas_punch(session, &file->known.handle, (uint64_t)offset, (uint64_t)length));
    if (mode == 0)
        return as_posix(lernas_allocate(session, &file->known.handle, (uint64_t)offset, (uint64_t)length));
    return as_posix(-ENOTSUP);
}

/* There is no file position: Samba seeks only to find holes. */
static off_t seek(vfs_handle_struct *vfs, files_struct *fsp, off_t offset, int whence)
{
    const struct open_file *file = held_file(vfs, fsp);
    uint64_t found;

    if (!file || offset < 0 || (whence != SEEK_DATA && whence != SEEK_HOLE))
        return as_posix(file ? -EINVAL : -EBADF);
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
    table->pread_recv_fn = transfer_receive;
    table->pwrite_send_fn = write_send;
    table->pwrite_recv_fn = transfer_receive;
    table->fsync_send_fn = sync_send;
    table->fsync_recv_fn = sync_receive;
    table->ftruncate_fn = set_size;
    table->fallocate_fn = allocate;
    table->lseek_fn = seek;
}
