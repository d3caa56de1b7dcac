/* The store's dear invariants: every total and list in memory is worked out anew, and compared. */
#include "store/internal.h"

#include <assert.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"

/* SPACE1 and SPACE2. */
static void verify_counts(const struct space *space, const struct chunk *chunk)
{
    assert(chunk->used_count == bitmap_count(chunk->used, space->chunk_blocks));
    if (chunk->extra_references) {
        for (uint32_t block = 0; block < space->chunk_blocks; block++)
            assert(!chunk->extra_references[block] || bitmap_test(chunk->used, block));
    }
    if (chunk->record.use != CHUNK_METADATA)
        return;
    assert(chunk->taken_count == bitmap_count(chunk->taken, space->chunk_blocks));
    for (size_t i = 0; i < bitmap_bytes(space->chunk_blocks); i++)
        assert(!(chunk->used[i] & ~chunk->taken[i]));
}

/* GRANT1: a chunk that has an owner or a maintenance lock is not on offer. */
static void verify_vacancy(const struct space *space, const struct chunk *chunk)
{
    bool vacant = chunk->record.use == CHUNK_DATA && !chunk->record.owner_head && !chunk->lock_count &&
                  chunk->used_count + SPARE_BLOCKS < space->chunk_blocks;

    assert(vacant == list_holds(&space->vacant[chunk->record.copies_asked], &chunk->vacancy));
}

static void verify_chunks(const struct space *space)
{
    size_t data_count = 0;
    size_t metadata_count = 0;
    size_t lock_count = 0;
    size_t locks_on_chunks = 0;
    uint64_t data_blocks_free = 0;

    table_for_each (struct chunk, chunk, &space->chunks) {
        assert(chunk->record.placement.chunk < space->next_chunk);
        if (chunk->record.use == CHUNK_GONE)
            continue;
        if (chunk->record.use == CHUNK_MAINTENANCE) {
            const struct chunk *subject = space_chunk(space, chunk->record.subject);

            assert(subject && subject->lock_count);
            lock_count++;
            continue;
        }
        verify_counts(space, chunk);
        verify_vacancy(space, chunk);
        locks_on_chunks += chunk->lock_count;
        if (chunk->record.use == CHUNK_DATA) {
            data_count++;
            data_blocks_free += space->chunk_blocks - chunk->used_count;
        } else {
            metadata_count++;
        }
    }
    assert(data_count == space->data_count && data_blocks_free == space->data_blocks_free);
    assert(metadata_count == space->metadata_count);
    assert(lock_count == space->maintenance_locks.count && lock_count == locks_on_chunks);
}

static void mark_slab(const struct disk_table *disk_table, uint8_t *seen[DISK_MAX], uint32_t slab)
{
    unsigned disk = slab_disk(slab);
    uint32_t slab_count = disk_table->disks[disk].slab_count;

    /* A disk leaves the disk table by the ledger's change, which the store may learn of later. */
    if (slab_index(slab) >= slab_count)
        return;
    if (!seen[disk])
        seen[disk] = memory_new(bitmap_bytes(slab_count));
    assert(!bitmap_test(seen[disk], slab_index(slab)));
    bitmap_set(seen[disk], slab_index(slab));
}

/* No slab is in two rows of the chunk table. With GRANT1, that puts no block of a disk in two grants. */
static void verify_slabs(const struct space *space)
{
    uint8_t *seen[DISK_MAX] = {0};

    table_for_each (struct chunk, chunk, &space->chunks) {
        const struct placement *placement = &chunk->record.placement;

        if (chunk->record.use == CHUNK_GONE)
            continue;
        for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
            uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];

            if (slab != NO_SLAB)
                mark_slab(&space->volume->disk_table, seen, slab);
        }
    }
    for (unsigned disk = 0; disk < DISK_MAX; disk++)
        free(seen[disk]);
}

/* JOURNAL4. */
static void verify_journal(const struct store *store)
{
    const struct journal *journal = &store->journal;

    assert(journal->durable <= journal->appended);
    assert(journal->tail <= journal->next.position);
    assert(journal->next.position - journal->tail <= store->volume->geometry.journal_bytes);
}

void store_verify(const struct store *store)
{
    /* STORE1: only a transaction has changes that the journal lacks. */
    assert(mutex_held(&store->lock) || (!store->undo_count && !store->record.size));
    verify_chunks(&store->space);
    verify_slabs(&store->space);
    verify_journal(store);
}
