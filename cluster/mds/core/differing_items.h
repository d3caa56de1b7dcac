/* Comparing two trees item by item, where `store_differ` has found that they do not share their leaves. */
#pragma once

#include "store/store.h"

struct item_pair {
    struct key key;
    struct item found[2];
    const struct item *items[2]; /* NULL where a tree has none at that key */
};

/* Within a transaction: steps `*next` past the next key before `end` that either tree has. Returns 1 if their
 * items differ there; else 0 or an error. */
int items_compare_next(struct store *store, const struct tree_id trees[2], struct key *next, struct key end,
                       struct item_pair *pair);
