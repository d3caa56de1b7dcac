/* Maintenance locks on chunks, and the repair of a tree node's damaged copy. */
#include "store/node_room.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

const struct chunk *store_lock_chunk(struct store *store, const struct chunk *chunk, const struct move *move)
{
    struct chunk_record record = {
        .placement = move ? placement_part(move->placement, move->fresh) : (struct placement){0},
        .use = CHUNK_MAINTENANCE,
        .owner_head = store->self.head.number,
        .owner_life = store->self.life,
        .subject = chunk->record.placement.chunk,
    };

    record.placement.chunk = store->space.next_chunk;
    grants_record(store, &record, 1);
    return space_chunk(&store->space, record.placement.chunk);
}

void store_finish_move(struct store *store, const struct chunk *lock, const struct placement *placement)
{
    const struct chunk_record *old = &space_chunk(&store->space, lock->record.subject)->record;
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
    grants_record(store, records, COUNT_OF(records));
}

/* A locked chunk gets no new owner. So its present owner either had it before the move, and may still write
 * to the old slabs, or is this server. */
bool store_remnant_free(const struct store *store, const struct chunk *lock)
{
    const struct chunk *chunk = space_chunk(&store->space, lock->record.subject);
    bool ours = chunk->record.use == CHUNK_METADATA && incarnation_equal(chunk_owner(chunk), store->self);

    return !lock->record.owner_head && (!chunk->record.owner_head || ours) &&
           !space_encumbered(&store->space, chunk, store->self);
}

void store_take_remnant(struct store *store, const struct chunk *lock)
{
    struct chunk_record record = lock->record;

    assert(lock->record.use == CHUNK_MAINTENANCE && !lock->record.owner_head); /* GRANT1 */
    record.owner_head = store->self.head.number;
    record.owner_life = store->self.life;
    grants_record(store, &record, 1);
}

void store_unlock_chunk(struct store *store, const struct chunk *lock)
{
    struct chunk_record record = lock->record;

    assert(lock->record.use == CHUNK_MAINTENANCE);
    record.use = CHUNK_GONE;
    grants_record(store, &record, 1);
}

void store_abandon_disk(struct store *store, unsigned disk)
{
    list_for_each (struct chunk, lock, &store->space.maintenance_locks, vacancy) {
        struct chunk_record record = lock->record;
        uint32_t leaving = placement_on_disk(&record.placement, disk);

        record.placement = placement_part(record.placement, ~leaving);
        if (leaving)
            grants_record(store, &record, 1);
    }
}

void store_note_discarded(struct store *store, const struct chunk *chunk)
{
    space_chunk(&store->space, chunk->record.placement.chunk)->freed_count = 0;
}

bool store_next_damaged(struct store *store, struct node_pointer *pointer)
{
    if (!store->nodes.damaged_count)
        return false;
    *pointer = store->nodes.damaged[--store->nodes.damaged_count];
    return true;
}

/* Gives the slabs of the copies that are bad. -EIO if none is good. */
static int compare_copies(struct store *store, const struct node_pointer *pointer, uint8_t *good,
                          uint32_t *bad)
{
    uint8_t *buffer = memory_for_reading(NODE_BYTES);
    int error = -EIO;

    *bad = 0;
    for (unsigned attempt = 0; attempt < COPIES_MAX; attempt++) {
        const struct placement *placement =
            &space_chunk(&store->space, pointer->address.chunk)->record.placement;
        uint32_t slabs = volume_choose_slabs(store->volume, placement, attempt) &
                         node_copies(&store->space, pointer->address);

        if (!node_lies_in(&store->space, pointer->address, slabs))
            continue;
        if (node_read(&store->nodes, pointer, DISK_READ, slabs, buffer)) {
            *bad |= slabs;
        } else {
            memcpy(good, buffer, NODE_BYTES);
            error = 0;
        }
    }
    free(buffer);
    return error;
}

/* A node that is in the cache is still part of a tree. The store's lock keeps it so, and lets no checkpoint
 * begin. */
int store_repair_node(struct store *store, const struct node_pointer *pointer)
{
    struct transfer transfer = {0};
    uint32_t bad;

    assert(mutex_held(&store->lock));
    if (pointer->commit > store->nodes.written ||
        !table_find(&store->nodes.cache, block_address_number(pointer->address), pointer->checksum))
        return 0;
    uint8_t *good = memory_aligned(NODE_BYTES);
    int error = compare_copies(store, pointer, good, &bad);
    bool repairs = !error && bad;
    if (repairs) {
        const struct chunk *lock =
            store_lock_chunk(store, space_chunk(&store->space, pointer->address.chunk), NULL);

        log_warning("rewriting a damaged copy of the tree node at block %u of chunk %u",
                    pointer->address.block, pointer->address.chunk);
        store_wait(store, store_latest(store));
        node_start_io(&store->space, &transfer, DISK_WRITE, bad, pointer->address, good);
        error = transfer_wait(&transfer);
        store_unlock_chunk(store, lock);
    }
    free(good);
    if (error)
        return error;
    return repairs ? 1 : 0;
}

int store_read_node(struct store *store, struct block_address address, struct node **node)
{
    const struct chunk *chunk = space_chunk(&store->space, address.chunk);
    struct node_header *header = memory_aligned(NODE_BYTES);
    struct node_pointer pointer = {.address = address};
    uint32_t slabs =
        chunk && chunk->used ? volume_choose_slabs(store->volume, &chunk->record.placement, 0) : 0;

    /* The first read fails verification, but its header gives the checksum and commit for the second. */
    node_read(&store->nodes, &pointer, DISK_READ, slabs, header);
    pointer = (struct node_pointer){address, header->header.checksum, header->commit};
    int error = node_read(&store->nodes, &pointer, DISK_READ, slabs, header);
    if (!error)
        *node = node_decode(header);
    free(header);
    return error;
}
