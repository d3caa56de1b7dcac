#include "mds/maintenance/copier.h"

#include <errno.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"
#include "common/placement.h"
#include "store/node.h"

/* Few large writes are quickest. Beyond this, the heap would give the buffers back after every chunk. */
enum { STEP_BLOCKS = HUGE_PAGE_BYTES / BLOCK_BYTES };

/* One pass over a chunk. */
struct copying {
    struct volume *volume;
    uint64_t generation;
    struct placement from;
    struct placement to;
    uint32_t readable; /* slabs of `from` */
    uint32_t fill;     /* slabs of `to` */
    bool tolerant;
    uint8_t blocks[CHUNK_BLOCKS_MAX / 8];
};

struct column {
    const struct copying *copying;
    unsigned index;
    uint32_t sources[COPIES_MAX];
    unsigned source_count;
    int error;
};

static bool stays(const struct column *column, uint32_t slab)
{
    const struct placement *placement = &column->copying->to;

    for (unsigned copy = 0; copy < placement->copies; copy++) {
        if (placement->slabs[copy][column->index] == slab)
            return true;
    }
    return false;
}

/* COPY1. */
static void find_sources(struct column *column)
{
    const struct placement *from = &column->copying->from;
    uint32_t usable = column->copying->readable;

    for (unsigned staying = 0; staying <= 1; staying++) {
        for (unsigned copy = 0; copy < from->copies; copy++) {
            uint32_t slab = from->slabs[copy][column->index];

            if (usable & slab_bit(copy, column->index) && stays(column, slab) == staying)
                column->sources[column->source_count++] = slab;
        }
    }
}

/* Under another disk table a slab's name may mean another disk. So this is asked before each I/O. */
static bool is_current(const struct copying *copying)
{
    return copying->generation == disk_table_generation(&copying->volume->disk_table);
}

static int read_any(const struct column *column, struct range run, void *buffer)
{
    struct transfer transfer = {0};
    int error = -EIO;

    for (unsigned i = 0; i < column->source_count && error && is_current(column->copying); i++) {
        volume_slab_io(column->copying->volume, &transfer, DISK_READ, column->sources[i], (uint32_t)run.start,
                       buffer, (uint32_t)(run.end - run.start));
        error = transfer_wait(&transfer);
    }
    return error;
}

static void start_writes(const struct column *column, struct transfer *transfer, struct range run,
                         void *buffer)
{
    const struct copying *copying = column->copying;

    for (unsigned copy = 0; copy < copying->to.copies && is_current(copying); copy++) {
        if (copying->fill & slab_bit(copy, column->index))
            volume_slab_io(copying->volume, transfer, DISK_WRITE, copying->to.slabs[copy][column->index],
                           (uint32_t)run.start, buffer, (uint32_t)(run.end - run.start));
    }
}

/* A block that is left out fails its checksum there. */
static int salvage(const struct column *column, struct transfer *transfer, struct range run, uint8_t *buffer)
{
    for (uint64_t block = run.start; block < run.end; block++, buffer += BLOCK_BYTES) {
        if (read_any(column, range_of(block), buffer) == 0)
            start_writes(column, transfer, range_of(block), buffer);
        else if (!column->copying->tolerant)
            return -EIO;
    }
    return 0;
}

/* One buffer is read while the other is written. */
static void copy_column(void *argument)
{
    struct column *column = argument;
    const struct copying *copying = column->copying;
    size_t size = (size_t)MIN(STEP_BLOCKS, slab_blocks(&copying->volume->geometry)) * BLOCK_BYTES;
    uint8_t *buffers[] = {memory_for_reading(size), memory_for_reading(size)};
    struct transfer transfers[2] = {0};
    struct range run = {0};

    find_sources(column);
    for (size_t side = 0; !column->error && is_current(copying); side = !side) {
        uint8_t *buffer = buffers[side];

        run = volume_slab_run(copying->volume, copying->blocks, true, column->index, (uint32_t)run.end);
        run.end = MIN(run.end, run.start + STEP_BLOCKS);
        if (range_empty(run) || (column->error = transfer_wait(&transfers[side])))
            break;
        if (read_any(column, run, buffer))
            column->error = salvage(column, &transfers[side], run, buffer);
        else
            start_writes(column, &transfers[side], run, buffer);
    }
    for (size_t side = 0; side < 2; side++) {
        if (transfer_wait(&transfers[side]))
            column->error = -EAGAIN;
        free(buffers[side]);
    }
}

