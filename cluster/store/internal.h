/* What the files of the store share. */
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

/* ---- transaction.c ---- */

/* Waits until the journal can take another record. No item may have changed in this transaction. */
void store_make_room(struct store *store);
int store_tree(struct store *store, struct tree_id id, struct tree **tree);

/* Changes an item without the journal: for replay, and for what a checkpoint itself records. */
int store_set_quietly(struct store *store, struct tree *tree, struct key key, const void *value, size_t size);
/* Carries out an OPERATION_CLONE or an OPERATION_PRUNE. */
int store_apply_clone(struct store *store, const struct operation *operation, struct undo *undo);
int store_apply_prune(struct store *store, const struct operation *operation);

/* ---- checkpoint.c ---- */

/* Writes out all changes, with the lock held throughout. */
void checkpoint_now(struct store *store);
bool checkpoint_due(const struct store *store);
void checkpoint_in_background(void *store);

/* ---- grants.c ---- */

/* Changes rows of the chunk table, in one journal record of their own. */
void grants_record(struct store *store, const struct chunk_record *records, size_t count);
/* How many more nodes may change before a checkpoint could not place them. */
int64_t grants_node_margin(struct store *store);

/* For checkpoints. Grants this server more chunks until it has room for so many nodes. */
void grants_provide_nodes(struct store *store, uint64_t count);
struct block_address grants_place_node(struct store *store);

/* Gives up this server's metadata chunks, but for the `kept` roomiest: 0 or 1. */
void grants_shed(struct store *store, unsigned kept);
