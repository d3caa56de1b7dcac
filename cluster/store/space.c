#include "store/space.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/bitmap.h"
#include "base/log.h"
#include "base/memory.h"

void space_init(struct space *space, struct volume *volume)
{
    *space = (struct space){.volume = volume,
                            .slabs = slabs_new(&volume->disk_table),
                            .chunk_blocks = volume->geometry.chunk_blocks};
}

static void chunk_free(struct space *space, struct chunk *chunk)
{
    table_remove(&space->chunks, &chunk->entry);
    free(chunk->used);
    free(chunk->taken);
    free(chunk->extra_references);
    free(chunk);
}

void space_fini(struct space *space)
{
    table_for_each (struct chunk, chunk, &space->chunks)
        chunk_free(space, chunk);
    table_fini(&space->chunks);
    slabs_free(space->slabs);
    free(space->metadata);
    free(space->retired);
}

struct chunk *space_chunk(const struct space *space, uint32_t number)
{
    struct chunk *chunk = TABLE_FIND(&space->chunks, struct chunk, number, 0);

    return chunk && chunk->record.use != CHUNK_GONE ? chunk : NULL;
}

static void note_vacancy(struct space *space, struct chunk *chunk)
{
    struct list *list = &space->vacant[chunk->record.copies_asked];
    bool vacant = chunk->record.use == CHUNK_DATA && !chunk->record.owner_head && !chunk->lock_count &&
                  chunk->used_count + SPARE_BLOCKS < space->chunk_blocks;

    if (vacant && !list_holds(list, &chunk->vacancy))
        list_append(list, &chunk->vacancy);
    if (!vacant && list_holds(list, &chunk->vacancy))
        list_remove(list, &chunk->vacancy);
    space->emptied |= vacant && !chunk->used_count;
}

static void note_change(struct space *space, struct chunk *chunk)
{
    if (!list_holds(&space->changed, &chunk->change))
        list_append(&space->changed, &chunk->change);
    if (chunk->used)
        note_vacancy(space, chunk);
}

static void set_used_count(struct space *space, struct chunk *chunk, uint32_t count)
{
    if (chunk->record.use == CHUNK_DATA)
        space->data_blocks_free = space->data_blocks_free + chunk->used_count - count;
    chunk->used_count = count;
    note_change(space, chunk);
}

static void note_lock(struct space *space, struct chunk *lock, bool added)
{
    struct chunk *subject = space_chunk(space, lock->record.subject);

    if (added) {
        list_append(&space->maintenance_locks, &lock->vacancy);
        subject->lock_count++;
    } else {
        list_remove(&space->maintenance_locks, &lock->vacancy);
        assert(subject->lock_count);
        subject->lock_count--;
    }
    note_vacancy(space, subject);
}

static bool record_valid(const struct space *space, const struct chunk_record *record)
{
    const struct chunk *subject = space_chunk(space, record->subject);

    return record->use <= CHUNK_MAINTENANCE && record->copies_asked <= COPIES_MAX &&
           record->owner_head <= HEAD_MAX &&
           (record->use != CHUNK_MAINTENANCE || (subject && subject->used)) &&
           placement_valid(&space->volume->disk_table, &record->placement, record->subject);
}

static int add_chunk(struct space *space, const struct chunk_record *record)
{
    if (record->use == CHUNK_GONE || (record->use == CHUNK_MAINTENANCE) != (record->subject != 0) ||
        table_find(&space->chunks, record->placement.chunk, 0) ||
        !slabs_hold(space->slabs, &record->placement))
        return -EBADMSG;
    struct chunk *chunk = memory_new(sizeof *chunk);

    chunk->record = *record;
    if (record->use == CHUNK_MAINTENANCE)
        note_lock(space, chunk, true);
    else
        chunk->used = memory_new(bitmap_bytes(space->chunk_blocks));
    if (record->use == CHUNK_METADATA) {
        chunk->taken = memory_new(bitmap_bytes(space->chunk_blocks));
        APPEND(space->metadata, space->metadata_count) = chunk;
    } else if (record->use == CHUNK_DATA) {
        space->data_blocks_free += space->chunk_blocks;
        space->data_count++;
    }
    table_add(&space->chunks, &chunk->entry, record->placement.chunk, 0);
    space->next_chunk = MAX(space->next_chunk, record->placement.chunk + 1);
    if (record->placement.stale)
        space->placement_changes++;
    note_change(space, chunk);
    return 0;
}

static int remove_chunk(struct space *space, struct chunk *chunk)
{
    if (chunk->record.use == CHUNK_METADATA || chunk->used_count || chunk->lock_count)
        return -EBADMSG;
    slabs_release(space->slabs, &chunk->record.placement);
    if (chunk->record.placement.copies)
        space->placement_changes++;
    if (chunk->record.use == CHUNK_MAINTENANCE) {
        note_lock(space, chunk, false);
    } else {
        space->data_blocks_free -= space->chunk_blocks;
        space->data_count--;
    }
    chunk->record.use = CHUNK_GONE;
    note_change(space, chunk);
    return 0;
}

int space_apply(struct space *space, const struct chunk_record *record)
{
    struct chunk *chunk = space_chunk(space, record->placement.chunk);

    if (!record_valid(space, record))
        return -EBADMSG;
    if (!chunk)
        return add_chunk(space, record);
    if (record->use == CHUNK_GONE)
        return remove_chunk(space, chunk);
    if (record->use != chunk->record.use || record->subject != chunk->record.subject ||
        record->copies_asked != chunk->record.copies_asked)
        return -EBADMSG;
    if (memcmp(&record->placement, &chunk->record.placement, sizeof record->placement) != 0) {
        slabs_release(space->slabs, &chunk->record.placement);
        if (!slabs_hold(space->slabs, &record->placement))
            return -EBADMSG;
        space->placement_changes++;
    }
    chunk->record = *record;
    note_change(space, chunk);
    return 0;
}

