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

/* A second root for the same items. Saved nodes are shared, and changed ones copied. */
struct branch tree_copy(struct nodes *nodes, const struct branch *root);
/* Deletes every item before `key`. If it fails, it has deleted some of them. */
int tree_prune(struct nodes *nodes, struct branch *root, struct key key);

/* Beyond every item. */
#define KEY_END ((struct key){UINT64_MAX, UINT8_MAX, UINT64_MAX})

/* The nodes from the root down to a key. Whoever walks a tree can so skip what it shares with another. */
struct trail {
    unsigned count;
    struct trail_step {
        struct node_pointer pointer; /* zeros for a changed node */
        struct key end;              /* of the keys below it */
        bool shared;                 /* something else points at it too */
    } steps[NODE_LEVEL_MAX + 1];
    const struct node *leaf;
};

/* It reads at most so many nodes, and has no leaf if that is too few. After -EIO, the last step is the node
 * that cannot be read. */
int tree_trail(struct nodes *nodes, const struct branch *root, struct key key, unsigned reads,
               struct trail *trail);

enum { WHOLE_TRAIL = NODE_LEVEL_MAX + 1 };
