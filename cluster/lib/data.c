/* Reading and writing. The copying and the checksums happen here, in the caller's thread. */
#include "audit.h"
#include "session.h"
#include "transactions.h"

#include <assert.h>
#include <errno.h>
#include <unistd.h>

static_assert(LERNAS_WRITE_STABLE == WRITE_STABLE && LERNAS_WRITE_APPEND == WRITE_APPEND &&
                  LERNAS_WRITE_UNPRIVILEGED == WRITE_UNPRIVILEGED && LERNAS_IO_MAX == IO_BYTES_MAX,
              "flags travel as they are");

/* After a cache miss, up to this size it is cheaper to have lernasd copy the data than to have it fill the
 * cache and look there again. */
enum { SMALL_READ = 16 * 1024 };

static ssize_t read_by_copy(struct lernas *session, wire_access access, void *data)
{
    struct lane *lane;
    wire_reply reply;
    int error = session_acquire_lane(session, &lane);

    if (error)
        return error;
    access.flags = READ_COPY;
    error = lane_call(lane, &(wire_local){.kind = LOCAL_READ, .as.access = access}, &reply);
    if (!error)
        memcpy(data, lane->staging->data, reply.number);
    lane_release(&session->lanes, lane);
    ssize_t result = error ? error : (ssize_t)reply.number;

    WIRE_FREE(wire_reply, &reply);
    return result;
}

/* Tries the shared cache, then has lernasd fill it and tries again. If writers still get in the way,
 * lernasd copies the data. */
static ssize_t read_piece(struct lernas *session, wire_access access, void *data)
{
    size_t size = access.length;

    if (session->guest)
        return read_checked(session, NULL, access, data);
    if (shm_read(&session->shm, session_now(), &access.file, access.offset, data, &size))
        return (ssize_t)size;
    if (size > SMALL_READ) {
        int error = session_access(session, LOCAL_READ, access, NULL);

        if (error)
            return error;
        if (shm_read(&session->shm, session_now(), &access.file, access.offset, data, &size))
            return (ssize_t)size;
    }
    return read_by_copy(session, access, data);
}

ssize_t lernas_read(struct lernas *session, const struct lernas_handle *file, uint64_t offset, void *data,
                    size_t size)
{
    size_t done = 0;

    if (!size || offset >= LERNAS_FILE_SIZE_MAX)
        return lernas_getattr(session, file, NULL);
    size = MIN(size, LERNAS_FILE_SIZE_MAX - offset);
    while (done < size) {
        size_t step = MIN(size - done, IO_BYTES_MAX);
        ssize_t result = read_piece(session, (wire_access){handle_to_wire(file), offset + done, step, 0},
                                    (char *)data + done);

        if (result < 0)
            return result;
        done += (size_t)result;
        if ((size_t)result < step)
            break;
    }
    audit_read(session, file);
    return (ssize_t)done;
}

ssize_t lernas_read_cached(struct lernas *session, const struct lernas_handle *file, uint64_t offset,
                           void *data, size_t size)
{
    wire_handle handle = handle_to_wire(file);

    if (!shm_read(&session->shm, session_now(), &handle, offset, data, &size))
        return -EAGAIN;
    audit_read(session, file);
    return (ssize_t)size;
}

/* A smaller write gains less from a loan than the loan costs. */
enum { BORROWING_BYTES_MIN = 32 * 1024 };

/* Returns the flags that tell lernasd where the data is. An append cannot know its blocks. */
static uint32_t stage(struct lernas *session, struct lane *lane, const wire_access *access, const void *data)
{
    bool borrows = access->length >= BORROWING_BYTES_MIN && !(access->flags & WRITE_APPEND);
    uint8_t *window = borrows ? window_pages(&session->window, &session->shm) : NULL;

    if (window)
        return staging_fill_loan(lane->staging, window, access->offset, data, access->length);
    staging_fill(lane->staging, access->offset, data, access->length);
    return 0;
}

