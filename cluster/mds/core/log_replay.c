#include "mds/core/log_replay.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "common/log_format.h"
#include "mds/core/log_seal.h"
#include "mds/core/logs.h"
#include "store/chunks.h"

struct replay {
    struct session *session;
    struct volume *volume;
    struct log_place place;
    struct placement placement;
    wire_log_entries *blocks; /* those with entries that the trees lack */
    size_t block_count;
    uint64_t vouched;
};

/* An entry that nothing vouches for. */
struct doubt {
    wire_log_entry *entry;
    bool passed_over;
};

/* One block of such an entry's data. */
struct doubted_block {
    size_t doubt;
    wire_extent *extent;
    uint32_t index;
    uint8_t *copies; /* as last read */
};

struct doubts {
    struct doubt *entries;
    size_t entry_count;
    struct doubted_block *blocks;
    size_t block_count;
};

/* Each block is read by itself, since one bad sector fails a whole I/O. What fails to arrive stays zero. */
static void start_reading(struct volume *volume, struct transfer *transfer, const struct placement *placement,
                          uint32_t block, uint8_t *copies)
{
    for (unsigned copy = 0; copy < placement->copies; copy++)
        volume_chunk_io(
            volume, transfer, DISK_READ, slabs_of_copy(copy),
            (struct chunk_io){placement, block, 1, (void *[]){copies + (size_t)copy * BLOCK_BYTES}});
}

static uint8_t *copies_at(uint8_t *data, size_t index)
{
    return data + index * COPIES_MAX * BLOCK_BYTES;
}

static void take_block(struct replay *replay, const uint8_t *block)
{
    const struct log_record *record = &replay->place.record;
    wire_log_entries entries;
    uint64_t vouched;

    if (!log_block_parse(block, replay->volume->id, record->id, &entries, &vouched))
        return;
    replay->vouched = MAX(replay->vouched, vouched);
    if (entries.first + COUNT(&entries, items) > record->applied + 1)
        APPEND(replay->blocks, replay->block_count) = entries;
    else
        WIRE_FREE(wire_log_entries, &entries);
}

static int compare_blocks(const void *first, const void *second)
{
    const wire_log_entries *a = first;
    const wire_log_entries *b = second;

    return ORDER_OF(a->first, b->first);
}

static int read_ring(struct replay *replay)
{
    const struct log_place *place = &replay->place;
    uint8_t *data = memory_aligned((size_t)place->block_count * COPIES_MAX * BLOCK_BYTES);
    struct transfer transfer = {0};

    for (unsigned i = 1; i < place->block_count; i++)
        start_reading(replay->volume, &transfer, &replay->placement, place->blocks[i], copies_at(data, i));
    transfer_wait(&transfer);
    for (size_t i = COPIES_MAX; i < (size_t)place->block_count * COPIES_MAX; i++)
        take_block(replay, data + i * BLOCK_BYTES);
    free(data);
    if (replay->block_count)
        qsort(replay->blocks, replay->block_count, sizeof *replay->blocks, compare_blocks);
    for (unsigned column = 0; column < COLUMNS; column++) {
        if (placement_awaited(&replay->volume->disk_table, &replay->placement, column))
            return -EAGAIN;
    }
    return 0;
}

/* Keeps one copy of each block. A gap that nothing vouches for is the log's end. */
static void find_end(struct replay *replay)
{
    uint64_t next = replay->place.record.applied + 1;
    size_t kept = 0;

    for (wire_log_entries *block = replay->blocks; block < replay->blocks + replay->block_count; block++) {
        uint64_t end = block->first + COUNT(block, items);

        if (end <= next || block->first > MAX(next, replay->vouched + 1)) {
            WIRE_FREE(wire_log_entries, block);
            continue;
        }
        if (block->first > next)
            log_error("lost %" PRIu64 " stable writes of head %u: its log is damaged on every copy",
                      block->first - next, replay->session->incarnation.head.number);
        next = end;
        replay->blocks[kept++] = *block;
    }
    replay->block_count = kept;
}

