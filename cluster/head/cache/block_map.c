#include "head/cache/block_map.h"

#include <stdlib.h>

#include "base/memory.h"
#include "common/placement.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/mount/mount.h"
#include "head/uplink/uplink.h"

/* The maps cover several times as much as the cache holds, and always more than one call needs. */
enum { SEGMENT_BLOCKS = 256, PAGES_PER_SEGMENT = 16, SEGMENTS_MIN = 64 };

struct mapping {
    uint64_t checksum;
    uint32_t block;
    uint32_t placement; /* an index from 1; 0: a hole */
};

struct segment {
    struct table_entry entry; /* by the file's tag, and the segment's index */
    struct list_link in_file;
    struct file *file;
    struct placement *placements;
    uint32_t placement_count;
    void *first_block; /* if it is inline */
    size_t first_block_size;
    struct mapping blocks[SEGMENT_BLOCKS];
};

struct block_maps {
    struct table segments; /* least recently used first */
};

struct block_maps *block_maps_new(void)
{
    return memory_new(sizeof(struct block_maps));
}

static struct segment *segment_at(const struct file *file, uint64_t block)
{
    return TABLE_FIND(&file->mount->block_maps->segments, struct segment, file->cached.tag,
                      block / SEGMENT_BLOCKS);
}

static void segment_free(struct segment *segment)
{
    table_remove(&segment->file->mount->block_maps->segments, &segment->entry);
    list_remove(&segment->file->segments, &segment->in_file);
    free(segment->placements);
    free(segment->first_block);
    free(segment);
}

static struct segment *segment_renew(struct file *file, uint64_t block)
{
    struct table *segments = &file->mount->block_maps->segments;
    struct segment *segment = segment_at(file, block);

    if (segment)
        segment_free(segment);
    if (segments->entries.count >=
        MAX(SEGMENTS_MIN, cache_header(file->mount->cache)->page_count / PAGES_PER_SEGMENT))
        segment_free(CONTAINER_OF(segments->entries.first, struct segment, entry.order));
    segment = memory_new(sizeof *segment);
    segment->file = file;
    list_append(&file->segments, &segment->in_file);
    table_add(segments, &segment->entry, file->cached.tag, block / SEGMENT_BLOCKS);
    return segment;
}

void map_drop(struct file *file, struct range blocks)
{
    list_for_each (struct segment, segment, &file->segments, in_file) {
        uint64_t first = segment->entry.minor * SEGMENT_BLOCKS;

        if (first < blocks.end && first + SEGMENT_BLOCKS > blocks.start)
            segment_free(segment);
    }
}

void maps_drop(struct mount *mount)
{
    table_for_each (struct segment, segment, &mount->block_maps->segments)
        segment_free(segment);
}

void map_record(struct file *file, const wire_extent *extent, const struct placement *placement)
{
    struct segment *segment = segment_at(file, extent->first);
    uint32_t index = 0;

    if (!segment)
        return;
    while (index < segment->placement_count && segment->placements[index].chunk != placement->chunk)
        index++;
    /* Overwriting has left it placements that no block uses. */
    if (index == SEGMENT_BLOCKS) {
        segment_free(segment);
        return;
    }
    if (index == segment->placement_count)
        APPEND(segment->placements, segment->placement_count) = *placement;
    segment->placements[index] = *placement;
    for (uint32_t i = 0; i < COUNT(extent, checksums); i++)
        segment->blocks[(extent->first + i) % SEGMENT_BLOCKS] =
            (struct mapping){ITEMS(extent, checksums)[i], extent->block + i, index + 1};
}

static void take_map(const wire_call *call, const wire_reply *reply, void *context)
{
    struct file *file = context;
    wire_range blocks = call->arguments.as.blocks;

    for (uint64_t block = blocks.start; block < blocks.end; block += SEGMENT_BLOCKS) {
        struct segment *segment = segment_renew(file, block);

        if (block == 0 && reply->number) {
            segment->first_block_size = MIN(COUNT(reply, data), BLOCK_BYTES);
            segment->first_block = memory_copy(ITEMS(reply, data), segment->first_block_size);
        }
    }
    for (unsigned i = 0; i < COUNT(reply, extents); i++) {
        const wire_extent *extent = &ITEMS(reply, extents)[i];
        struct placement placement = {0};

        for (unsigned j = 0; j < COUNT(reply, placements) && !placement.chunk; j++) {
            if (ITEMS(reply, placements)[j].chunk == extent->chunk)
                placement = placement_from_wire(&ITEMS(reply, placements)[j]);
        }
        if (!placement.copies || placement.copies > COPIES_MAX)
            halt("the metadata server has mapped a block that is not in the volume");
        map_record(file, extent, &placement);
    }
}

static uint64_t stored_blocks(const struct file *file)
{
    return divide_up(file->served.size, BLOCK_BYTES);
}

/* The first block that is neither cached nor mapped, or RANGE_END. */
static uint64_t first_unknown(struct file *file, struct range blocks)
{
    for (uint64_t block = blocks.start; block < MIN(blocks.end, stored_blocks(file)); block++) {
        struct segment *segment = segment_at(file, block);

        if (segment) {
            table_touch(&file->mount->block_maps->segments, &segment->entry);
            block |= SEGMENT_BLOCKS - 1;
        } else if (!page_find(file->mount->cache, &file->cached, block)) {
            return block;
        }
    }
    return RANGE_END;
}

int map_fetch(struct file *file, struct range blocks)
{
    int error = 0;

    for (uint64_t block; !error && (block = first_unknown(file, blocks)) != RANGE_END;) {
        uint64_t start = block - block % SEGMENT_BLOCKS;
        uint64_t end =
            MIN(start + WIRE_MAP_BLOCKS, divide_up(stored_blocks(file), SEGMENT_BLOCKS) * SEGMENT_BLOCKS);
        wire_call call = {.file = file->served.handle,
                          .arguments = {.kind = CALL_MAP, .as.blocks = {start, end}}};

        error = uplink_call(file->mount, &call, NULL, take_map, file);
    }
    return error;
}

struct location map_locate(const struct file *file, uint64_t block)
{
    if (block >= stored_blocks(file))
        return (struct location){0};
    const struct segment *segment = segment_at(file, block);
    const struct mapping *mapping = &segment->blocks[block % SEGMENT_BLOCKS];

    if (mapping->placement)
        return (struct location){.placement = &segment->placements[mapping->placement - 1],
                                 .block = mapping->block,
                                 .checksum = mapping->checksum};
    return block ? (struct location){0}
                 : (struct location){.bytes = segment->first_block, .size = segment->first_block_size};
}
