/* Which slabs of each disk the chunk table uses.
 *
 * SLAB1. A slab is free if it lies at or beyond its disk's high-water mark, or is in the disk's set of free
 *        slabs. So finding one is a single look, however full the disk.
 */
#pragma once

#include "store/sets.h"
#include "volume/slabs.h"

struct slab_map {
    const struct disk_table *disk_table;
    struct sets *sets;
    struct slabs *counts;
    uint32_t high_water[DISK_MAX];
};

/* Both pass over NO_SLAB, and read nothing. */
void slab_map_hold(struct slab_map *map, const struct placement *placement);
void slab_map_release(struct slab_map *map, const struct placement *placement);

/* Gives each slab of the mask `fresh`, which has its disk, the index of a free one. It does not hold them. */
int slab_map_pick(struct slab_map *map, struct placement *placement, uint32_t fresh);
