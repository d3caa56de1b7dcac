#include "mds/maintenance/move_plan.h"

#include <stdlib.h>

#include "mds/maintenance/maintenance.h"
#include "store/chunks.h"
#include "store/grants.h"

bool chunk_lost(const struct disk_table *disk_table, const struct chunk *chunk)
{
    uint32_t usable = placement_usable(disk_table, &chunk->record.placement);

    for (unsigned column = 0; column < COLUMNS && chunk->references.used_count; column++) {
        bool derivable = chunk->coding && bits_count(group_usable(disk_table, &chunk->coding->group,
                                                                  column)) >= chunk->coding->group.data_count;

        if (!(usable & slabs_of_column(column)) && !derivable)
            return true;
    }
    return false;
}

unsigned chunk_margin(const struct disk_table *disk_table, const struct chunk *chunk)
{
    if (!chunk->coding)
        return placement_fewest(placement_usable(disk_table, &chunk->record.placement));
    unsigned usable = group_fewest(disk_table, &chunk->coding->group) + 1;

    return usable - MIN(usable, chunk->coding->group.data_count);
}

bool chunk_degraded(const struct disk_table *disk_table, const struct chunk *chunk)
{
    return chunk_margin(disk_table, chunk) <
           (chunk->coding ? chunk->coding->group.parity_count + 1U : chunk->record.placement.copies);
}

bool chunk_on_disk(const struct chunk *chunk, unsigned disk)
{
    return chunk->coding ? group_on_disk(&chunk->coding->group, disk)
                         : placement_on_disk(&chunk->record.placement, disk) != 0;
}

/* Data may not take the room that is kept for metadata. */
static bool spares_reserve(struct mds *mds, const struct move *move)
{
    struct slabs *slabs = store_space(mds->store)->slabs.counts;
    unsigned copies = disk_table_metadata_copies(disk_table_of(mds));
    uint64_t before = slabs_room(slabs, copies);
    struct placement fresh = placement_part(move->placement, move->fresh);

    slabs_hold(slabs, &fresh);
    bool fits =
        slabs_room(slabs, copies) == before || store_reserve_fits(mds->store, slabs, disk_table_of(mds));

    slabs_release(slabs, &fresh);
    return fits;
}

uint32_t move_gives_up(const struct mds *mds, const struct chunk *chunk, const struct move *move)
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

bool move_plan(struct mds *mds, const struct chunk *chunk, const struct move_goal *goal, struct move *move)
{
    const struct placement *old = &chunk->record.placement;
    uint32_t usable = placement_usable(disk_table_of(mds), old);

    if (!slabs_improve(store_space(mds->store)->slabs.counts, old,
                       chunk_copies_wanted(disk_table_of(mds), &chunk->record), goal->balances, move))
        return false;
    if (!placement_fewest(usable) && (chunk->references.used_count || chunk->record.use == CHUNK_METADATA)) {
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
           __builtin_popcount(move->fresh) <= __builtin_popcount(move_gives_up(mds, chunk, move)) ||
           spares_reserve(mds, move);
}

/* The volume as it would be. */
struct trial {
    struct mds *mds;
    const struct disk_table *disk_table;
    const struct move_goal *goal;
    struct slabs *slabs;
    const char *obstacle;
    bool stuck;
};

static bool is_dispensable(const struct chunk *chunk)
{
    return chunk->record.use != CHUNK_METADATA && !chunk->references.used_count &&
           !chunk->record.owner_head && !chunk->coding;
}

static void release_if_dispensable(void *context, const struct chunk *chunk)
{
    struct trial *trial = context;

    if (is_dispensable(chunk))
        slabs_release(trial->slabs, &chunk->record.placement);
}

static const char *const ONLY_ON_FAILED =
    "some data is only on a disk that has failed; bring that back, or remove it by force, with --lose-data";
static const char *const NO_ROOM = "the disks that work have too little room";

/* Only for a drain. Another of its disks may have failed too, and is replaced next. */
static const char *try_placing_group(const struct disk_table *disk_table, const struct move_goal *goal,
                                     struct slabs *slabs, const struct chunk *leader)
{
    const struct parity_group *group = &leader->coding->group;
    struct group_move move;

    if (!chunk_margin(disk_table, leader))
        return goal->forces ? NULL : ONLY_ON_FAILED;
    slabs_improve_group(slabs, group, false, &move);
    if (group_on_disk(&move.group, goal->disk))
        return NO_ROOM;
    for (unsigned i = 0; i < group_size(group); i++) {
        struct placement from = group_placement(group, i);
        struct placement to = group_placement(&move.group, i);

        slabs_release(slabs, &from);
        slabs_hold(slabs, &to);
    }
    return NULL;
}

static const char *try_placing(struct mds *mds, const struct disk_table *disk_table,
                               const struct move_goal *goal, struct slabs *slabs, const struct chunk *chunk)
{
    unsigned copies = chunk_copies_wanted(disk_table, &chunk->record);
    struct move move;

    if (chunk->coding)
        return try_placing_group(disk_table, goal, slabs, chunk);
    if (chunk->record.copies_asked && copies < chunk_copies_wanted(disk_table_of(mds), &chunk->record))
        return "a share has more copies of its files than disks would be left";
    if (chunk_lost(disk_table, chunk) && !goal->forces)
        return ONLY_ON_FAILED;
    bool moves = slabs_improve(slabs, &chunk->record.placement, copies, false, &move);

    if (!move.settled)
        return NO_ROOM;
    if (moves) {
        slabs_release(slabs, &chunk->record.placement);
        slabs_hold(slabs, &move.placement);
    }
    return NULL;
}

static void try_chunk(void *context, const struct chunk *chunk)
{
    struct trial *trial = context;
    struct mds *mds = trial->mds;

    if (trial->stuck || !chunk_movable(chunk) || is_dispensable(chunk) ||
        (!trial->goal->chooses(mds, chunk, trial->goal) &&
         chunk_copies_wanted(trial->disk_table, &chunk->record) ==
             chunk_copies_wanted(disk_table_of(mds), &chunk->record)))
        return;
    trial->obstacle = try_placing(mds, trial->disk_table, trial->goal, trial->slabs, chunk);
    trial->stuck = trial->obstacle;
}

const char *move_obstacle(struct mds *mds, const struct disk_table *disk_table, const struct move_goal *goal)
{
    const struct space *space = store_space(mds->store);

    store_settle_counts(mds->store);
    maintenance_let_finish(mds);
    struct trial trial = {mds, disk_table, goal, slabs_copy(space->slabs.counts, disk_table), NULL, false};

    list_for_each (struct chunk, chunk, &space->resident, residence) {
        if (chunk_is_lock(chunk))
            release_if_dispensable(&trial, chunk);
    }
    if (maintenance_scan(mds, SET_EMPTY, release_if_dispensable, &trial, NULL) ||
        maintenance_scan(mds, SET_ROWS, try_chunk, &trial, &trial.stuck))
        trial.obstacle = "the chunk table could not be read to its end";
    if (!trial.obstacle &&
        slabs_room(trial.slabs, disk_table_metadata_copies(disk_table)) <
            slabs_room(space->slabs.counts, disk_table_metadata_copies(disk_table_of(mds))) &&
        !store_reserve_fits(mds->store, trial.slabs, disk_table))
        trial.obstacle = "too little room would be left for metadata";
    free(trial.slabs);
    return trial.obstacle;
}
