/* The blocks of the head's log: getting them, writing them, reading the seal, and giving them back. */
#pragma once

#include "head/space/allocator.h"

struct log_ring {
    struct mount *mount;
    uint64_t id;
    struct run run;                   /* it keeps the chunk this head's */
    uint32_t blocks[WIRE_LOG_BLOCKS]; /* the seal, and then the ring */
    uint32_t block_count;
};

/* When it succeeds, the server knows the log. `first` is the number that its first entry will have. */
int log_ring_open(struct log_ring *ring, struct mount *mount, uint64_t first);
/* No write to it is in flight. Returns when the server has forgotten it. */
void log_ring_close(struct log_ring *ring);

static inline uint32_t log_ring_size(const struct log_ring *ring)
{
    return ring->block_count - 1;
}

/* A position counts blocks for ever. */
void log_ring_start_writing(const struct log_ring *ring, struct transfer *transfer, uint64_t position,
                            uint8_t *data, uint32_t count);
/* Waits for a transfer that tells its arrival. True if it has missed no copy of the ring, and the seal was
 * open on every copy after it had arrived (LOG2). */
bool log_ring_confirm(const struct log_ring *ring, struct transfer *transfer);
