/* Where a file's blocks lie, cached in segments. A map is good for the blocks that the head has held a token
 * for since it was fetched.
 */
#pragma once

#include "head/cache/file.h"

struct location {
    const struct placement *placement; /* NULL: the block is `bytes`, and zeros after them */
    uint32_t block;
    uint64_t checksum;
    const void *bytes;
    size_t size;
};

struct block_maps *block_maps_new(void);

/* Until the caller next waits, `map_locate` knows every block in the range that is not cached. */
int map_fetch(struct file *file, struct range blocks);
struct location map_locate(const struct file *file, uint64_t block);
/* Notes an extent that this head has committed. */
void map_record(struct file *file, const wire_extent *extent, const struct placement *placement);
void map_drop(struct file *file, struct range blocks);
/* For a new disk table: the maps may not know which copies are stale. */
void maps_drop(struct mount *mount);
