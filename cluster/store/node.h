/* Tree nodes in memory.
 *
 * NODE1. A saved node has an address, is found through the cache, and never changes.
 * NODE2. A changed node has no address, and hangs from its parent, which is changed too.
 * NODE3. Each pointer to a node, and each extent, is one reference. Changing a node that others also point at
 *        copies it, and adds a reference to all that it points at. So cloning a tree is one more reference.
 */
#pragma once

#include "store/budget.h"
#include "store/space.h"

enum { NODE_CAPACITY = NODE_BYTES - sizeof(struct node_header) };

struct branch {
    struct node_pointer pointer;
    struct node *changed; /* if set, `pointer` is void */
};

struct slot {
    struct key key;
    uint16_t size;
    union {
        void *value;
        struct branch branch;
    };
};

struct node {
    struct table_entry entry;
    uint64_t commit;
    uint32_t level;
    uint32_t count;
    uint32_t capacity;
    size_t bytes; /* of its entries on disk */
    struct slot *slots;
};

struct nodes {
    struct space *space;
    struct table cache;
    struct node_budget budget;
    size_t changed_count;
    uint64_t written;             /* nodes of a later commit are not on disk yet, and stay in the cache */
    struct node_pointer *damaged; /* those that were read from another copy than the first that was tried */
    size_t damaged_count;
};

static inline bool branch_empty(const struct branch *branch)
{
    return !branch->changed && !branch->pointer.address.chunk;
}

static inline size_t slot_bytes(const struct slot *slot)
{
    return sizeof(struct node_entry) + slot->size;
}

struct node *node_new(struct nodes *nodes, uint32_t level);

/* Frees a changed node, and the changed ones below it. */
void node_discard(struct nodes *nodes, struct node *node);
void node_free(struct node *node);
void node_insert(struct node *node, uint32_t index, const struct slot *slots, uint32_t count);

/* Leaves their values to the caller. */
void node_remove(struct node *node, uint32_t index, uint32_t count);

/* -EIO if no copy is good. The node stays until `nodes_trim`. */
int node_get(struct nodes *nodes, const struct branch *branch, struct node **node);
int node_change(struct nodes *nodes, struct branch *branch, struct node **node);

/* A changed node with the same contents, and references of its own. The changed nodes below it are copied
 * too. */
struct node *node_copy(struct nodes *nodes, const struct node *original);
/* Reads and verifies the copy that lies in `slabs`, past the cache, into NODE_BYTES of `buffer`. */
int node_read(struct nodes *nodes, const struct node_pointer *pointer, enum access access, uint32_t slabs,
              void *buffer);
/* The caller frees the node. */
struct node *node_decode(const void *buffer);
/* The usable slabs of a node's chunk. */
uint32_t node_copies(const struct space *space, struct block_address address);
/* Whether `slabs`, of one copy, include every column that the node touches. */
bool node_lies_in(const struct space *space, struct block_address address, uint32_t slabs);

/* Gives a changed node, whose children are saved, its address, and lays it out in `buffer`. */
void node_save(struct nodes *nodes, struct branch *branch, struct block_address address, uint64_t epoch,
               uint64_t commit, void *buffer);
void node_start_io(const struct space *space, struct transfer *transfer, enum access access, uint32_t slabs,
                   struct block_address address, void *buffer);

/* Adds or drops the references that an item stands for. */
void item_hold(struct space *space, struct key key, const void *value, size_t size);
void item_release(struct space *space, struct key key, const void *value, size_t size);

void nodes_trim(struct nodes *nodes);
void nodes_fini(struct nodes *nodes);