/* NULL unless the extent lies in a chunk that the head has, as any does that is still to be applied. */
static const struct placement *placement_of(const struct replay *replay, const wire_extent *extent)
{
    const struct space *space = store_space(replay->session->mds->store);
    const struct chunk *chunk = space_peek(space, extent->chunk);

    if (!chunk || !incarnation_equal(chunk_owner(chunk), replay->session->incarnation) ||
        (uint64_t)extent->block + COUNT(extent, checksums) > space->chunk_blocks)
        return NULL;
    return &chunk->record.placement;
}

static void add_doubt(struct doubts *doubts, wire_log_entry *entry)
{
    for (unsigned i = 0; i < COUNT(&entry->commit, extents); i++) {
        wire_extent *extent = &ITEMS(&entry->commit, extents)[i];

        for (uint32_t index = 0; index < COUNT(extent, checksums); index++)
            APPEND(doubts->blocks, doubts->block_count) =
                (struct doubted_block){doubts->entry_count, extent, index, NULL};
    }
    APPEND(doubts->entries, doubts->entry_count) = (struct doubt){.entry = entry};
}

/* Returns the memory that the blocks now point into. */
static uint8_t *read_data(const struct replay *replay, const struct doubts *doubts)
{
    uint8_t *data = memory_aligned((doubts->block_count + 1) * COPIES_MAX * BLOCK_BYTES);
    struct transfer transfer = {0};

    for (size_t i = 0; i < doubts->block_count; i++) {
        struct doubted_block *block = &doubts->blocks[i];
        const struct placement *placement = placement_of(replay, block->extent);

        block->copies = copies_at(data, i);
        if (placement)
            start_reading(replay->volume, &transfer, placement, block->extent->block + block->index,
                          block->copies);
    }
    transfer_wait(&transfer);
    return data;
}

static bool holds(const struct doubted_block *block, unsigned copy)
{
    return checksum(block->copies + (size_t)copy * BLOCK_BYTES, BLOCK_BYTES) ==
           ITEMS(block->extent, checksums)[block->index];
}

/* Finishes a write that has reached only some copies. If the head goes on, it writes the same bytes. */
static bool start_completing(const struct replay *replay, struct transfer *transfer,
                             const struct doubted_block *block)
{
    const struct placement *placement = placement_of(replay, block->extent);
    uint8_t *right = NULL;
    uint32_t lacking = 0;

    for (unsigned copy = 0; placement && copy < placement->copies; copy++) {
        if (holds(block, copy))
            right = block->copies + (size_t)copy * BLOCK_BYTES;
        else
            lacking |= slabs_of_copy(copy);
    }
    if (!right || !lacking || placement->version != block->extent->chunk_version)
        return false;
    volume_chunk_io(replay->volume, transfer, DISK_WRITE, lacking,
                    (struct chunk_io){placement, block->extent->block + block->index, 1, (void *[]){right}});
    return true;
}

/* True if it wrote. What that achieved is for the next read to show. */
static bool complete_data(const struct replay *replay, const struct doubts *doubts)
{
    struct transfer transfer = {0};
    bool wrote = false;

    for (size_t i = 0; i < doubts->block_count; i++)
        wrote |= start_completing(replay, &transfer, &doubts->blocks[i]);
    transfer_wait(&transfer);
    return wrote;
}

/* Notes the slabs that lack the block. False if all do, and none of them may yet return (DISKS4). */
static bool verify_block(const struct replay *replay, const struct doubted_block *block)
{
    wire_extent *extent = block->extent;
    const struct placement *placement = placement_of(replay, extent);
    const struct disk_table *disk_table = &replay->volume->disk_table;
    unsigned column = volume_column_of(replay->volume, extent->block + block->index);
    bool found = false;

    if (!placement)
        return false;
    for (unsigned copy = 0; copy < placement->copies; copy++) {
        if (holds(block, copy))
            found = true;
        else
            extent->missed |= slab_bit(copy, column);
    }
    extent->missed |= placement_dropped(disk_table, placement) & slabs_of_column(column);
    return found || placement_awaited(disk_table, placement, column);
}

