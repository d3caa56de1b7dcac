/* Walking what two trees do not share, at a cost that follows that. */
#pragma once

#include "mds/admin/request.h"

struct difference {
    struct admin_request *admin;
    struct tree_id trees[2];
    struct key next;
    bool ends_step; /* a visitor has worked for long, and is to make way for others */
    /* Called within a transaction, for each key whose items differ. One of them may be NULL. Above 0 ends the
     * walk. */
    int (*visit)(struct difference *difference, struct key key, const struct item *items[2]);
};

/* Of a view, outside a transaction. */
int difference_walk(struct difference *difference);

/* The blocks of a file from a multiple of EXTENT_BLOCKS_MAX on, up to the next. A hole is zeros. */
struct block_group {
    uint64_t addresses[EXTENT_BLOCKS_MAX];
    uint64_t checksums[EXTENT_BLOCKS_MAX];
};

/* For a visitor: both trees' group around an extent's key. It makes the walk pass over the rest of that
 * group. */
int difference_read_groups(struct difference *difference, struct key key, struct block_group groups[2]);
