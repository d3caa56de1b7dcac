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
    rows_record(store, &record, 1);
    struct chunk *added = space_peek(&store->space, record.placement.chunk);

    added->ours = incarnation_equal(writer, store->self);
    *lock = added;
    return 0;
}

void store_finish_move(struct store *store, const struct chunk *lock, const struct placement *placement)
{
    const struct chunk_record *old = &space_peek(&store->space, lock->record.subject)->record;
    struct chunk_record records[] = {lock->record, *old, lock->record};
    uint32_t left = placement_left(&old->placement, placement);

    assert(lock->record.use == CHUNK_MAINTENANCE);
    /* The lock lets go of the fresh slabs, the chunk takes them, and the lock takes those that it left. */
    records[0].placement.copies = 0;
    records[1].placement = *placement;
    records[2].placement = placement_part(old->placement, left);
    records[2].placement.chunk = lock->record.placement.chunk;
    records[2].owner_head = 0;
    records[2].owner_life = 0;
    if (!left)
        records[2].use = CHUNK_GONE;
    rows_record(store, records, COUNT_OF(records));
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
    rows_record(store, &record, 1);
}

void store_unlock_chunk(struct store *store, const struct chunk *lock)
{
    struct chunk_record record = lock->record;

    assert(lock->record.use == CHUNK_MAINTENANCE);
    record.use = CHUNK_GONE;
    rows_record(store, &record, 1);
}

void store_abandon_disk(struct store *store, unsigned disk)
{
    list_for_each (struct chunk, lock, &store->space.resident, residence) {
        struct chunk_record record = lock->record;
        uint32_t leaving = placement_on_disk(&record.placement, disk);

        record.placement = placement_part(record.placement, ~leaving);
        if (chunk_is_lock(lock) && leaving)
            rows_record(store, &record, 1);
    }
}

void store_note_discarded(struct store *store, uint32_t number)
{
    struct chunk *chunk = space_peek(&store->space, number);

    if (chunk)
        chunk->freed_count = 0;
    sets_remove(&store->space.sets, SET_FREED, range_of(number));
}
