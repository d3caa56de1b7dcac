#include "store/parity_room.h"

#include <stdlib.h>

enum { HELD_CHUNKS = 8 };

struct shape {
    int64_t data; /* 0 if no group can be made */
    int64_t parity;
    int64_t size;
    int64_t working;
};

uint64_t parity_room_working(unsigned data_count, unsigned parity_count)
{
    return (2 * (uint64_t)data_count + HELD_CHUNKS) * parity_count;
}

static struct shape shape_of(const struct disk_table *disk_table)
{
    unsigned data = group_data_wanted(disk_table);
    unsigned parity = disk_table_parity(disk_table);

    return (struct shape){data, parity, data + parity, (int64_t)parity_room_working(data, parity)};
}

/* Those come back too, or become a chunk's. */
static int64_t locked_copies(const struct space *space)
{
    int64_t slabs = 0;

    list_for_each (struct chunk, lock, &space->resident, residence) {
        const struct placement *placement = &lock->record.placement;

        for (unsigned i = 0; chunk_is_lock(lock) && i < placement->copies * COLUMNS; i++)
            slabs += placement->slabs[i / COLUMNS][i % COLUMNS] != NO_SLAB ? 1 : 0;
    }
    return slabs / COLUMNS;
}

/* What coding every mirrored chunk would give back. */
static int64_t credit(const struct space *space, struct shape shape)
{
    uint64_t coded = divide_up(space->totals.codable_chunks * (uint64_t)shape.size, (uint64_t)shape.data);

    return (int64_t)space->totals.codable_copies - (int64_t)coded + locked_copies(space);
}

/* Coding itself needs room, for the parity and for the slabs that cannot stay. */
uint64_t parity_room_reserve(const struct store *store)
{
    struct shape shape = shape_of(&store->volume->disk_table);

    return shape.data ? (uint64_t)MAX(shape.working - credit(&store->space, shape), shape.size) : 0;
}

/* On disks of different sizes, mirrors may lie where no group would fit. So it is also reckoned from the
 * empty disks. */
static int64_t copies_left(const struct space *space, struct shape shape)
{
    const struct disk_table *disk_table = &space->volume->disk_table;
    struct slabs *empty = slabs_new(disk_table);
    int64_t groups = (int64_t)slabs_group_room(empty, (unsigned)shape.size);
    int64_t free_groups = (int64_t)slabs_group_room(space->slabs.counts, (unsigned)shape.size);
    int64_t used = 0;

    free(empty);
    disk_table_for_each (disk, disk_table) {
        if (disk->state == DISK_CURRENT && !disk->draining)
            used += slabs_used(space->slabs.counts, disk_table_index(disk_table, disk));
    }
    return MIN(free_groups * shape.size, groups * shape.size - used / COLUMNS) + credit(space, shape);
}

struct coded_room parity_room(const struct store *store, uint64_t kept)
{
    const struct space *space = &store->space;
    struct shape shape = shape_of(&store->volume->disk_table);
    int64_t spare = copies_left(space, shape) - (int64_t)kept - shape.working - shape.size;
    bool can_dissolve = spare + shape.working >= shape.data * shape.parity;

    return (struct coded_room){(uint64_t)(MAX(spare, 0) * shape.data / shape.size),
                               can_dissolve
                                   ? space->totals.reusable_blocks
                                   : MIN(space->totals.reusable_blocks, space->totals.data_blocks_free)};
}
