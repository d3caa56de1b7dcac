/* The nodes of a store's trees: getting them, and changing them.
 *
 * NODE1. A saved node has an address, is found through the cache, and never changes.
 * NODE2. A changed node has no address, and hangs from its parent, which is changed too.
 * NODE3. Each pointer to a node, and each extent, is one reference. Changing a node that others also point at
 *        copies it, and adds a reference to all that it points at. So cloning a tree is one more reference.
 */
#pragma once

#include <errno.h>

#include "store/node_cache.h"
#include "store/space.h"

/* A node is not in memory, and is being read. It never leaves the store's callers. */
enum { ERROR_NOT_CACHED = ENOMEDIUM };

/* What happens when a node is not in the cache. Its reading begins in any case. */
enum miss_policy {
    MISS_WAITS,
    MISS_FAILS,   /* with ERROR_NOT_CACHED, and is noted in `wants` */
    MISS_IGNORED, /* it fails so too, and nobody will wait for it: readahead */
};

/* The reads that a transaction has missed. Their nodes stay in the cache while it holds them. */
struct wants {
    struct node_load **loads;
    size_t count;
    unsigned misses; /* in the latest attempt */
};

/* Asks where a chunk lies by now. For trees whose chunk table is that of an earlier time. */
struct locator {
    int (*locate)(void *context, uint32_t chunk, struct placement *placement);
    void *context;
};

struct nodes {
    struct space *space;
    struct node_cache *cache;
    struct locator locator; /* or all zeros */
    size_t changed_count;
    size_t replaced_count; /* saved nodes that have been changed since the last checkpoint began */
    enum miss_policy policy;
    struct wants *wants;
    bool in_passing; /* what is read now is not worth keeping */
    uint64_t waits;  /* counts the misses that have waited */
};

void wants_await(const struct wants *wants);
/* Lets go of all but the latest `kept`. */
void wants_release(struct wants *wants, size_t kept);

struct node *node_new(struct nodes *nodes, uint32_t level);
/* Frees a changed node, and the changed ones below it. */
void node_discard(struct nodes *nodes, struct node *node);

/* -EIO if no copy is good. The node stays until the cache is trimmed. */
int node_get(struct nodes *nodes, const struct branch *branch, struct node **node);
void node_read_ahead(struct nodes *nodes, const struct branch *branch);
int node_change(struct nodes *nodes, struct branch *branch, struct node **node);
/* Whether something else points at it too. */
int node_shared(struct nodes *nodes, const struct branch *branch, bool *shared);

/* A changed node with the same contents, and references of its own. The changed nodes below it are copied
 * too. */
struct node *node_copy(struct nodes *nodes, const struct node *original);

/* Gives a changed node, whose children are saved, its address, and lays it out in `buffer`. */
void node_save(struct nodes *nodes, struct branch *branch, struct block_address address, uint64_t epoch,
               uint64_t commit, void *buffer);

/* Asks the locator. True if the chunk has moved, or gained a stale slab; `site` then says so. */
bool node_follow_move(const struct nodes *nodes, struct node_site *site);

/* Adds or drops the references that an item stands for. */
void item_hold(struct space *space, struct key key, const void *value, size_t size);
void item_release(struct space *space, struct key key, const void *value, size_t size);
