/* The store's dear invariants: every total and list in memory is worked out anew, and compared. */
#include "store/internal.h"

#include <assert.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"

/* REFS2. */
static void verify_references(const struct references *references)
{
    assert(references->used_count == bitmap_count(references->used, references->blocks));
    for (size_t i = 0; i < references->run_count; i++) {
        const struct block_run *run = &references->shared[i];

        assert(run->count && run->start < run->end);
        assert(bitmap_next_clear(references->used, run->start, run->end) == run->end);
        assert(!i || run[-1].end < run->start || (run[-1].end == run->start && run[-1].count != run->count));
    }
}

/* SPACE4 and SPACE5. */
static void verify_held(const struct space *space, const struct chunk *chunk)
{
    uint32_t slots = space->chunk_blocks / NODE_BLOCKS;

    assert(chunk->held_count == (chunk->held ? bitmap_count(chunk->held, slots) : 0));
    assert(chunk->map_count == (chunk->map_nodes ? bitmap_count(chunk->map_nodes, slots) : 0));
    assert(!chunk->map_count || list_holds(&space->listed, &chunk->listing));
    for (uint32_t slot = 0; chunk->held_count && slot < slots; slot++) {
        bool held = bitmap_test(chunk->held, slot);

        assert(held || !chunk->map_count || !bitmap_test(chunk->map_nodes, slot));
        assert(!held || !chunk->loaded || !bitmap_test(chunk->references.used, (size_t)slot * NODE_BLOCKS));
    }
}

static void verify_loaded(const struct space *space, const struct chunk *chunk)
{
    bool resident = chunk->record.owner_head || chunk->lock_count || chunk_is_lock(chunk);

    assert(chunk_number(chunk) <= space->highest_chunk && !chunk->deferred_count);
    assert(chunk->sets == chunk_sets(chunk));                            /* SPACE1 */
    assert(resident == list_holds(&space->resident, &chunk->residence)); /* SPACE6 */
    if (chunk_is_lock(chunk)) {
        assert(space_peek(space, chunk->record.subject));
        return;
    }
    verify_references(&chunk->references);
    assert(chunk->record.use != CHUNK_METADATA || chunk->free_slots == chunk_count_free_slots(chunk));
}

/* The totals are of the chunks on the disks too, so `fs check` compares those. */
static void verify_chunks(const struct space *space)
{
    size_t lock_count = 0;
    size_t locks_on_chunks = 0;
    size_t bytes = 0;
    uint64_t held_nodes = 0;

    table_for_each (struct chunk, chunk, &space->chunks) {
        verify_held(space, chunk);
        held_nodes += chunk->held_count;
        locks_on_chunks += chunk->lock_count;
        bytes += chunk->bytes;
        if (!chunk->loaded || chunk->record.use == CHUNK_GONE)
            continue;
        verify_loaded(space, chunk);
        if (chunk_is_lock(chunk))
            lock_count++;
    }
    assert(held_nodes == space->held_nodes && bytes == space->bytes);
    assert(lock_count == space->lock_count && lock_count == locks_on_chunks);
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

        if (!chunk->loaded || chunk->record.use == CHUNK_GONE)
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
