#include "volume/reconstruct.h"

#include <string.h>

#include "volume/parity.h"
#include "volume/slab_read.h"

/* Consecutive blocks of one stripe unit. */
struct stretch {
    struct volume *volume;
    const struct parity_group *group;
    unsigned member;
    unsigned column;
    struct range in_slab;
    struct lost_block *blocks;
    size_t count;
    struct slab_read reads[MEMBERS_MAX];
    uint32_t arrived;
    uint32_t besides; /* members that are derived too */
};

static uint32_t slab_of(const struct stretch *stretch, unsigned member)
{
    return stretch->group->members[member].slabs[stretch->column];
}

static void read_members(struct stretch *stretch, uint32_t members)
{
    bits_for_each (member, members)
        slab_read_start(&stretch->reads[member], stretch->volume, slab_of(stretch, member), stretch->in_slab);
    bits_for_each (member, members)
        stretch->arrived |= slab_read_wait(&stretch->reads[member]) ? 0 : 1U << member;
}

/* Returns whether all blocks are found by now. */
static bool try_sources(struct stretch *stretch, uint32_t sources)
{
    uint8_t *derived = slab_read_buffer(&stretch->reads[stretch->member], stretch->in_slab);
    uint8_t *buffers[MEMBERS_MAX];
    bool complete = true;

    bits_for_each (member, stretch->besides)
        slab_read_buffer(&stretch->reads[member], stretch->in_slab);
    for (unsigned i = 0; i < MEMBERS_MAX; i++)
        buffers[i] = stretch->reads[i].data;
    parity_derive(stretch->group, sources, 1U << stretch->member | stretch->besides, buffers,
                  stretch->count * BLOCK_BYTES);
    for (struct lost_block *lost = stretch->blocks; lost < stretch->blocks + stretch->count;
         lost++, derived += BLOCK_BYTES) {
        if (!lost->found && checksum(derived, BLOCK_BYTES) == lost->checksum) {
            memcpy(lost->data, derived, BLOCK_BYTES);
            lost->found = true;
        }
        complete &= lost->found;
    }
    return complete;
}

/* Tries each way to leave members out of `sources` until it has the right number; only `optional` ones may
 * go. */
static bool try_every_choice(struct stretch *stretch, uint32_t sources, uint32_t optional)
{
    if (bits_count(sources) <= stretch->group->data_count) {
        fiber_yield();
        return bits_count(sources) == stretch->group->data_count && try_sources(stretch, sources);
    }
    bits_for_each (member, optional) {
        if (try_every_choice(stretch, sources & ~(1U << member), optional & ((1U << member) - 1)))
            return true;
    }
    return false;
}

static uint32_t choose_quickest(const struct stretch *stretch, uint32_t usable)
{
    uint32_t quick = 0;

    bits_for_each (member, usable)
        quick |= volume_disk_slow(stretch->volume, slab_disk(slab_of(stretch, member))) ? 0 : 1U << member;
    quick = bits_first(quick, stretch->group->data_count);
    return quick | bits_first(usable & ~quick, stretch->group->data_count - bits_count(quick));
}

static uint32_t later_data(const struct stretch *stretch)
{
    return ((1U << stretch->group->data_count) - 1) & ~((2U << stretch->member) - 1);
}

static void keep_by_products(const struct stretch *stretch, struct by_products *kept)
{
    bits_for_each (member, stretch->besides) {
        for (size_t i = 0; i < stretch->count; i++)
            by_products_keep(kept, stretch->group->members[member].chunk, stretch->blocks[i].block,
                             stretch->reads[member].data + i * BLOCK_BYTES);
    }
}

static void recover(struct stretch *stretch, struct reconstruction how)
{
    uint32_t usable = group_usable(&stretch->volume->disk_table, stretch->group, stretch->column) &
                      ~(1U << stretch->member);
    uint32_t first = choose_quickest(stretch, usable);

    if (bits_count(usable) < stretch->group->data_count)
        return;
    read_members(stretch, first);
    stretch->besides = how.kept ? later_data(stretch) & ~usable : 0;
    if (stretch->arrived == first && try_sources(stretch, first)) {
        keep_by_products(stretch, how.kept);
        return;
    }
    stretch->besides = 0;
    read_members(stretch, usable & ~first);
    if (try_every_choice(stretch, stretch->arrived, stretch->arrived) || !how.patient ||
        stretch->arrived == usable)
        return;
    bits_for_each (member, usable & ~stretch->arrived)
        slab_read_salvage(&stretch->reads[member]);
    try_every_choice(stretch, usable, usable);
}

void reconstruct(struct volume *volume, const struct parity_group *group, uint32_t chunk,
                 struct lost_block *blocks, size_t count, struct reconstruction how)
{
    uint32_t unit_size = unit_blocks(&volume->geometry);
    unsigned member = group_find(group, chunk);

    for (size_t first = 0, end; first < count && member < MEMBERS_MAX; first = end) {
        uint32_t start = blocks[first].block;

        for (end = first + 1;
             end < count && blocks[end].block == start + (end - first) && blocks[end].block % unit_size;)
            end++;
        uint32_t in_slab = volume_block_in_slab(volume, start);
        struct stretch stretch = {volume,
                                  group,
                                  member,
                                  volume_column_of(volume, start),
                                  {in_slab, in_slab + (end - first)},
                                  blocks + first,
                                  .count = end - first};

        recover(&stretch, how);
        for (unsigned i = 0; i < MEMBERS_MAX; i++)
            slab_read_fini(&stretch.reads[i]);
    }
}
