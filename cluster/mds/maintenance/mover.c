#include "mds/maintenance/mover.h"

#include <errno.h>

#include "base/bitmap.h"
#include "mds/core/outbox.h"
#include "mds/core/server.h"
#include "mds/maintenance/copier.h"
#include "mds/maintenance/jobs.h"
#include "mds/maintenance/maintenance.h"

enum { CHUNKS_PER_BREATH = 256 };

struct candidate {
    uint32_t chunk;
    unsigned urgency; /* the lowest goes first */
};

struct survey {
    struct candidate *candidates;
    size_t count;
    uint64_t bytes;
    bool stuck; /* a chosen chunk cannot be moved */
};

/* Data may not take the room that is kept for metadata. */
static bool spares_reserve(struct mds *mds, const struct move *move)
{
    struct slabs *slabs = store_space(mds->store)->slabs;
    unsigned copies = disk_table_metadata_copies(disk_table_of(mds));
    uint64_t before = slabs_room(slabs, copies);
    struct placement fresh = placement_part(move->placement, move->fresh);

    slabs_hold(slabs, &fresh);
    bool fits =
        slabs_room(slabs, copies) == before || store_reserve_fits(mds->store, slabs, disk_table_of(mds));

    slabs_release(slabs, &fresh);
    return fits;
}

static uint32_t slabs_given_up(const struct mds *mds, const struct chunk *chunk, const struct move *move)
{
    const struct placement *old = &chunk->record.placement;

    return placement_left(old, &move->placement) & ~placement_dropped(disk_table_of(mds), old);
}

/* A column that only dropped disks have stays on them. With force, the disk that is leaving gives way to a
 * slab that is not filled: a stale one, unless no other copy could ever return. */
static void leave_column(const struct placement *old, unsigned column, const struct move_goal *goal,
                         struct move *move)
{
    uint32_t mask = slabs_of_column(column);
    uint32_t leaving = goal->forces ? placement_on_disk(old, goal->disk) & mask : 0;
    bool may_return = mask & (slab_bit(old->copies, 0) - 1) & ~old->stale & ~leaving;
    uint32_t spare = NO_SLAB;

    for (unsigned copy = 0; copy < old->copies; copy++) {
        spare = move->fresh & slab_bit(copy, column) ? move->placement.slabs[copy][column] : spare;
        move->placement.slabs[copy][column] = old->slabs[copy][column];
    }
    move->fresh &= ~mask;
    move->fill &= ~mask;
    move->placement.stale = (move->placement.stale & ~mask) | (old->stale & mask);
    if (!leaving || spare == NO_SLAB)
        return;
    unsigned copy = (unsigned)__builtin_ctz(leaving) / COLUMNS;

    move->placement.slabs[copy][column] = spare;
    move->fresh |= slab_bit(copy, column);
    move->placement.stale =
        (move->placement.stale & ~slab_bit(copy, column)) | (may_return ? slab_bit(copy, column) : 0);
}

static bool plan(struct mds *mds, const struct chunk *chunk, const struct move_goal *goal, struct move *move)
{
    const struct placement *old = &chunk->record.placement;
    uint32_t usable = placement_usable(disk_table_of(mds), old);

    if (!slabs_improve(store_space(mds->store)->slabs, old,
                       space_copies_wanted(disk_table_of(mds), &chunk->record), goal->balances, move))
        return false;
    if (!placement_fewest(usable) && (chunk->used_count || chunk->record.use == CHUNK_METADATA)) {
        if (chunk->record.use == CHUNK_METADATA || move->placement.copies != old->copies)
            return false;
        for (unsigned column = 0; column < COLUMNS; column++) {
            if (!(usable & slabs_of_column(column)))
                leave_column(old, column, goal, move);
        }
        if (!(move->fill | move->fresh))
            return false;
    }
    return chunk->record.use == CHUNK_METADATA ||
           __builtin_popcount(move->fresh) <= __builtin_popcount(slabs_given_up(mds, chunk, move)) ||
           spares_reserve(mds, move);
}

static uint64_t bytes_to_copy(const struct chunk *chunk, const struct move *move)
{
    uint64_t blocks = chunk->record.use == CHUNK_METADATA ? chunk->taken_count : chunk->used_count;

    return blocks * BLOCK_BYTES * (unsigned)__builtin_popcount(move->fill) / COLUMNS;
}

