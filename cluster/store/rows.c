#include "store/rows.h"

#include "base/log.h"

void rows_record(struct store *store, const struct chunk_record *records, size_t count)
{
    struct operation operation = {.kind = OPERATION_CHUNK, .size = sizeof *records};
    struct bytes bytes = {0};

    assert(mutex_held(&store->lock) && !store->is_view);
    for (size_t i = 0; i < count; i++) {
        if (chunk_table_apply(&store->space, &records[i]))
            halt("the chunk table was damaged in memory");
        bytes_append(&bytes, &operation, sizeof operation);
        bytes_append(&bytes, &records[i], sizeof *records);
    }
    journal_append(&store->journal, bytes.data, bytes.size);
    bytes_free(&bytes);
    store_set_barrier(store);
    store->node_room.known = false;
}

/* A head reports with each commit which slabs its writes have missed, but a server's checkpoints do not. So
 * when a metadata chunk changes owner, its slabs on dropped disks are marked stale. */
void rows_set_owner(struct store *store, struct chunk_record record, struct incarnation owner)
{
    log_debug("chunk %u goes from head %u to head %u", record.placement.chunk, record.owner_head,
              owner.head.number);
    if (record.use == CHUNK_METADATA && record.owner_head)
        record.placement.stale |= placement_dropped(&store->volume->disk_table, &record.placement);
    record.owner_head = owner.head.number;
    record.owner_life = owner.life;
    rows_record(store, &record, 1);
}

int rows_plan_chunk(struct store *store, struct chunk_record *record)
{
    struct placement *placement = &record->placement;

    *placement =
        (struct placement){.version = 1, .copies = chunk_copies_wanted(&store->volume->disk_table, record)};
    if (!slabs_choose(store->space.slabs.counts, placement))
        return -ENOSPC;
    int error = slab_map_pick(&store->space.slabs, placement, EVERY_SLAB);

    return error ? error : chunk_table_next_number(&store->space, &placement->chunk);
}

int rows_add_chunk(struct store *store, struct chunk_record record, struct incarnation owner,
                   struct chunk **chunk)
{
    uint64_t generation;
    int error;

    do {
        generation = disk_table_generation(&store->volume->disk_table);
        error = rows_plan_chunk(store, &record);
    } while (generation != disk_table_generation(&store->volume->disk_table));
    if (error || (store->nodes.policy != MISS_WAITS && (error = store_insist(store))))
        return error;
    rows_set_owner(store, record, owner);
    *chunk = space_peek(&store->space, record.placement.chunk);
    return 0;
}
