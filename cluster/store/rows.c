#include "store/rows.h"

#include "base/log.h"
#include "store/chunk_items.h"

static void append(struct bytes *changes, struct operation operation, const void *value, size_t size)
{
    operation.size = (uint16_t)size;
    bytes_append(changes, &operation, sizeof operation);
    if (size)
        bytes_append(changes, value, size);
}

void rows_change(struct store *store, struct bytes *changes, const struct chunk_record *record)
{
    struct stored_chunk stored;

    if (chunk_table_apply(&store->space, record))
        halt("the chunk table was damaged in memory");
    append(changes, (struct operation){.kind = OPERATION_CHUNK}, &stored,
           chunk_record_store(record, &stored));
}

void rows_change_coding(struct store *store, struct bytes *changes, uint32_t chunk,
                        const struct coding *coding)
{
    if (chunk_table_apply_coding(&store->space, chunk, coding))
        halt("the chunk table was damaged in memory");
    append(changes, (struct operation){.kind = OPERATION_CODING, .key.object = chunk}, coding,
           coding_bytes(coding));
}

void rows_commit(struct store *store, struct bytes *changes)
{
    assert(mutex_held(&store->lock) && !store->is_view);
    journal_append(&store->journal, changes->data, changes->size);
    bytes_free(changes);
    store_set_barrier(store);
    store->node_room.known = false;
}

void rows_record(struct store *store, const struct chunk_record *record)
{
    struct bytes changes = {0};

    rows_change(store, &changes, record);
    rows_commit(store, &changes);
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
    rows_record(store, &record);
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
