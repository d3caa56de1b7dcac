/* The state of a store, for the files of this folder. */
#pragma once

#include "base/sync.h"
#include "store/journal.h"
#include "store/store.h"

struct tree {
    struct table_entry entry;
    struct branch root;
    bool changed;
};

struct undo {
    struct tree *tree;
    struct item old;
    struct tree *aside; /* if set, this undoes a clone */
};

/* Which journal records a transaction has read the effects of. Changes are told apart by a hash of their
 * tree, object and kind. */
struct dependencies {
    uint64_t changed_by[1024];
    uint64_t barrier; /* every transaction depends on this one */
    uint64_t needed;  /* by the latest transaction */
};

struct node_room {
    bool known;
    uint64_t generation; /* of the disk table */
    uint64_t idle;       /* nodes that the chunks which there are could take */
    uint64_t total;      /* with those of new chunks */
    uint64_t for_parity; /* of those, what RESERVE1 keeps */
    bool segregating;    /* ROOM2, as decided for the latest checkpoint */
    uint32_t filling;    /* the chunk that took the last node */
};

struct root_pins {
    unsigned count;
    uint64_t commit; /* the latest that any has */
    uint64_t voided; /* counts the times that all were */
    struct block_address *spared;
    size_t spared_count;
};

struct trade {
    struct mutex working;
    struct ranges evacuating; /* metadata chunks */
    struct ranges emptying;   /* data chunks */
    uint64_t cursor;          /* among metadata chunks */
    uint64_t tier_cursors[TIERS];
    uint64_t slots_free; /* after the last attempt to release chunks */
    uint64_t not_before;
};

struct store {
    struct volume *volume;
    struct incarnation self;
    bool is_view;
    struct features features; /* for the next root */
    struct root *root;        /* the newest that is durable */
    struct epoch epoch;
    struct journal journal;
    struct space space;
    struct nodes nodes;
    struct tree space_tree;
    struct tree catalog;
    struct table trees; /* the others, once used */

    struct mutex lock;
    struct bytes record;
    struct undo *undo;
    size_t undo_count;
    struct dependencies dependencies;

    struct node_room node_room;
    uint64_t grant_cursors[SET_VACANT + (COPIES_MAX + 1) * TIERS];
    struct root_pins pins;
    struct trade trade;

    bool checkpointing;
    bool closing;
    struct condition checkpoint_changed;
    struct condition counts_deferred;
    struct wait_group fibers;
};
