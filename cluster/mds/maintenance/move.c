#include "mds/maintenance/move.h"

#include "base/bitmap.h"
#include "common/placement.h"
#include "mds/core/outbox.h"
#include "mds/core/tasks.h"
#include "mds/maintenance/copier.h"
#include "mds/maintenance/maintenance.h"
#include "store/chunks.h"
#include "store/maintenance_locks.h"

struct moving {
    struct mds *mds;
    struct session *worker;
    uint64_t connection; /* the worker's, when it was chosen */
    struct move move;
    struct placement from;
    uint32_t lock;
    uint64_t generation; /* of the disk table */
    uint32_t nodes_placed;
    bool holds_nodes;
    bool tolerant;
    uint64_t bytes;
    uint8_t blocks[CHUNK_BLOCKS_MAX / 8];
    uint8_t intact[CHUNK_BLOCKS_MAX / 8];
    uint8_t nodes[CHUNK_BLOCKS_MAX / 8];
};

uint64_t move_bytes(const struct chunk *chunk, const struct move *move)
{
    uint64_t blocks = chunk->references.used_count + (uint64_t)chunk->held_count * NODE_BLOCKS;

    return blocks * BLOCK_BYTES * (unsigned)__builtin_popcount(move->fill) / COLUMNS;
}

/* An owner that has been evicted commits nothing more. A living one is asked for the chunk. */
static bool in_use_by_head(struct mds *mds, const struct chunk *chunk)
{
    struct session *session = &mds->sessions[chunk->record.owner_head];

    if (chunk->record.use != CHUNK_DATA || !chunk->record.owner_head || session->state == SESSION_NONE ||
        session->incarnation.life > chunk->record.owner_life)
        return false;
    if (session->channel)
        session_post(session,
                     &(wire_downward){.kind = DOWN_VACATE, .as.chunk = chunk->record.placement.chunk});
    return true;
}

static void note_blocks(struct moving *moving, const struct chunk *chunk)
{
    chunk_blocks_needed(chunk, moving->blocks);
    for (size_t i = 0; i < bitmap_bytes(chunk->references.blocks); i++) {
        uint8_t data = moving->holds_nodes ? 0 : moving->blocks[i];

        data |= chunk->file_data ? chunk->file_data[i] : 0;
        moving->intact[i] = chunk->intact ? chunk->intact[i] & data : 0;
        moving->nodes[i] = moving->blocks[i] & ~data;
    }
}

/* Within a transaction. No checkpoint writes to a metadata chunk while it is copied. */
static int lock_chunk(struct moving *moving, uint32_t number, const struct move_goal *goal)
{
    struct mds *mds = moving->mds;
    const struct chunk *chunk = store_chunk(mds->store, number);
    const struct chunk *lock;

    if (!chunk || chunk->coding || !chunk_movable(chunk) || !goal->chooses(mds, chunk, goal) ||
        !move_plan(mds, chunk, goal, &moving->move) || in_use_by_head(mds, chunk))
        return -EAGAIN;
    moving->generation = disk_table_generation(disk_table_of(mds));
    moving->holds_nodes = chunk->record.use == CHUNK_METADATA;
    if (moving->holds_nodes || (moving->worker && !tasks_accepted(moving->worker)))
        moving->worker = NULL;
    moving->connection = moving->worker ? moving->worker->connection : 0;
    moving->tolerant =
        goal->forces || !(move_gives_up(mds, chunk, &moving->move) & ~chunk->record.placement.stale);
    if (store_lock_chunk(mds->store, chunk, &moving->move,
                         moving->worker ? moving->worker->incarnation : mds->setup.self, &lock))
        return -EAGAIN;
    if (moving->holds_nodes)
        store_hold_checkpoints(mds->store);
    moving->lock = chunk_number(lock);
    moving->from = chunk->record.placement;
    moving->nodes_placed = chunk->nodes_placed;
    moving->bytes = move_bytes(chunk, &moving->move);
    note_blocks(moving, chunk);
    return 0;
}

static int copy(struct moving *moving)
{
    struct mds *mds = moving->mds;
    struct volume *volume = mds->setup.volume;
    unsigned size = (unsigned)bitmap_bytes(volume->geometry.chunk_blocks);
    wire_work work = {WORK_COPY, .as.copying = {moving->lock,
                                                placement_to_wire(&moving->from),
                                                placement_to_wire(&moving->move.placement),
                                                moving->move.fresh,
                                                moving->move.fill,
                                                moving->tolerant,
                                                {size, (char *)moving->blocks},
                                                {size, (char *)moving->intact}}};
    wire_outcome outcome;

    if (moving->holds_nodes && moving->move.fill & ~moving->move.fresh)
        copier_find_broken_nodes(volume, &moving->from, moving->nodes, moving->intact);
    if (moving->generation != disk_table_generation(disk_table_of(mds)) ||
        (moving->worker &&
         (moving->worker->connection != moving->connection || !tasks_accepted(moving->worker))))
        return -EAGAIN;
    int error = task_run(mds, moving->worker, &work, &(struct pace){0}, &outcome);

    WIRE_FREE(wire_outcome, &outcome);
    return error;
}

/* Within a transaction. A checkpoint may have slipped in since the copying, and a hello may have ended the
 * lock. */
static int record_move(struct moving *moving, int error)
{
    struct store *store = moving->mds->store;
    const struct chunk *lock = space_peek(store_space(store), moving->lock);

    if (!lock)
        return -EAGAIN;
    const struct chunk *chunk = space_peek(store_space(store), lock->record.subject);

    if (moving->generation != disk_table_generation(disk_table_of(moving->mds)) ||
        moving->nodes_placed != chunk->nodes_placed ||
        memcmp(&moving->from, &chunk->record.placement, sizeof moving->from) != 0)
        error = -EAGAIN;
    if (error)
        store_unlock_chunk(store, lock);
    else
        store_finish_move(store, lock, &moving->move.placement);
    return error;
}

/* A head that has not answered may still be copying, so its lock stays (TASK2). */
int move_chunk(struct mds *mds, uint32_t number, const struct move_goal *goal, struct session *worker,
               uint64_t *bytes)
{
    struct store *store = mds->store;
    struct moving moving = {.mds = mds, .worker = worker};
    int error = 0;

    maintenance_begin_chunk_work(mds, number);
    for (struct attempts attempts = {.in_passing = true}; store_attempt(store, &attempts);
         store_end(store, 0))
        error = lock_chunk(&moving, number, goal);
    if (!error) {
        error = copy(&moving);
        if (moving.holds_nodes)
            store_release_checkpoints(store);
    }
    if (moving.lock && error != -ECONNRESET) {
        store_begin(store);
        error = record_move(&moving, error);
        store_end(store, 0);
        maintenance_call(mds);
    }
    maintenance_end_chunk_work(mds, number);
    *bytes = error ? 0 : moving.bytes;
    return error && error != -EIO ? -EAGAIN : error;
}
