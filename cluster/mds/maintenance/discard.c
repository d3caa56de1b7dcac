#include "mds/maintenance/discard.h"

#include "base/bitmap.h"
#include "mds/core/server.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/regroup.h"
#include "store/chunks.h"
#include "store/grants.h"
#include "store/maintenance_locks.h"

/* Freed blocks wait for a lull, but not for ever. */
#define LULL (2 * SECOND)
#define LULL_PATIENCE (60 * SECOND)
enum { RUN_FRACTION = 32, SWEEPS_AT_ONCE = 16 };

struct sweep {
    struct mds *mds;
    uint32_t row; /* a remnant, or the chunk itself */
    uint32_t chunk;
};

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

/* Within a transaction. NULL if there is nothing to discard now. */
static const struct chunk *lock_row(struct mds *mds, uint32_t number, uint8_t *used, bool *in_group)
{
    struct store *store = mds->store;
    const struct chunk *row = store_chunk(store, number);
    const struct chunk *lock = NULL;

    if (row && chunk_is_lock(row)) {
        if (!store_remnant_free(store, row))
            return NULL;
        store_take_remnant(store, row);
        return row;
    }
    if (store_missed(store) || (row && (row->record.owner_head || row->lock_count)))
        return NULL;
    if (row && row->coding) { /* PARITY1 */
        *in_group = true;
    } else if (row && (row->record.use == CHUNK_DATA || row->record.use == CHUNK_PARITY)) {
        memcpy(used, row->references.used, bitmap_bytes(row->references.blocks));
        store_lock_chunk(store, row, NULL, mds->setup.self, &lock);
    }
    if (!store_missed(store))
        store_note_discarded(store, number);
    return lock;
}

/* A chunk that was empty at its discard leaves the table. One that has become so since is discarded again. */
static void run_sweep(void *argument)
{
    struct sweep *sweep = argument;
    struct mds *mds = sweep->mds;
    struct store *store = mds->store;
    uint8_t used[CHUNK_BLOCKS_MAX / 8] = {0};
    const struct chunk *lock = NULL;
    bool in_group = false;

    maintenance_begin_chunk_work(mds, sweep->chunk);
    for (struct attempts attempts = {.in_passing = true}; store_attempt(store, &attempts);
         store_end(store, 0))
        lock = lock_row(mds, sweep->row, used, &in_group);
    if (lock) {
        const struct chunk *row = space_peek(store_space(store), sweep->row);

        store_wait(store, store_latest(store));
        discard(mds, &row->record.placement, used);
        store_begin(store);
        store_unlock_chunk(store, lock);
        if (sweep->row == sweep->chunk && !bitmap_count(used, CHUNK_BLOCKS_MAX))
            store_drop_if_empty(store, row);
        store_end(store, 0);
    }
    maintenance_end_chunk_work(mds, sweep->chunk);
    if (in_group)
        regroup_dissolve(mds, sweep->chunk, DISSOLVE_IF_EMPTY);
}

static void run_sweeps(struct mds *mds, struct sweep *sweeps, size_t count)
{
    struct wait_group fibers = {0};

    for (size_t done = 0; done < count && !mds->stopping; done += SWEEPS_AT_ONCE) {
        for (size_t i = done; i < MIN(done + SWEEPS_AT_ONCE, count); i++)
            fiber_start(&fibers, run_sweep, &sweeps[i]);
        wait_group_wait(&fibers);
    }
}

/* Slabs that held tree nodes wait for a checkpoint: until there is a new root, a successor would look for the
 * nodes there. */
void discard_remnants(struct mds *mds)
{
    const struct space *space = store_space(mds->store);
    struct sweep *sweeps = NULL;
    size_t count = 0;
    bool held_nodes = false;

    list_for_each (struct chunk, lock, &space->resident, residence) {
        if (chunk_is_lock(lock) && store_remnant_free(mds->store, lock)) {
            APPEND(sweeps, count) = (struct sweep){mds, chunk_number(lock), lock->record.subject};
            held_nodes |= space_peek(space, lock->record.subject)->record.use == CHUNK_METADATA;
        }
    }
    if (held_nodes)
        store_checkpoint(mds->store);
    run_sweeps(mds, sweeps, count);
    free(sweeps);
}

/* There may be millions, so remnants get their turn in between. While clients are busy it takes one chunk at
 * a time. */
static void discard_freed(struct mds *mds)
{
    struct sweep sweeps[SWEEPS_AT_ONCE];
    int error = 0;

    for (uint64_t number = 0; !error && !mds->stopping; discard_remnants(mds)) {
        size_t count_max = maintenance_idle(mds, LULL) ? SWEEPS_AT_ONCE : 1;
        size_t count = 0;

        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts); store_end(mds->store, 0)) {
            for (; count < count_max && (error = store_next_in_set(mds->store, SET_FREED, &number)) == 0;
                 number++)
                sweeps[count++] = (struct sweep){mds, (uint32_t)number, (uint32_t)number};
        }
        run_sweeps(mds, sweeps, count);
    }
}

void discard_worker_run(void *argument)
{
    struct mds *mds = argument;
    uint64_t discarded_at = clock_now();

    for (uint64_t seen = NEVER; maintenance_rest(mds, &seen, SECOND);) {
        bool due = clock_now() >= discarded_at + (maintenance_idle(mds, LULL) ? LULL : LULL_PATIENCE);

        discard_remnants(mds);
        if (due)
            discard_freed(mds);
        discarded_at = due ? clock_now() : discarded_at;
    }
}
