/* The reference counts of one chunk's blocks.
 *
 * REFS1. A block's count is its bit in `used`, plus the count of the run in `shared` that covers it.
 * REFS2. The runs are in order, cover only blocks in use, and have counts above 0. Two that touch differ in
 *        their count.
 */
#pragma once

#include "base/ranges.h"
#include "store/format.h"

struct references {
    uint32_t blocks;
    uint32_t used_count;
    uint8_t *used;
    struct block_run *shared;
    size_t run_count;
};

void references_init(struct references *references, uint32_t blocks);
void references_fini(struct references *references);

uint32_t references_of(const struct references *references, uint32_t block);
void references_hold(struct references *references, struct range blocks);
/* A count of 0 stays so. */
void references_release(struct references *references, struct range blocks);

/* For loading, once `used` is complete. False if the run breaks REFS2 in a way that cannot be evened out. */
bool references_append(struct references *references, struct block_run run);

/* The first run of blocks in use from `from` on. It is empty at the end. */
struct range references_used_run(const struct references *references, uint64_t from);
