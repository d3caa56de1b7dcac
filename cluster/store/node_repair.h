/* Rewriting the damaged copies of a tree node. */
#pragma once

#include "store/store.h"

/* Within a transaction that has changed nothing: reads every copy of a node that is in the cache, and
 * rewrites the bad ones. Returns 1 if there were any, else 0 or -EIO. It holds the lock meanwhile, so it is
 * for nodes that have been seen to be damaged. */
int store_repair_node(struct store *store, const struct node_pointer *pointer);

/* Within a transaction, for inspection: whatever node lies there. The caller frees it. */
int store_read_node(struct store *store, struct block_address address, struct node **node);
