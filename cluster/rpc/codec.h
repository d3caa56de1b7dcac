/* Messages to and from bytes. `type` is the name of a type in one of the .x files. */
#pragma once

#include <stdbool.h>
#include <string.h>

#include "base/macros.h"
#include "base/ranges.h"
#include "rpc/filesystem.h"

#define WIRE_CODEC(type) ((xdrproc_t)(void (*)(void))xdr_##type)

/* Returns the size, or 0 if the message does not fit or breaks a limit. */
size_t wire_encode(xdrproc_t codec, const void *message, void *buffer, size_t capacity);

/* `message` must be zeroed. Whatever the outcome, WIRE_FREE releases it. */
bool wire_decode(xdrproc_t codec, void *message, const void *buffer, size_t size);

/* The generated code calls these in the place of xdr_array, xdr_bytes and xdr_string, which would allocate
 * for any count that a message claims. These refuse a count that the rest of the message is too short for. */
bool_t wire_array(XDR *stream, char **items, u_int *count, u_int limit, u_int item_size, xdrproc_t codec);
bool_t wire_bytes(XDR *stream, char **data, u_int *size, u_int limit);
bool_t wire_string(XDR *stream, char **text, u_int limit);

#define WIRE_FREE(type, message) xdr_free(WIRE_CODEC(type), (message))

/* rpcgen's counted arrays: ITEMS(reply, grants)[i] for i below COUNT(reply, grants). */
#define ITEMS(message, array) ((message)->array.array##_val)
#define COUNT(message, array) ((message)->array.array##_len)
#define ADD(message, array) APPEND(ITEMS(message, array), COUNT(message, array))

static inline struct range range_from_wire(wire_range range)
{
    return (struct range){range.start, range.end};
}

static inline wire_range range_to_wire(struct range range)
{
    return (wire_range){range.start, range.end};
}

static inline bool handle_equal(const wire_handle *a, const wire_handle *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

/* A handle's share is a share's number, and below that a snapshot's, or 0. */
#define SHARE_STEP (UINT64_C(1) << 32)

#define SNAPSHOTS_NAME ".snapshots"

enum { SNAPSHOTS_INODE = 1, ROOT_INODE = 2, FIRST_INODE = 16 };

static inline uint64_t live_share(uint64_t share)
{
    return share - share % SHARE_STEP;
}

static inline bool is_snapshot(uint64_t share)
{
    return share % SHARE_STEP;
}

/* An empty reservation of the kind that writes to the file need. Nothing is written in a snapshot, so the
 * share's number has room for the directory quota. */
static inline wire_quota_reservation quota_reservation_of(const wire_attributes *file)
{
    return (wire_quota_reservation){live_share(file->handle.share) + file->quota, file->uid, file->gid, 0};
}

static inline wire_time time_from_ns(uint64_t ns)
{
    return (wire_time){(int64_t)(ns / SECOND), (uint32_t)(ns % SECOND)};
}

static inline bool time_equal(wire_time a, wire_time b)
{
    return a.seconds == b.seconds && a.nanoseconds == b.nanoseconds;
}

static inline bool time_before(wire_time a, wire_time b)
{
    return a.seconds < b.seconds || (a.seconds == b.seconds && a.nanoseconds < b.nanoseconds);
}

static inline wire_attributes *reply_subject(const wire_reply *reply)
{
    return &ITEMS(reply, grants)[reply->subject].attributes;
}
