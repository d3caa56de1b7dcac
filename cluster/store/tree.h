/* Copy-on-write B+trees. A call that fails has changed no item. Any may fail for a node: with -EIO, or with
 * -ERROR_NOT_CACHED. */
#pragma once

#include "store/nodes.h"

/* The first item from `first` up to and with `last`, or -ENOENT. Where it passes from one leaf to the next,
 * it reads ahead. */
int tree_next(struct nodes *nodes, const struct branch *root, struct key first, struct key last,
              struct item *item);
/* Begins to read the leaf of `key`, and those after it. */
void tree_read_ahead(struct nodes *nodes, const struct branch *root, struct key key);

/* Puts a copy of `item`, or deletes it if its value is NULL. `old` gets what stood there, to be freed, or
 * NULL. */
int tree_set(struct nodes *nodes, struct branch *root, const struct item *item, struct item *old);

/* A second root for the same items. Saved nodes are shared, and changed ones copied. */
struct branch tree_copy(struct nodes *nodes, const struct branch *root);
/* Deletes every item before `key`. If it fails, it has deleted some of them. */
int tree_prune(struct nodes *nodes, struct branch *root, struct key key);

struct evacuation {
    const struct ranges *chunks;
    size_t nodes_max; /* for one step */
};

/* A step from `*next` on: changes the nodes that lie in those chunks, so that the next checkpoint writes them
 * elsewhere. It leaves those that are shared, or cannot be read. At the end `*next` is KEY_END. */
int tree_evacuate(struct nodes *nodes, struct branch *root, struct key *next,
                  const struct evacuation *evacuation);

/* The nodes from the root down to a key. Whoever walks a tree can so skip what it shares with another. */
struct trail_step {
    struct node_pointer pointer; /* zeros for a changed node */
    struct key end;              /* of the keys below it */
    bool shared;                 /* something else points at it too */
};

struct trail {
    /* Or NULL. If it is true of a step, that node is not read, and there is no leaf. */
    bool (*ends_at)(void *context, const struct trail_step *step);
    void *context;
    unsigned count;
    struct trail_step steps[NODE_LEVEL_MAX + 1];
    const struct node *leaf;
};

/* After -EIO, the last step is the node that cannot be read. */
int tree_trail(struct nodes *nodes, const struct branch *root, struct key key, struct trail *trail);

enum { WHOLE_TRAIL = NODE_LEVEL_MAX + 1 };

/* Steps `*next` past the nodes that two trees share, without reading those, to where their leaves differ.
 * `*end` is where that ends, and lies within both leaves. -ENOENT if there is no such place. */
int tree_differ(struct nodes *nodes, const struct branch *const roots[2], struct key *next, struct key *end);