static int compare_candidates(const void *first, const void *second)
{
    const struct candidate *a = first;
    const struct candidate *b = second;

    return a->urgency != b->urgency ? ORDER_OF(a->urgency, b->urgency) : ORDER_OF(a->chunk, b->chunk);
}

/* Those with the fewest copies come first, and among them the metadata. */
static struct survey take_survey(struct mds *mds, const struct move_goal *goal,
                                 const struct ranges *passed_over, size_t enough)
{
    const struct space *space = store_space(mds->store);
    struct survey survey = {.candidates =
                                memory_new((space->chunks.entries.count + 1) * sizeof *survey.candidates)};
    size_t listed = 0;
    struct move move;

    table_for_each (struct chunk, chunk, &space->chunks)
        survey.candidates[listed++].chunk = chunk->record.placement.chunk;
    for (size_t i = 0; i < listed && survey.count < enough && !mds->stopping; i++) {
        if (i % CHUNKS_PER_BREATH == CHUNKS_PER_BREATH - 1)
            fiber_yield();
        uint32_t number = survey.candidates[i].chunk;
        const struct chunk *chunk = space_chunk(space, number);

        if (!chunk || !chunk->used || ranges_cover(passed_over, range_of(number)) ||
            !goal->chooses(mds, chunk, goal))
            continue;
        if (!plan(mds, chunk, goal, &move)) {
            survey.stuck = true;
            continue;
        }
        unsigned fewest = placement_fewest(placement_usable(disk_table_of(mds), &chunk->record.placement));

        survey.candidates[survey.count++] =
            (struct candidate){number, 2 * fewest + (chunk->record.use == CHUNK_DATA ? 1 : 0)};
        survey.bytes += bytes_to_copy(chunk, &move);
    }
    qsort(survey.candidates, survey.count, sizeof *survey.candidates, compare_candidates);
    return survey;
}

