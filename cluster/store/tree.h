/* Copy-on-write B+trees. A call that fails has changed no item. */
#pragma once

#include "store/node.h"

struct item {
    struct key key;
    void *value;
    size_t size;
};

/* The first item at or after `key`, or -ENOENT. */
int tree_next(struct nodes *nodes, const struct branch *root, struct key key, struct item *item);

/* Puts a copy of `item`, or deletes it if its value is NULL. `old` gets what stood there, to be freed, or
 * NULL. */
int tree_set(struct nodes *nodes, struct branch *root, const struct item *item, struct item *old);
