#include "volume/slabs.h"

#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"

struct disk_slabs {
    uint8_t *used;
    uint32_t free;
    uint32_t lowest_free; /* no slab below it is */
};

struct slabs {
    const struct volume *volume;
    unsigned disk_count;
    struct disk_slabs disks[];
};

struct slabs *slabs_new(const struct volume *volume)
{
    struct slabs *slabs = memory_new(sizeof *slabs + volume->geometry.disk_count * sizeof *slabs->disks);

    slabs->volume = volume;
    slabs->disk_count = volume->geometry.disk_count;
    for (unsigned i = 0; i < slabs->disk_count; i++) {
        slabs->disks[i].free = volume->disks[i].slab_count;
        slabs->disks[i].used = memory_new(bitmap_bytes(volume->disks[i].slab_count));
    }
    return slabs;
}

void slabs_free(struct slabs *slabs)
{
    for (unsigned i = 0; i < slabs->disk_count; i++)
        free(slabs->disks[i].used);
    free(slabs);
}

static bool mark(struct slabs *slabs, uint32_t slab, bool used)
{
    struct disk_slabs *disk = &slabs->disks[slab >> SLAB_BITS];
    uint32_t index = slab & ((1U << SLAB_BITS) - 1);

    if (bitmap_test(disk->used, index) == used)
        return false;
    if (used) {
        bitmap_set(disk->used, index);
        disk->free--;
    } else {
        bitmap_clear(disk->used, index);
        disk->free++;
        disk->lowest_free = MIN(disk->lowest_free, index);
    }
    return true;
}

static bool mark_all(struct slabs *slabs, const struct placement *placement, bool used)
{
    bool changed = true;

    for (unsigned i = 0; i < placement->copies * COLUMNS; i++)
        changed &= mark(slabs, placement->slabs[i / COLUMNS][i % COLUMNS], used);
    return changed;
}

bool slabs_hold(struct slabs *slabs, const struct placement *placement)
{
    return mark_all(slabs, placement, true);
}

void slabs_release(struct slabs *slabs, const struct placement *placement)
{
    mark_all(slabs, placement, false);
}

/* How many copies of a column one disk may take: one, unless there are too few disks. */
static unsigned copies_on_a_disk(const struct slabs *slabs, unsigned copies)
{
    return (unsigned)divide_up(copies, slabs->disk_count);
}

static bool columns_fit(const struct slabs *slabs, unsigned copies, uint64_t columns)
{
    uint64_t usable = 0;

    for (unsigned i = 0; i < slabs->disk_count; i++)
        usable += MIN(slabs->disks[i].free, columns * copies_on_a_disk(slabs, copies));
    return usable >= columns * copies;
}

uint64_t slabs_room(const struct slabs *slabs, unsigned copies)
{
    uint64_t columns = 0;

    for (uint64_t step = (uint64_t)DISK_MAX << SLAB_BITS; step; step /= 2) {
        if (columns_fit(slabs, copies, columns + step))
            columns += step;
    }
    return columns / COLUMNS;
}

static uint32_t take_slab(struct slabs *slabs, unsigned copies, uint8_t taken[DISK_MAX])
{
    unsigned best = DISK_MAX;

    for (unsigned i = 0; i < slabs->disk_count; i++) {
        if (taken[i] < copies_on_a_disk(slabs, copies) &&
            (best == DISK_MAX || slabs->disks[i].free > slabs->disks[best].free))
            best = i;
    }
    assert(best < DISK_MAX && slabs->disks[best].free);
    struct disk_slabs *disk = &slabs->disks[best];

    taken[best]++;
    disk->lowest_free =
        bitmap_next_clear(disk->used, disk->lowest_free, slabs->volume->disks[best].slab_count);
    uint32_t slab = best << SLAB_BITS | disk->lowest_free;

    mark(slabs, slab, true);
    return slab;
}

void slabs_choose(struct slabs *slabs, struct placement *placement)
{
    for (unsigned column = 0; column < COLUMNS; column++) {
        uint8_t taken[DISK_MAX] = {0};

        /* Rotated, so that reading any one copy uses all of a mirror's disks. */
        for (unsigned i = 0; i < placement->copies; i++)
            placement->slabs[(i + column) % placement->copies][column] =
                take_slab(slabs, placement->copies, taken);
    }
    slabs_release(slabs, placement);
}
