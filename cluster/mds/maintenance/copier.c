#include "mds/maintenance/copier.h"

#include <errno.h>

/* Few large writes are quickest. Beyond this, the heap would give the buffers back after every chunk. */
enum { STEP_BLOCKS = HUGE_PAGE_BYTES / BLOCK_BYTES };

struct column {
    const struct copying *copying;
    unsigned index;
    uint32_t sources[COPIES_MAX];
    unsigned source_count;
    int error;
};

static bool stays(const struct column *column, uint32_t slab)
{
    const struct placement *placement = &column->copying->move.placement;

    for (unsigned copy = 0; copy < placement->copies; copy++) {
        if (placement->slabs[copy][column->index] == slab)
            return true;
    }
    return false;
}

/* A slab that is being left is the first source for its replacement. So the copies keep different origins,
 * and damage on one is not spread to all. */
static void find_sources(struct column *column)
{
    const struct placement *from = &column->copying->from;
    uint32_t usable = placement_usable(&column->copying->volume->disk_table, from);

    for (unsigned staying = 0; staying <= 1; staying++) {
        for (unsigned copy = 0; copy < from->copies; copy++) {
            uint32_t slab = from->slabs[copy][column->index];

            if (usable & slab_bit(copy, column->index) && stays(column, slab) == staying)
                column->sources[column->source_count++] = slab;
        }
    }
}

static int read_any(const struct column *column, struct range run, void *buffer)
{
    struct transfer transfer = {0};
    int error = -EIO;

    for (unsigned i = 0; i < column->source_count && error; i++) {
        volume_slab_io(column->copying->volume, &transfer, DISK_READ, column->sources[i], (uint32_t)run.start,
                       buffer, (uint32_t)(run.end - run.start));
        error = transfer_wait(&transfer);
    }
    return error;
}

static void start_writes(const struct column *column, struct transfer *transfer, struct range run,
                         void *buffer)
{
    const struct move *move = &column->copying->move;

    for (unsigned copy = 0; copy < move->placement.copies; copy++) {
        if (move->fill & slab_bit(copy, column->index))
            volume_slab_io(column->copying->volume, transfer, DISK_WRITE,
                           move->placement.slabs[copy][column->index], (uint32_t)run.start, buffer,
                           (uint32_t)(run.end - run.start));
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
    for (size_t side = 0; !column->error; side = !side) {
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

int copier_run(const struct copying *copying)
{
    uint64_t generation = disk_table_generation(&copying->volume->disk_table);
    struct column columns[COLUMNS];
    struct wait_group fibers = {0};
    int error = 0;

    for (unsigned i = 0; i < COLUMNS; i++) {
        columns[i] = (struct column){.copying = copying, .index = i};
        if (copying->move.fill & slabs_of_column(i))
            fiber_start(&fibers, copy_column, &columns[i]);
    }
    wait_group_wait(&fibers);
    for (unsigned i = 0; i < COLUMNS; i++)
        error = error ? error : columns[i].error;
    return generation == disk_table_generation(&copying->volume->disk_table) ? error : -EAGAIN;
}
