#include "store/slab_map.h"

#include <errno.h>

void slab_map_hold(struct slab_map *map, const struct placement *placement)
{
    slabs_hold(map->counts, placement);
    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];
        uint32_t *high_water = &map->high_water[slab_disk(slab)];

        if (slab == NO_SLAB)
            continue;
        if (slab_index(slab) < *high_water) {
            sets_remove(map->sets, SET_FREE_SLABS + slab_disk(slab), range_of(slab_index(slab)));
        } else {
            sets_add(map->sets, SET_FREE_SLABS + slab_disk(slab),
                     (struct range){*high_water, slab_index(slab)});
            *high_water = slab_index(slab) + 1;
        }
    }
}

/* A disk that is left empty starts afresh, since a smaller one may take its place in the disk table. */
void slab_map_release(struct slab_map *map, const struct placement *placement)
{
    slabs_release(map->counts, placement);
    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];
        unsigned disk = slab_disk(slab);

        if (slab == NO_SLAB)
            continue;
        if (slabs_used(map->counts, disk)) {
            sets_add(map->sets, SET_FREE_SLABS + disk, range_of(slab_index(slab)));
        } else {
            sets_remove(map->sets, SET_FREE_SLABS + disk, (struct range){0, map->high_water[disk]});
            map->high_water[disk] = 0;
        }
    }
}

int slab_map_pick(struct slab_map *map, struct placement *placement, uint32_t fresh)
{
    uint32_t from[DISK_MAX] = {0};

    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t *slab = &placement->slabs[i / COLUMNS][i % COLUMNS];
        unsigned disk = slab_disk(*slab);
        uint64_t index = from[disk];

        if (!(fresh >> i & 1))
            continue;
        int error = sets_next(map->sets, SET_FREE_SLABS + disk, &index);

        if (error == -ENOENT)
            index = MAX(from[disk], map->high_water[disk]);
        else if (error)
            return error;
        if (index >= map->disk_table->disks[disk].slab_count)
            return -ENOSPC;
        *slab = disk << SLAB_BITS | (uint32_t)index;
        from[disk] = (uint32_t)index + 1;
    }
    return 0;
}
