#include "store/maintenance_locks.h"

#include "store/rows.h"

#include <assert.h>

int store_lock_chunk(struct store *store, const struct chunk *chunk, struct move *move,
                     struct incarnation writer, const struct chunk **lock)
{
    struct chunk_record record = {.use = CHUNK_MAINTENANCE,
                                  .owner_head = writer.head.number,
                                  .owner_life = writer.life,
                                  .subject = chunk_number(chunk)};
    int error = move ? slab_map_pick(&store->space.slabs, &move->placement, move->fresh) : 0;

    if (move)
        record.placement = placement_part(move->placement, move->fresh);
    *lock = NULL;
    if (!chunk_table_has_numbers(&store->space))
        return -ENOSPC;
    if (error || (error = chunk_table_next_number(&store->space, &record.placement.chunk)) ||
        (error = store_insist(store)))
        return error;
    rows_record(store, &record);
    struct chunk *added = space_peek(&store->space, record.placement.chunk);

    added->ours = incarnation_equal(writer, store->self);
    *lock = added;
    return 0;
}

void store_foresee_lock(struct store *store, struct move move)
{
    slab_map_pick(&store->space.slabs, &move.placement, move.fresh);
}

/* The lock lets go of the fresh slabs, the chunk takes them, and the lock takes those that it left. */
static void change_place(struct store *store, struct bytes *changes, const struct chunk *lock,
                         const struct placement *placement)
{
    struct chunk_record chunk = space_peek(&store->space, lock->record.subject)->record;
    struct chunk_record remnant = lock->record;
    uint32_t left = placement_left(&chunk.placement, placement);

    assert(lock->record.use == CHUNK_MAINTENANCE);
    remnant.placement.copies = 0;
    rows_change(store, changes, &remnant);
    remnant = (struct chunk_record){placement_part(chunk.placement, left),
                                    left ? CHUNK_MAINTENANCE : CHUNK_GONE, .subject = remnant.subject};
    remnant.placement.chunk = chunk_number(lock);
    chunk.placement = *placement;
    chunk.use = placement->copies ? chunk.use : CHUNK_PARITY; /* ROW5 */
    rows_change(store, changes, &chunk);
    rows_change(store, changes, &remnant);
}

void store_finish_move(struct store *store, const struct chunk *lock, const struct placement *placement)
{
    struct bytes changes = {0};

    change_place(store, &changes, lock, placement);
    rows_commit(store, &changes);
}

int store_add_parity_row(struct store *store, const struct chunk **chunk)
{
    struct chunk_record record = {.use = CHUNK_PARITY};
    int error = chunk_table_next_number(&store->space, &record.placement.chunk);

    if (error || (error = store_insist(store)))
        return error;
    rows_record(store, &record);
    *chunk = space_peek(&store->space, record.placement.chunk);
    return 0;
}

/* A row is judged by its group while it has one (ROW4). So it gets that first, and loses it last. */
void store_finish_regrouping(struct store *store, const struct member_move *members, unsigned count)
{
    struct bytes changes = {0};

    for (const struct member_move *member = members; member < members + count; member++) {
        if (member->coding)
            rows_change_coding(store, &changes, member->placement.chunk, member->coding);
        change_place(store, &changes, member->lock, &member->placement);
        if (!member->coding)
            rows_change_coding(store, &changes, member->placement.chunk, NULL);
    }
    rows_commit(store, &changes);
}

/* A locked chunk gets no new owner. So its present owner either had it before the move, and may still write
 * to the old slabs, or is this server. */
bool store_remnant_free(const struct store *store, const struct chunk *lock)
{
    const struct chunk *chunk = space_peek(&store->space, lock->record.subject);
    bool ours = chunk->record.use == CHUNK_METADATA && incarnation_equal(chunk_owner(chunk), store->self);

    return !lock->record.owner_head && (!chunk->record.owner_head || ours) &&
           !chunk_encumbered(&store->space, chunk);
}

void store_take_remnant(struct store *store, const struct chunk *lock)
{
    struct chunk_record record = lock->record;

    assert(lock->record.use == CHUNK_MAINTENANCE && !lock->record.owner_head); /* GRANT1 */
    record.owner_head = store->self.head.number;
    record.owner_life = store->self.life;
    space_peek(&store->space, chunk_number(lock))->ours = true;
    rows_record(store, &record);
}

void store_unlock_chunk(struct store *store, const struct chunk *lock)
{
    struct chunk_record record = lock->record;

    assert(lock->record.use == CHUNK_MAINTENANCE);
    record.use = CHUNK_GONE;
    rows_record(store, &record);
}

void store_abandon_disk(struct store *store, unsigned disk)
{
    list_for_each (struct chunk, lock, &store->space.resident, residence) {
        struct chunk_record record = lock->record;
        uint32_t leaving = placement_on_disk(&record.placement, disk);

        record.placement = placement_part(record.placement, ~leaving);
        if (chunk_is_lock(lock) && leaving)
            rows_record(store, &record);
    }
}

void store_note_discarded(struct store *store, uint32_t number)
{
    struct chunk *chunk = space_peek(&store->space, number);

    if (chunk)
        chunk->freed_count = 0;
    sets_remove(&store->space.sets, SET_FREED, range_of(number));
}
