/* Room for tree nodes: how much there is, how much is kept back from data, and where a checkpoint puts them.
 *
 * ROOM1. No transaction changes more nodes than the next checkpoint can place.
 * ROOM2. On a large volume the space tree's nodes get chunks of their own while there is room, so that the
 *        root has few to list.
 */
#pragma once

#include "store/internal.h"

static inline uint64_t chunk_slots(const struct store *store)
{
    return store->space.chunk_blocks / NODE_BLOCKS;
}

/* The chunks that are kept back for metadata; and how many of them must still be unallocated. */
uint64_t node_room_reserve(const struct disk_table *disk_table);
uint64_t node_room_reserve_outstanding(struct store *store, const struct disk_table *disk_table);

/* How many more nodes may change (ROOM1); and the part of that which new files may not use. */
int64_t node_room_margin(struct store *store);
int64_t node_room_floor(const struct store *store);
/* What new files may use. */
int64_t node_room_for_growth(struct store *store);
/* Whether format 1's root, or its chunks' numbers, leave less room than the disks have. */
bool node_room_limited_by_format(const struct store *store);

/* ROOM2. */
bool node_room_segregates(const struct store *store);

/* ---- For checkpoints ---- */

/* Grants this server more chunks, until it has room for so many nodes. */
void node_room_provide(struct store *store, uint64_t count, bool of_map);
/* Reads what that will need. */
void node_room_look_ahead(struct store *store);
struct block_address node_room_place(struct store *store, bool of_map);
/* Gives up this server's metadata chunks: all, or all but the roomiest. */
void node_room_shed(struct store *store, bool keeps_some);
