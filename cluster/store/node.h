/* One tree node: in memory, on the disks, and between the two. */
#pragma once

#include "base/table.h"
#include "store/format.h"
#include "volume/volume.h"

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

/* Only node_cache.c uses this. */
struct node_caching {
    struct list_link use;
    struct list_link news;
    struct block_address address;
    uint32_t bytes;
    uint32_t told_until; /* the round up to which the shadow is taken to have it */
    bool kept;
    bool reached;
};

struct node {
    struct table_entry entry;
    struct node_caching caching;
    uint64_t commit;
    uint32_t level;
    uint32_t count;
    uint32_t capacity;
    size_t bytes; /* of its entries on disk */
    struct slot *slots;
    void *packed; /* a leaf that was read has all its values here; else each is an allocation of its own */
};

static inline bool branch_empty(const struct branch *branch)
{
    return !branch->changed && !branch->pointer.address.chunk;
}

static inline size_t slot_bytes(const struct slot *slot)
{
    return sizeof(struct node_entry) + slot->size;
}

void node_free(struct node *node);
/* Readies a node to be changed. Returns the memory in which its values were, or NULL, for the caller to
 * free. */
void *node_unpack(struct node *node);
void node_insert(struct node *node, uint32_t index, const struct slot *slots, uint32_t count);
/* Leaves their values to the caller. */
void node_remove(struct node *node, uint32_t index, uint32_t count);

/* Lays out a node whose children are saved in NODE_BYTES of `buffer`, and gives the pointer to it. */
struct node_pointer node_encode(const struct node *node, struct block_header header, uint64_t commit,
                                void *buffer);
/* Of a buffer that `node_read` has verified. The caller frees the node. */
struct node *node_decode(const void *buffer);

/* A node, and where its chunk lies. */
struct node_site {
    struct node_pointer pointer;
    struct placement placement;
};

void node_start_io(struct volume *volume, struct transfer *transfer, enum access access, uint32_t slabs,
                   const struct node_site *site, void *buffer);
/* Reads the copy that lies in `slabs` into NODE_BYTES of `buffer`, and verifies it. */
int node_read(struct volume *volume, const struct node_site *site, enum access access, uint32_t slabs,
              void *buffer);
/* Whether `slabs`, of one copy, include every column that the node touches. */
bool node_lies_in(const struct volume *volume, struct block_address address, uint32_t slabs);

/* Reads every usable copy at once, and gives the slabs of those that are bad. A good one is left in
 * NODE_BYTES of `good`; -EIO if there is none. */
int node_compare_copies(struct volume *volume, const struct node_site *site, void *good, uint32_t *bad);

/* Without a pointer to verify it by: whether `buffer` holds a whole node that belongs at `address`. */
bool node_whole(const void *buffer, struct block_address address, uint64_t filesystem);
