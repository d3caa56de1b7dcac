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

struct store {
    struct volume *volume;
    struct incarnation self;
    struct features features;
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

    uint64_t node_room;        /* nodes that a checkpoint could place */
    uint64_t idle_node_blocks; /* in the chunks that there are */
    bool node_room_known;
    uint64_t node_room_generation; /* of the disk table */
    unsigned checks;               /* in progress; each reads an earlier checkpoint */
    struct block_address *spared;  /* freed nodes that are not reused until those checks end */
    size_t spared_count;
    bool checkpointing;
    bool closing;
    struct condition checkpoint_changed;
    struct wait_group checkpointer;
};