unsigned space_copies_wanted(const struct disk_table *disk_table, const struct chunk_record *record)
{
    if (record->use == CHUNK_METADATA)
        return disk_table_metadata_copies(disk_table);
    return record->copies_asked ? MIN(record->copies_asked, disk_table_count_disks(disk_table, false))
                                : disk_table->data_copies;
}

bool space_encumbered(const struct space *space, const struct chunk *chunk, struct incarnation self)
{
    if (!chunk->lock_count)
        return false;
    list_for_each (struct chunk, lock, &space->maintenance_locks, vacancy) {
        if (lock->record.subject == chunk->record.placement.chunk && lock->record.owner_head &&
            !incarnation_equal(chunk_owner(lock), self))
            return true;
    }
    return false;
}

int space_load_bitmap(struct space *space, struct chunk *chunk, const uint8_t *bitmap, size_t size)
{
    if (!chunk->used || size != bitmap_bytes(space->chunk_blocks))
        return -EBADMSG;
    memcpy(chunk->used, bitmap, size);
    set_used_count(space, chunk, bitmap_count(bitmap, space->chunk_blocks));
    if (chunk->taken) {
        memcpy(chunk->taken, bitmap, size);
        chunk->taken_count = chunk->used_count;
    }
    return 0;
}

static uint32_t *extra_references_of(const struct space *space, struct chunk *chunk)
{
    if (!chunk->extra_references)
        chunk->extra_references = memory_new(space->chunk_blocks * sizeof *chunk->extra_references);
    return chunk->extra_references;
}

int space_load_references(struct space *space, struct chunk *chunk, uint64_t first,
                          const void *extra_references, size_t size)
{
    if (first >= space->chunk_blocks ||
        size > (space->chunk_blocks - first) * sizeof *chunk->extra_references)
        return -EBADMSG;
    memcpy(extra_references_of(space, chunk) + first, extra_references, size);
    return 0;
}

void space_saved(struct space *space, struct chunk *chunk)
{
    list_remove(&space->changed, &chunk->change);
    if (chunk->record.use == CHUNK_GONE)
        chunk_free(space, chunk);
}

uint32_t space_references(const struct space *space, struct block_address address)
{
    const struct chunk *chunk = space_chunk(space, address.chunk);

    if (!chunk || !chunk->used || address.block >= space->chunk_blocks ||
        !bitmap_test(chunk->used, address.block))
        return 0;
    return 1 + (chunk->extra_references ? chunk->extra_references[address.block] : 0);
}

/* A pointer to nowhere is damage. It stays for the checker to find, and its file can still be deleted. */
static struct chunk *chunk_around(const struct space *space, struct block_address address, uint32_t blocks)
{
    struct chunk *chunk = space_chunk(space, address.chunk);

    if (chunk && chunk->used && (uint64_t)address.block + blocks <= space->chunk_blocks)
        return chunk;
    log_error("block %u of chunk %u is not in the volume; run \"lernas fs check\"", address.block,
              address.chunk);
    return NULL;
}

void space_hold(struct space *space, struct block_address address, uint32_t blocks)
{
    struct chunk *chunk = chunk_around(space, address, blocks);
    uint32_t gained = 0;

    if (!chunk)
        return;
    for (uint32_t block = address.block; block < address.block + blocks; block++) {
        if (bitmap_test(chunk->used, block)) {
            extra_references_of(space, chunk)[block]++;
        } else {
            bitmap_set(chunk->used, block);
            gained++;
        }
    }
    set_used_count(space, chunk, chunk->used_count + gained);
}

void space_release(struct space *space, struct block_address address, uint32_t blocks)
{
    struct chunk *chunk = chunk_around(space, address, blocks);
    uint32_t freed = 0;

    if (!chunk)
        return;
    for (uint32_t block = address.block; block < address.block + blocks; block++) {
        if (chunk->extra_references && chunk->extra_references[block]) {
            chunk->extra_references[block]--;
        } else if (bitmap_test(chunk->used, block)) {
            bitmap_clear(chunk->used, block);
            freed++;
        }
    }
    chunk->freed_count += freed;
    set_used_count(space, chunk, chunk->used_count - freed);
}

void space_take_node(struct space *space, struct block_address address)
{
    struct chunk *chunk = space_chunk(space, address.chunk);

    for (uint32_t i = 0; i < NODE_BLOCKS; i++)
        bitmap_set(chunk->taken, address.block + i);
    chunk->taken_count += NODE_BLOCKS;
    chunk->nodes_placed++;
}

void space_release_node(struct space *space, struct block_address address)
{
    uint32_t references = space_references(space, address);

    if (references)
        space_release(space, address, NODE_BLOCKS);
    if (references <= 1)
        APPEND(space->retired, space->retired_count) = address;
}

void space_reuse_nodes(struct space *space, const struct block_address *addresses, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct chunk *chunk = space_chunk(space, addresses[i].chunk);

        for (uint32_t j = 0; j < NODE_BLOCKS; j++)
            bitmap_clear(chunk->taken, addresses[i].block + j);
        chunk->taken_count -= NODE_BLOCKS;
    }
}
