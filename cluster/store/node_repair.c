#include "store/node_repair.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "store/chunks.h"
#include "store/internal.h"
#include "store/maintenance_locks.h"

static int rewrite_copies(struct store *store, const struct node_site *site, uint32_t bad, void *good)
{
    struct block_address address = site->pointer.address;
    const struct chunk *chunk = store_chunk(store, address.chunk);
    const struct chunk *lock;
    struct transfer transfer = {0};
    int error = chunk ? store_lock_chunk(store, chunk, NULL, store->self, &lock) : -EIO;

    if (error)
        return error;
    log_warning("rewriting a damaged copy of the tree node at block %u of chunk %u", address.block,
                address.chunk);
    store_wait(store, store_latest(store));
    node_start_io(store->volume, &transfer, DISK_WRITE, bad, site, good);
    error = transfer_wait(&transfer);
    store_unlock_chunk(store, lock);
    return error;
}

/* The store's lock keeps the node part of its tree, and lets no checkpoint begin. */
int store_repair_node(struct store *store, const struct node_pointer *pointer)
{
    struct node_site site = {.pointer = *pointer};
    uint32_t bad = 0;
    int error = store_insist(store);

    if (error || !node_cache_written(store->nodes.cache, pointer) ||
        !node_cache_reached(store->nodes.cache, pointer))
        return error;
    void *good = memory_aligned(NODE_BYTES);

    error = store_locate_node(store, &site) ? -EIO : node_compare_copies(store->volume, &site, good, &bad);
    if (!error && bad)
        error = rewrite_copies(store, &site, bad, good);
    free(good);
    if (error)
        return error;
    return bad ? 1 : 0;
}

int store_read_node(struct store *store, struct block_address address, struct node **node)
{
    struct node_site site = {.pointer.address = address};
    int error = store_locate_node(store, &site);

    if (error)
        return error;
    struct node_header *header = memory_aligned(NODE_BYTES);
    uint32_t slabs = volume_choose_slabs(store->volume, &site.placement, 0);

    node_read(store->volume, &site, DISK_READ, slabs, header);
    if (node_whole(header, address, store->volume->id))
        *node = node_decode(header);
    else
        error = -EIO;
    free(header);
    return error;
}
