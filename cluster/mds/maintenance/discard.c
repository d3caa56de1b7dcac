#include "mds/maintenance/discard.h"

#include "base/bitmap.h"
#include "mds/core/reaper.h"
#include "mds/core/server.h"
#include "mds/maintenance/maintenance.h"

/* Freed blocks wait for a lull, but not for ever. A chunk is worth it once such a part of it has been freed.
 */
#define LULL (2 * SECOND)
#define LULL_PATIENCE (60 * SECOND)
enum { FREED_FRACTION = 8, RUN_FRACTION = 32 };

static void discard(struct mds *mds, const struct placement *placement, const uint8_t *used)
{
    struct volume *volume = mds->setup.volume;
    struct transfer transfer = {0};

    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];
        struct range run = {0};

        while (slab != NO_SLAB &&
               !range_empty(run = volume_slab_run(volume, used, false, i % COLUMNS, (uint32_t)run.end))) {
            if ((run.end - run.start) * RUN_FRACTION >= slab_blocks(&volume->geometry))
                volume_slab_io(volume, &transfer, DISK_DISCARD, slab, (uint32_t)run.start, NULL,
                               (uint32_t)(run.end - run.start));
        }
    }
    transfer_wait(&transfer);
}

static bool is_remnant(const struct mds *mds, const struct chunk *lock)
{
    return lock && store_remnant_free(mds->store, lock);
}

static bool is_worth_discarding(const struct mds *mds, const struct chunk *chunk)
{
    return chunk && chunk->used && !chunk->record.owner_head && !chunk->lock_count && chunk->freed_count &&
           (!chunk->used_count ||
            chunk->freed_count >= store_space(mds->store)->chunk_blocks / FREED_FRACTION);
}

static void sweep_one(struct mds *mds, uint32_t number)
{
    struct store *store = mds->store;
    uint8_t used[CHUNK_BLOCKS_MAX / 8] = {0};
    const struct chunk *lock = NULL;

    maintenance_begin_chunk_work(mds);
    store_begin(store);
    const struct chunk *chunk = space_chunk(store_space(store), number);

    if (chunk && !chunk->used && is_remnant(mds, chunk)) {
        store_take_remnant(store, lock = chunk);
    } else if (is_worth_discarding(mds, chunk)) {
        memcpy(used, chunk->used, bitmap_bytes(store_space(store)->chunk_blocks));
        store_note_discarded(store, chunk);
        lock = store_lock_chunk(store, chunk, NULL);
    }
    store_end(store, 0);
    if (lock) {
        store_wait(store, store_latest(store));
        discard(mds, &chunk->record.placement, used);
        maintenance_unlock_chunk(mds, lock);
    }
    maintenance_end_chunk_work(mds);
}

/* Slabs that held tree nodes wait for a checkpoint: until there is a new root, a successor would look for the
 * nodes there. */
static void discard_all(struct mds *mds, bool freed_blocks)
{
    const struct space *space = store_space(mds->store);
    uint32_t *numbers = NULL;
    size_t count = 0;
    bool held_nodes = false;

    list_for_each (struct chunk, lock, &space->maintenance_locks, vacancy) {
        if (is_remnant(mds, lock)) {
            APPEND(numbers, count) = lock->record.placement.chunk;
            held_nodes |= space_chunk(space, lock->record.subject)->record.use == CHUNK_METADATA;
        }
    }
    for (unsigned copies = 0; freed_blocks && copies <= COPIES_MAX; copies++) {
        list_for_each (struct chunk, chunk, &space->vacant[copies], vacancy) {
            if (is_worth_discarding(mds, chunk))
                APPEND(numbers, count) = chunk->record.placement.chunk;
        }
    }
    if (held_nodes)
        store_checkpoint(mds->store);
    for (size_t i = 0; i < count && !mds->stopping; i++)
        sweep_one(mds, numbers[i]);
    if (count)
        reaper_call(mds);
    free(numbers);
}

void discard_worker_run(void *argument)
{
    struct mds *mds = argument;
    uint64_t discarded_at = clock_now();

    for (uint64_t seen = NEVER; maintenance_rest(mds, &seen, SECOND);) {
        bool due = clock_now() >= discarded_at + (maintenance_idle(mds, LULL) ? LULL : LULL_PATIENCE);

        discard_all(mds, due);
        discarded_at = due ? clock_now() : discarded_at;
    }
}
