#include "store/space_root.h"

#include <errno.h>

#include "base/bitmap.h"

/* What is left of a root's tail. */
struct tail {
    uint8_t *next;
    size_t size;
};

static size_t slot_bitmap_bytes(const struct space *space)
{
    return bitmap_bytes(space->chunk_blocks / NODE_BLOCKS);
}

uint32_t space_root_capacity(const struct space *space, bool format_2)
{
    size_t bytes = space->volume->geometry.root_bytes - sizeof(struct root);

    if (!format_2)
        return (uint32_t)(bytes / PLACEMENT_BYTES);
    bytes -= sizeof(struct space_summary) + DISK_MAX * sizeof(struct disk_usage) + PLACEMENT_BYTES;
    return (uint32_t)(bytes / (sizeof(struct placement) + slot_bitmap_bytes(space)));
}

static bool take(struct tail *tail, void *value, size_t size)
{
    if (size > tail->size)
        return false;
    memcpy(value, tail->next, size);
    *tail = (struct tail){tail->next + size, tail->size - size};
    return true;
}

static void give(struct tail *tail, const void *value, size_t size)
{
    assert(size <= tail->size);
    memcpy(tail->next, value, size);
    *tail = (struct tail){tail->next + size, tail->size - size};
}

static bool read_listed(struct space *space, struct tail *tail)
{
    struct chunk_record record = {.use = CHUNK_METADATA};
    uint8_t nodes[CHUNK_BLOCKS_MAX / NODE_BLOCKS / 8] = {0};
    uint32_t slots = space->chunk_blocks / NODE_BLOCKS;

    if (!take(tail, &record.placement, PLACEMENT_BYTES) ||
        !take(tail, record.placement.slabs[MIRROR_COPIES_MAX],
              placement_bytes(&record.placement) - PLACEMENT_BYTES) ||
        !space_record_valid(space, &record) ||
        (space->format_2 && !take(tail, nodes, slot_bitmap_bytes(space))))
        return false;
    struct chunk *chunk = space_entry(space, record.placement.chunk);

    if (list_holds(&space->listed, &chunk->listing))
        return false;
    chunk->record = record;
    list_append(&space->listed, &chunk->listing);
    for (uint32_t slot = 0; (slot = bitmap_find(nodes, slot, slots, true)) < slots; slot++)
        space_hold_map_node(space, chunk, slot);
    return true;
}

/* Gives the number of chunks that follow. */
static bool read_summary(struct space *space, struct tail *tail, uint32_t *listed)
{
    struct space_summary summary = {0};
    struct disk_usage usage;

    if (!take(&(struct tail){tail->next, tail->size}, &summary.size, sizeof summary.size) ||
        summary.size > sizeof summary || !take(tail, &summary, summary.size) || summary.disk_count > DISK_MAX)
        return false;
    for (unsigned disk = 0; disk < summary.disk_count; disk++) {
        if (!take(tail, &usage, sizeof usage))
            return false;
        slabs_set_used(space->slabs.counts, disk, usage.slabs_used);
        space->slabs.high_water[disk] = usage.high_water;
    }
    space->totals = summary.totals;
    space->highest_chunk = summary.highest_chunk;
    space->sound_layout = summary.sound_layout;
    *listed = summary.map_chunks;
    return true;
}

int space_root_read(struct space *space, const struct root *root)
{
    struct tail tail = {(uint8_t *)root->chunks, root->chunk_count * sizeof *root->chunks};
    uint32_t listed = root->chunk_count;

    space->format_2 = space->converted = space->sets.paged = root->features.required & FEATURE_FORMAT_2;
    space->next_chunk = root->next_chunk;
    space->highest_chunk = root->next_chunk - 1;
    if (!root->next_chunk || (space->format_2 && tail.size && !read_summary(space, &tail, &listed)))
        return -EBADMSG;
    for (uint32_t i = 0; i < listed; i++) {
        if (!read_listed(space, &tail))
            return -EBADMSG;
    }
    return 0;
}

static void write_summary(struct space *space, struct tail *tail)
{
    list_for_each (struct chunk, chunk, &space->listed, listing) {
        if (chunk->map_count)
            continue;
        list_remove(&space->listed, &chunk->listing);
        space_refile(space, chunk);
    }
    if (space->listed.count > space_root_capacity(space, true))
        halt("a root cannot list the chunks of the space tree");
    struct space_summary summary = {sizeof summary,
                                    space->volume->disk_table.disk_count,
                                    (uint32_t)space->listed.count,
                                    space->highest_chunk,
                                    space->sound_layout,
                                    space->totals};

    give(tail, &summary, sizeof summary);
    for (unsigned disk = 0; disk < summary.disk_count; disk++)
        give(tail, &(struct disk_usage){slabs_used(space->slabs.counts, disk), space->slabs.high_water[disk]},
             sizeof(struct disk_usage));
}

void space_root_write(struct space *space, struct root *root)
{
    struct tail tail = {(uint8_t *)root->chunks, space->volume->geometry.root_bytes - sizeof *root};

    if (space->format_2)
        write_summary(space, &tail);
    list_for_each (struct chunk, chunk, &space->listed, listing) {
        give(&tail, &chunk->record.placement, placement_bytes(&chunk->record.placement));
        if (space->format_2)
            give(&tail, chunk->map_nodes, slot_bitmap_bytes(space));
    }
    root->next_chunk = space->next_chunk;
    root->chunk_count =
        (uint32_t)divide_up((size_t)(tail.next - (uint8_t *)root->chunks), sizeof *root->chunks);
    memset(tail.next, 0, (size_t)((uint8_t *)(root->chunks + root->chunk_count) - tail.next));
}
