/* Room for tree nodes, and changes to the chunk table. */
#pragma once

#include "store/internal.h"

/* Changes rows of the chunk table, in one journal record of their own. */
void grants_record(struct store *store, const struct chunk_record *records, size_t count);
/* How many more nodes may change before a checkpoint could not place them. */
int64_t grants_node_margin(struct store *store);

/* For checkpoints. Grants this server more chunks until it has room for so many nodes. */
void grants_provide_nodes(struct store *store, uint64_t count);
struct block_address grants_place_node(struct store *store);

/* Gives up this server's metadata chunks, but for the `kept` roomiest: 0 or 1. */
void grants_shed(struct store *store, unsigned kept);
