/* Data and tree nodes trade space, in format 2. All calls are made outside a transaction. Those that take
 * long end early once `*stop` is true.
 *
 * TRADE1. When nodes are short of room and no slab is left, they go into the free blocks of a data chunk that
 *         has as many copies as they need. It becomes a metadata chunk; its data stays where it is.
 * TRADE2. When nodes have much room to spare, they are moved out of the emptiest chunks, which go back to the
 *         volume or to data. A node that snapshots share is not moved.
 * TRADE3. Data with fewer copies than nodes need, or with parity, can give only whole chunks. The metadata
 *         server empties some, by having their files' blocks written anew.
 */
#pragma once

#include "store/store.h"

/* TRADE1. */
void store_make_node_room(struct store *store);

/* TRADE2. Unless it is `urgent`, it waits until that is worth a walk over the trees' upper nodes. */
void store_release_node_room(struct store *store, bool urgent, const bool *stop);

/* TRADE3. Chooses data chunks whose blocks would fit into the others; those are granted last until the end.
 * NULL if there are none, or if nodes have room. */
const struct ranges *store_begin_emptying(struct store *store);
void store_end_emptying(struct store *store);

/* A root of format 2 can list only so many chunks. If the space tree's nodes lie in half as many, this moves
 * them together. -ENOSPC if that has not helped. */
int store_gather_map(struct store *store, const bool *stop);
/* That, and whether there is room for the checkpoint that makes the switch. */
int store_prepare_format_2(struct store *store, const bool *stop);