bool mover_has_work(struct mds *mds, const struct move_goal *goal)
{
    struct survey survey = take_survey(mds, goal, &(struct ranges){0}, 1);

    free(survey.candidates);
    return survey.count;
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

/* Within a transaction. NULL if the chunk is not to be moved now. */
static const struct chunk *prepare(struct mds *mds, const struct chunk *chunk, const struct move_goal *goal,
                                   struct copying *copying)
{
    if (!goal->chooses(mds, chunk, goal) || !plan(mds, chunk, goal, &copying->move) ||
        in_use_by_head(mds, chunk))
        return NULL;
    copying->from = chunk->record.placement;
    copying->tolerant = goal->forces || !(slabs_given_up(mds, chunk, &copying->move) & ~copying->from.stale);
    memcpy(copying->blocks, chunk->taken ? chunk->taken : chunk->used,
           bitmap_bytes(store_space(mds->store)->chunk_blocks));
    return store_lock_chunk(mds->store, chunk, &copying->move);
}

/* Called with `chunk_work` held. Checkpoints are held off while nodes are copied, but one may slip in before
 * the move is recorded. */
static int move_chunk(struct mds *mds, uint32_t number, const struct move_goal *goal, uint64_t *bytes)
{
    struct store *store = mds->store;
    struct copying copying = {.volume = mds->setup.volume};

    store_begin(store);
    const struct chunk *chunk = space_chunk(store_space(store), number);
    bool holds_nodes = chunk && chunk->record.use == CHUNK_METADATA;

    if (holds_nodes)
        store_hold_checkpoints(store);
    const struct chunk *lock = chunk ? prepare(mds, chunk, goal, &copying) : NULL;
    uint64_t generation = disk_table_generation(disk_table_of(mds));
    uint32_t nodes_placed = lock ? chunk->nodes_placed : 0;

    *bytes = lock ? bytes_to_copy(chunk, &copying.move) : 0;
    store_end(store, 0);
    if (lock)
        store_wait(store, store_latest(store));
    int error =
        lock && generation == disk_table_generation(disk_table_of(mds)) ? copier_run(&copying) : -EAGAIN;

    if (holds_nodes)
        store_release_checkpoints(store);
    if (!lock)
        return error;
    store_begin(store);
    if (generation != disk_table_generation(disk_table_of(mds)) || nodes_placed != chunk->nodes_placed ||
        memcmp(&copying.from, &chunk->record.placement, sizeof copying.from) != 0)
        error = -EAGAIN;
    if (error)
        store_unlock_chunk(store, lock);
    else
        store_finish_move(store, lock, &copying.move.placement);
    store_end(store, 0);
    maintenance_call(mds);
    return error;
}

/* Returns whether it has moved any, or -ECANCELED. A new disk table calls for a new survey. */
static int move_all(struct job *job, const struct move_goal *goal, const struct survey *survey,
                    struct ranges *unreadable)
{
    struct mds *mds = job->mds;
    uint64_t generation = disk_table_generation(disk_table_of(mds));
    bool moved = false;

    for (size_t i = 0; i < survey->count && generation == disk_table_generation(disk_table_of(mds)); i++) {
        uint64_t bytes;

        maintenance_begin_chunk_work(mds);
        int error = move_chunk(mds, survey->candidates[i].chunk, goal, &bytes);

        maintenance_end_chunk_work(mds);
        if (error == -EIO)
            ranges_add(unreadable, range_of(survey->candidates[i].chunk));
        moved |= !error;
        if (!job_yield(job, error ? 0 : bytes))
            return -ECANCELED;
    }
    return moved || generation != disk_table_generation(disk_table_of(mds));
}

int mover_run(struct job *job, const struct move_goal *goal)
{
    struct ranges unreadable = {0};
    int result = 1;

    while (result > 0) {
        struct survey survey = take_survey(job->mds, goal, &unreadable, SIZE_MAX);

        job->record.bytes_total = job->record.bytes_done + survey.bytes;
        result = job->mds->stopping ? -ECANCELED : move_all(job, goal, &survey, &unreadable);
        if (!result && (survey.count || (survey.stuck && goal->insists))) {
            const char *why = survey.count ? NULL : "it waits for room, or for a disk that has failed";

            result = job_wait(job, why) ? 1 : -ECANCELED;
        }
        free(survey.candidates);
    }
    if (!result && unreadable.count)
        result = job_fail(job, -EIO,
                          "some blocks cannot be read on any copy; scrub the volume to learn their files");
    ranges_clear(&unreadable);
    return result;
}

static bool is_dispensable(const struct chunk *chunk)
{
    return chunk->record.use == CHUNK_GONE ||
           (chunk->record.use != CHUNK_METADATA && !chunk->used_count && !chunk->record.owner_head);
}

static const char *try_placing(struct mds *mds, const struct disk_table *disk_table,
                               const struct move_goal *goal, struct slabs *slabs, const struct chunk *chunk)
{
    unsigned copies = space_copies_wanted(disk_table, &chunk->record);
    struct move move;

    if (chunk->record.copies_asked && copies < space_copies_wanted(disk_table_of(mds), &chunk->record))
        return "a share has more copies of its files than disks would be left";
    if (chunk_lost(disk_table, chunk) && !goal->forces)
        return "some data is only on a disk that has failed; bring that back, or remove it by force, with "
               "--lose-data";
    bool moves = slabs_improve(slabs, &chunk->record.placement, copies, false, &move);

    if (!move.settled)
        return "the disks that work have too little room";
    if (moves) {
        slabs_release(slabs, &chunk->record.placement);
        slabs_hold(slabs, &move.placement);
    }
    return NULL;
}

const char *mover_obstacle(struct mds *mds, const struct disk_table *disk_table, const struct move_goal *goal)
{
    const struct space *space = store_space(mds->store);
    struct slabs *slabs = slabs_new(disk_table);
    const char *obstacle = NULL;
    unsigned seen = 0;

    table_for_each (struct chunk, chunk, &space->chunks) {
        if (!is_dispensable(chunk))
            slabs_hold(slabs, &chunk->record.placement);
    }
    table_for_each (struct chunk, chunk, &space->chunks) {
        bool affected =
            chunk->used && !is_dispensable(chunk) &&
            (goal->chooses(mds, chunk, goal) || space_copies_wanted(disk_table, &chunk->record) !=
                                                    space_copies_wanted(disk_table_of(mds), &chunk->record));

        if (affected && (obstacle = try_placing(mds, disk_table, goal, slabs, chunk)))
            break;
        if (++seen % CHUNKS_PER_BREATH == 0)
            store_yield(mds->store);
    }
    if (!obstacle &&
        slabs_room(slabs, disk_table_metadata_copies(disk_table)) <
            slabs_room(space->slabs, disk_table_metadata_copies(disk_table_of(mds))) &&
        !store_reserve_fits(mds->store, slabs, disk_table))
        obstacle = "too little room would be left for metadata";
    slabs_free(slabs);
    return obstacle;
}
