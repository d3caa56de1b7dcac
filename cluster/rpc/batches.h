/* What both ends of a transfer know of its batches. */
#pragma once

#include "base/checksum.h"
#include "rpc/codec.h"
#include "rpc/replica.h"

/* No inode has such a number, and a transfer ends at it. */
#define PLACE_END_OBJECT (UINT64_C(1) << 62)

static inline bool place_is_end(wire_place place)
{
    return place.object >= PLACE_END_OBJECT;
}

static inline bool place_equal(wire_place a, wire_place b)
{
    return a.object == b.object && a.kind == b.kind && a.offset == b.offset;
}

static inline bool batch_is_empty(const wire_batch *batch)
{
    return !COUNT(batch, files) && !COUNT(batch, names) && !COUNT(batch, deletions);
}

static inline const wire_attributes *run_file(const wire_batch *batch, const wire_run *run)
{
    return &ITEMS(batch, files)[run->file].attributes;
}

/* The bytes that follow the batch for a run. */
static inline struct range run_bytes(const wire_batch *batch, const wire_run *run)
{
    if (run->kind != RUN_DATA)
        return (struct range){0};
    return (struct range){run->blocks.start * BLOCK_BYTES,
                          MIN(run->blocks.end * BLOCK_BYTES, run_file(batch, run)->size)};
}

/* Decodes a batch that may come from anywhere. False unless each of its parts makes sense by itself; whether
 * they make a tree is known only after the last batch. Whatever the outcome, WIRE_FREE releases it. */
bool batch_decode(wire_batch *batch, const void *data, size_t size);