static void flush_disks(struct volume *volume)
{
    struct transfer transfer = {0};

    disk_table_for_each (disk, &volume->disk_table)
        transfer_start_flush(&transfer, volume, disk_table_index(&volume->disk_table, disk));
    transfer_wait(&transfer);
}

/* REPLAY2. An entry that is passed over takes the later ones of its file with it, whose size may cover its
 *          data. It is made to name no file. */
static void pass_over(const struct doubts *doubts)
{
    for (size_t i = 0; i < doubts->entry_count; i++) {
        const struct doubt *doubt = &doubts->entries[i];

        if (!doubt->passed_over)
            continue;
        for (size_t later = i + 1; later < doubts->entry_count; later++)
            doubts->entries[later].passed_over |=
                handle_equal(&doubts->entries[later].entry->file, &doubt->entry->file);
        doubt->entry->file.filesystem = 0;
    }
}

static void settle_doubts(const struct replay *replay)
{
    struct doubts doubts = {0};

    for (const wire_log_entries *block = replay->blocks; block < replay->blocks + replay->block_count;
         block++) {
        for (unsigned i = 0; i < COUNT(block, items); i++) {
            if (block->first + i > MAX(replay->vouched, replay->place.record.applied))
                add_doubt(&doubts, &ITEMS(block, items)[i]);
        }
    }
    if (!doubts.entry_count)
        return;
    uint8_t *data = read_data(replay, &doubts);

    if (complete_data(replay, &doubts)) {
        free(data);
        data = read_data(replay, &doubts);
    }
    flush_disks(replay->volume);
    for (size_t i = 0; i < doubts.block_count; i++)
        doubts.entries[doubts.blocks[i].doubt].passed_over |= !verify_block(replay, &doubts.blocks[i]);
    pass_over(&doubts);
    free(data);
    free(doubts.blocks);
    free(doubts.entries);
}

/* Blocks that follow each other are applied as one, so that their cold nodes are read together. */
static int apply_blocks(const struct replay *replay)
{
    struct mds *mds = replay->session->mds;
    struct request request = {.mds = mds, .store = mds->store, .session = replay->session};
    int error = 0;

    for (size_t i = 0; i < replay->block_count && !error;) {
        wire_log_entries entries = {.id = replay->place.record.id, .first = replay->blocks[i].first};

        for (; i < replay->block_count && replay->blocks[i].first == entries.first + COUNT(&entries, items);
             i++) {
            for (unsigned j = 0; j < COUNT(&replay->blocks[i], items); j++)
                ADD(&entries, items) = ITEMS(&replay->blocks[i], items)[j];
        }
        uint8_t *failures = memory_new(COUNT(&entries, items) + 1);

        log_info("replaying %u stable writes of head %u", COUNT(&entries, items),
                 replay->session->incarnation.head.number);
        error = log_apply(&request, &entries, FROM_REPLAY, failures);
        free(failures);
        free(ITEMS(&entries, items));
    }
    return error;
}

int log_replay(struct session *session)
{
    struct replay replay = {.session = session, .volume = session->mds->setup.volume};
    int error = log_seal(session, &replay.place, &replay.placement);

    if (error)
        return error == -ENOENT ? 0 : error;
    if ((error = read_ring(&replay)) == 0) {
        find_end(&replay);
        settle_doubts(&replay);
        error = apply_blocks(&replay);
    }
    for (size_t i = 0; i < replay.block_count; i++)
        WIRE_FREE(wire_log_entries, &replay.blocks[i]);
    free(replay.blocks);
    return error;
}