static int run_pass(const struct copying *copying)
{
    struct column columns[COLUMNS];
    struct wait_group fibers = {0};
    int error = 0;

    for (unsigned i = 0; i < COLUMNS; i++) {
        columns[i] = (struct column){.copying = copying, .index = i};
        if (copying->fill & slabs_of_column(i))
            fiber_start(&fibers, copy_column, &columns[i]);
    }
    wait_group_wait(&fibers);
    for (unsigned i = 0; i < COLUMNS; i++)
        error = error ? error : columns[i].error;
    return is_current(copying) ? error : -EAGAIN;
}

/* First the blocks that stale slabs have missed. For the others those count as copies like any (COPY2). */
int copier_run(struct volume *volume, uint64_t generation, const wire_copying *order)
{
    const struct disk_table *disk_table = &volume->disk_table;
    const uint8_t *blocks = (const uint8_t *)ITEMS(order, blocks);
    const uint8_t *intact = (const uint8_t *)ITEMS(order, intact);
    size_t size = bitmap_bytes(volume->geometry.chunk_blocks);
    struct copying copying = {.volume = volume,
                              .generation = generation,
                              .from = placement_from_wire(&order->from),
                              .to = placement_from_wire(&order->to),
                              .fill = order->fill,
                              .tolerant = order->tolerant};

    if (!is_current(&copying))
        return -EAGAIN;
    if (COUNT(order, blocks) != size || COUNT(order, intact) != size ||
        !placement_valid(disk_table, &copying.from, false) ||
        !placement_valid(disk_table, &copying.to, false))
        return -EINVAL;
    copying.readable = placement_usable(disk_table, &copying.from);
    for (size_t i = 0; i < size; i++)
        copying.blocks[i] = blocks[i] & ~intact[i];
    int error = run_pass(&copying);

    copying.readable = ~placement_dropped(disk_table, &copying.from);
    copying.fill &= order->fresh;
    for (size_t i = 0; i < size; i++)
        copying.blocks[i] = blocks[i] & intact[i];
    return error || !bitmap_count(copying.blocks, size * 8) ? error : run_pass(&copying);
}

/* Reads a stretch of the chunk from those slabs, and marks the nodes there that are not whole. */
static void judge_nodes(struct volume *volume, struct chunk_io io, uint32_t slabs, const uint8_t *nodes,
                        uint8_t *intact)
{
    uint8_t *buffer = memory_aligned((size_t)io.count * BLOCK_BYTES);
    void *blocks[STEP_BLOCKS];
    struct transfer transfer = {0};

    for (size_t i = 0; i < io.count; i++)
        blocks[i] = buffer + i * BLOCK_BYTES;
    io.buffers = blocks;
    volume_chunk_io(volume, &transfer, DISK_READ, slabs, io);
    bool unreadable = transfer_wait(&transfer);

    for (uint32_t i = 0; i < io.count; i += NODE_BLOCKS) {
        struct node_site site = {.pointer.address = {io.placement->chunk, io.block + i},
                                 .placement = *io.placement};

        if (!bitmap_test(nodes, io.block + i))
            continue;
        if (unreadable)
            node_read(volume, &site, DISK_READ, slabs, blocks[i]);
        if (!node_whole(blocks[i], site.pointer.address, volume->id))
            bitmap_fill(intact, io.block + i, io.block + i + NODE_BLOCKS, true);
    }
    free(buffer);
}

void copier_find_broken_nodes(struct volume *volume, const struct placement *placement, const uint8_t *nodes,
                              uint8_t *intact)
{
    uint32_t blocks = volume->geometry.chunk_blocks;
    uint32_t usable = placement_usable(&volume->disk_table, placement);

    /* With a second usable copy, the stale one is not the only one that could be right. */
    if (placement_fewest(usable) != 1)
        return;
    for (uint32_t first = 0; (first = bitmap_find(nodes, first, blocks, true)) < blocks; first += STEP_BLOCKS)
        judge_nodes(volume, (struct chunk_io){placement, first, MIN(STEP_BLOCKS, blocks - first), NULL},
                    volume_choose_slabs(volume, placement, 0) & usable, nodes, intact);
}
