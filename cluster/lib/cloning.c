/* Copying between files, by sharing blocks wherever the metadata server can. */
#include "audit.h"
#include "session.h"

#include <errno.h>
#include <stdlib.h>

#include "base/checksum.h"
#include "rpc/errors.h"

enum { COPY_BYTES = 1 << 20 };

/* Returns how many bytes now share their blocks: 0 if the next ones must be copied. */
static ssize_t clone_some(struct lernas *session, const struct lernas_handle *from, wire_cloning cloning)
{
    wire_reply reply;
    int error =
        server_call(session, NULL, from, (wire_arguments){CALL_CLONE_RANGE, .as.cloning = cloning}, &reply);
    ssize_t done = (ssize_t)reply.number;

    WIRE_FREE(wire_reply, &reply);
    /* This is how the metadata server says that it cannot share these blocks. */
    if (error == -ERROR_MUST_COPY)
        return 0;
    return error ? error : done;
}

/* Stops at the next block boundary if both offsets reach one together, since sharing can begin there. */
static ssize_t copy_some(struct lernas *session, const struct lernas_handle *from, wire_cloning cloning)
{
    bool congruent =
        cloning.from_offset % BLOCK_BYTES && (cloning.from_offset - cloning.to_offset) % BLOCK_BYTES == 0;
    size_t size =
        MIN(cloning.length, congruent ? BLOCK_BYTES - cloning.from_offset % BLOCK_BYTES : COPY_BYTES);
    struct lernas_handle to = handle_from_wire(&cloning.to);
    void *buffer = malloc(size);
    ssize_t done = buffer ? lernas_read(session, from, cloning.from_offset, buffer, size) : -ENOMEM;

    if (done > 0)
        done = lernas_write(session, &to, cloning.to_offset, buffer, (size_t)done, 0);
    free(buffer);
    return done;
}

ssize_t lernas_clone_range(struct lernas *session, const struct lernas_handle *from, uint64_t from_offset,
                           const struct lernas_handle *to, uint64_t to_offset, uint64_t length)
{
    uint64_t done = 0;
    bool copied = false;

    if (from->filesystem != to->filesystem)
        return -EXDEV;
    if (length > LERNAS_FILE_SIZE_MAX || MAX(from_offset, to_offset) > LERNAS_FILE_SIZE_MAX - length ||
        (memcmp(from, to, sizeof *to) == 0 &&
         MAX(from_offset, to_offset) - MIN(from_offset, to_offset) < length))
        return -EINVAL;
    audit_read(session, from);
    audit_write(session, NULL, to, !to_offset);
    while (done < length) {
        wire_cloning rest = {from_offset + done, handle_to_wire(to), to_offset + done, length - done};
        bool aligned = rest.from_offset % BLOCK_BYTES == 0 && rest.to_offset % BLOCK_BYTES == 0;
        ssize_t step = aligned ? clone_some(session, from, rest) : 0;

        if (step == 0) {
            copied = true;
            step = copy_some(session, from, rest);
        }
        if (step < 0)
            return step;
        if (step == 0)
            break; /* at the end of `from` */
        done += (uint64_t)step;
    }
    int error = copied ? lernas_sync(session, to) : 0;

    return error ? error : (ssize_t)done;
}
