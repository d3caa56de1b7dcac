/* The free blocks of the chunks that this head has been granted.
 *
 * ALLOC1. A block is reserved for each dirty page before its write is accepted, so no flush lacks space.
 * ALLOC2. The flush chooses which block that is, so that a file's blocks lie together.
 * ALLOC3. A chunk goes back as soon as it is spent and every write to it has been committed, and no sooner.
 *
 * There is a stock for each number of `copies` that a share can ask for.
 */
#pragma once

#include "head/mount/mount.h"
#include "rpc/session.h"

struct space_grant {
    struct list_link link;
    struct stock *stock;
    struct placement placement;
    uint32_t cursor; /* blocks before it are spent */
    uint32_t free;
    unsigned runs; /* allocated, and not yet committed */
    bool vacating;
    uint8_t used[];
};

struct run {
    struct space_grant *grant;
    uint32_t block;
    uint32_t count;
};

struct allocator *allocator_new(void);

/* Unless it is FOR_FLUSHING, it may wait for every head to flush, so the caller must not be using a token. */
int allocator_reserve(struct mount *mount, unsigned copies, uint64_t blocks, wire_purpose purpose);
void allocator_unreserve(struct mount *mount, unsigned copies, uint64_t blocks);
uint64_t allocator_reserved(const struct mount *mount);
/* Turns up to `count` reserved blocks, and at least one, into consecutive real ones. */
struct run allocator_take(struct mount *mount, unsigned copies, uint32_t count);
/* Turns from `least` to `most` reserved blocks into real ones of one chunk, none of whose disks is dropped,
 * and lists them. The run only counts them. It is empty if no chunk has so many. */
struct run allocator_take_scattered(struct mount *mount, unsigned copies, uint32_t least, uint32_t most,
                                    uint32_t *blocks);
void allocator_finish(struct mount *mount, const struct run *run);

void allocator_return_spare(struct mount *mount);
/* Uses a chunk no more, if what is reserved can be had elsewhere. */
void allocator_vacate(struct mount *mount, uint32_t chunk);
void allocator_vacate_soon(struct mount *mount, uint32_t chunk);
/* Halts if the next disk table lacks a disk on which this head has a chunk. */
void allocator_check_departures(struct mount *mount, const struct disk_table *next);
void allocator_report(const struct mount *mount, wire_hello *hello);

/* Asserts that its counts add up. */
void allocator_verify(const struct mount *mount);