ssize_t lernas_write(struct lernas *session, const struct lernas_handle *file, uint64_t offset,
                     const void *data, size_t size, uint32_t flags)
{
    struct lane *lane;
    size_t done = 0;

    if (!size)
        return lernas_getattr(session, file, NULL);
    flags &= ~(uint32_t)(WRITE_BORROWS | WRITE_LENT);
    audit_write(session, NULL, file, !offset && !(flags & WRITE_APPEND));
    if (flags & WRITE_APPEND)
        offset = 0;
    int error = session_acquire_lane(session, &lane);

    if (error)
        return error;
    while (!error && done < size) {
        wire_access access = {handle_to_wire(file), offset + done, MIN(size - done, IO_BYTES_MAX), flags};

        access.flags |= stage(session, lane, &access, (const char *)data + done);
        error = lane_call(lane, &(wire_local){.kind = LOCAL_WRITE, .as.access = access}, NULL);
        if (!error)
            done += access.length;
    }
    lane_release(&session->lanes, lane);
    bool short_write =
        done > 0 && (error == -ENOSPC || error == -EDQUOT || error == -EFBIG || error == -EINTR);

    return error && !short_write ? error : (ssize_t)done;
}

int lernas_sync(struct lernas *session, const struct lernas_handle *file)
{
    return session_access(session, LOCAL_SYNC, (wire_access){.file = handle_to_wire(file)}, NULL);
}

int lernas_seek(struct lernas *session, const struct lernas_handle *file, uint64_t offset, int whence,
                uint64_t *found)
{
    wire_access access = {handle_to_wire(file), offset, 0, whence == SEEK_HOLE ? SEEK_FOR_HOLE : 0};

    return whence == SEEK_DATA || whence == SEEK_HOLE ? session_access(session, LOCAL_SEEK, access, found)
                                                      : -EINVAL;
}

int lernas_punch(struct lernas *session, const struct lernas_handle *file, uint64_t offset, uint64_t length)
{
    audit_write(session, NULL, file, !offset);
    return session_access(session, LOCAL_PUNCH, (wire_access){handle_to_wire(file), offset, length, 0}, NULL);
}

/* A quota of the whole share looks like a small filesystem, here as it does to statfs. */
static int check_room(struct lernas *session, const struct lernas_handle *file, uint64_t length)
{
    struct lernas_attributes owned;
    struct lernas_space space;
    int error = lernas_statfs(session, NULL, file, &space);

    if (error)
        return error;
    if (length > space.bytes_free)
        return -ENOSPC;
    if ((error = lernas_getattr(session, file, &owned)) ||
        (error = lernas_statfs(session, &(struct lernas_identity){.uid = owned.uid, .gid = owned.gid}, file,
                               &space)))
        return error;
    return length > space.bytes_free ? -EDQUOT : 0;
}

/* The bytes from `offset` to `end` that lie in holes, or past the end of the file. */
static int count_unallocated(struct lernas *session, const struct lernas_handle *file, uint64_t offset,
                             uint64_t end, uint64_t *unallocated)
{
    *unallocated = end - offset;
    while (offset < end) {
        uint64_t data;
        int error = lernas_seek(session, file, offset, SEEK_DATA, &data);

        if (!error)
            error = lernas_seek(session, file, data, SEEK_HOLE, &offset);
        if (error)
            return error == -ENXIO ? 0 : error;
        *unallocated -= MIN(offset, end) - MIN(data, end);
    }
    return 0;
}

int lernas_allocate(struct lernas *session, const struct lernas_handle *file, uint64_t offset,
                    uint64_t length)
{
    if (!length)
        return -EINVAL;
    if (offset > LERNAS_FILE_SIZE_MAX || length > LERNAS_FILE_SIZE_MAX - offset)
        return -EFBIG;
    int error = check_room(session, file, length);

    if (error == -ENOSPC || error == -EDQUOT) {
        uint64_t unallocated;

        error = count_unallocated(session, file, offset, offset + length, &unallocated);
        if (!error)
            error = check_room(session, file, unallocated);
    }
    if (error)
        return error;
    return session_access(session, LOCAL_RESIZE,
                          (wire_access){handle_to_wire(file), offset + length, 0, RESIZE_GROW_ONLY}, NULL);
}
