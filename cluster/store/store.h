/* The store: trees of items, changed in transactions, made durable by the journal, and written out by
 * checkpoints in the background.
 *
 * A tree exists as soon as it has an item.
 *
 * STORE1. One fiber at a time is in a transaction: between `store_begin` and `store_end`, holding the lock.
 * STORE2. The next transaction sees a change at once, but it is durable only a little later. So a caller
 *         waits for record `store_latest` before it reveals anything that it has read or written.
 */
#pragma once

#include "store/budget.h"
#include "store/epoch.h"
#include "store/report.h"
#include "store/tree.h"

struct store;

int store_format(struct volume *volume, uint64_t features);

/* Takes the store over from whoever had it, and replays the journal. */
int store_open(struct volume *volume, struct incarnation self, struct store **store, char reason[REASON_MAX]);

/* Makes everything durable, and leaves nothing in quarantine. */
void store_close(struct store *store);

uint64_t store_features(const struct store *store);
/* Outside a transaction. It is durable when this returns. */
void store_enable(struct store *store, uint64_t feature);
const struct epoch *store_epoch(const struct store *store);
/* Within a transaction that has changed nothing: writes a checkpoint, and describes its root in `text`. */
void store_describe(struct store *store, struct bytes *text);

/* Outside a transaction: returns when a root holds all that came before. Transactions go on meanwhile. */
void store_checkpoint(struct store *store);
/* Outside a transaction: writes anew what this server may write of the control area. */
void store_renew_control(struct store *store);
/* Begun within a transaction, and ended outside any: in between, no node is written, and none freed for
 * reuse. */
void store_hold_checkpoints(struct store *store);
void store_release_checkpoints(struct store *store);

void store_begin(struct store *store);

/* Keeps the transaction's changes to items if `error` is 0, and else undoes them. Returns `error`. */
int store_end(struct store *store, int error);

/* An item's value stays until `store_end`. -ENOENT if there is none; -EIO if it cannot be read. */
int store_get(struct store *store, struct tree_id tree, struct key key, struct item *item);

/* The first item at or after `key`: of any object, or of the same object and kind. */
int store_next(struct store *store, struct tree_id tree, struct key key, struct item *item);
int store_next_of_kind(struct store *store, struct tree_id tree, struct key key, struct item *item);

/* Copies a value that must have exactly this size. */
int store_read(struct store *store, struct tree_id tree, struct key key, void *value, size_t size);

/* An extent holds its blocks while it is in a tree. Deleting what is not there succeeds. */
int store_put(struct store *store, struct tree_id tree, struct key key, const void *value, size_t size);
int store_delete(struct store *store, struct tree_id tree, struct key key);

/* Makes `to` a copy of `from`, at a cost that does not depend on their size. If `to` has items, they go to
 * the empty tree `aside`. */
int store_clone(struct store *store, struct tree_id from, struct tree_id to, struct tree_id aside);
/* Takes a step towards emptying a tree, at a cost in proportion to the nodes that it shares with no other
 * tree. Returns 1 if there is more to do. It comes first in its transaction, and is not undone. */
int store_prune(struct store *store, struct tree_id tree);
/* The nodes on the way to `key`. -ENOENT for an empty tree. */
int store_trail(struct store *store, struct tree_id tree, struct key key, unsigned reads,
                struct trail *trail);

/* Whether the leaf that holds `key` is shared with another tree. Also true if it cannot be read. */
bool store_shares_leaf(struct store *store, struct tree_id tree, struct key key);
/* Whether a transaction that works in steps should end, and go on in another. */
bool store_step_full(const struct store *store);

/* In a long transaction that only reads: lets go of all values seen so far, and lets other fibers run. */
void store_yield(struct store *store);

/* Whether there is room for more files. What remains beyond that is kept for flushes and deletions. */
bool store_may_grow(struct store *store);

struct node_budget *store_node_budget(struct store *store);

uint64_t store_latest(const struct store *store);
bool store_durable(const struct store *store, uint64_t record);
void store_wait(struct store *store, uint64_t record);

/* Returns only if no other head had taken the store over when it was called. */
void store_confirm(struct store *store);

/* Outside a transaction: reads every copy of every node of a checkpoint, and compares all references with the
 * counts of that moment. Transactions go on meanwhile, while there is room for their nodes. */
void store_check(struct store *store, struct report *report);
/* Within a transaction: makes each reference count what the references call for, and returns how many it
 * changed. While a node cannot be read it lowers none, since that node may hold the references. */
unsigned store_repair(struct store *store);

/* Asserts the invariants that are too dear to assert always. For the simulator: it reads only memory, changes
 * nothing and never waits, so it may be called between any two events, even during a transaction. */
void store_verify(const struct store *store);

/* ---- Grants: which incarnation may write to the free blocks of a chunk. Each call is made within a
 * transaction, and is not undone.
 *
 * GRANT1. A chunk has at most one owner.
 * GRANT2. A grant is durable before its owner writes.
 * GRANT3. A lost owner's chunks stay in quarantine, owned by it, until it is known to write no more.
 */

/* NULL if nothing is free but what has owners, or if metadata is running out. `copies` 0 is the volume's
 * number. */
const struct chunk *store_grant(struct store *store, struct incarnation owner, unsigned copies);
/* A chunk that has little more than its spare blocks left, or NULL. */
const struct chunk *store_grant_spare(struct store *store, struct incarnation owner, unsigned copies);
/* It may wait, and comes before any change to an item. */
void store_disown(struct store *store, const struct chunk *chunk);
/* Gives empty chunks without an owner back to the volume: all, or those that have been discarded. */
void store_drop_empty_chunks(struct store *store, bool all);
void store_mark_stale(struct store *store, const struct chunk *chunk, uint32_t slabs);
/* Before a dropped disk is current again: marks what the checkpoints of any server may have left out there.
 */
void store_note_dropped(struct store *store);

/* ---- Maintenance locks: this server's right to repair, move or discard a chunk. A locked chunk is granted
 * to nobody. These calls too are made within a transaction, and are not undone. A lock must be durable before
 * it is used. ---- */

/* Returns the lock, which is a row of the chunk table. With a move, the lock holds the move's fresh slabs. */
const struct chunk *store_lock_chunk(struct store *store, const struct chunk *chunk, const struct move *move);
/* Gives the chunk its new placement. The lock becomes a remnant: it has the slabs that the chunk has left,
 * and no owner. */
void store_finish_move(struct store *store, const struct chunk *lock, const struct placement *placement);
/* Whether a lock is a remnant to whose slabs nobody else can still write. Then it may be taken. */
bool store_remnant_free(const struct store *store, const struct chunk *lock);
void store_take_remnant(struct store *store, const struct chunk *lock);
void store_unlock_chunk(struct store *store, const struct chunk *lock);
/* Lets go of the slabs that maintenance locks hold on a disk that is leaving the volume. */
void store_abandon_disk(struct store *store, unsigned disk);
void store_note_discarded(struct store *store, const struct chunk *chunk);

/* Within a transaction that has changed nothing: reads every copy of a node that is in the cache, and
 * rewrites the bad ones. Returns 1 if there were any, else 0 or -EIO. */
int store_repair_node(struct store *store, const struct node_pointer *pointer);
/* Takes one of the nodes that a read has found damaged. */
bool store_next_damaged(struct store *store, struct node_pointer *pointer);
/* For inspection: whatever node lies there. The caller frees it. */
int store_read_node(struct store *store, struct block_address address, struct node **node);

const struct space *store_space(const struct store *store);

struct store_usage {
    uint64_t blocks_total;
    uint64_t blocks_free;
    uint64_t metadata_bytes_free;
};

struct store_usage store_usage(struct store *store, unsigned copies);
/* Whether the chunks that are left would hold the metadata's reserve. */
bool store_reserve_fits(struct store *store, struct slabs *slabs, const struct disk_table *disk_table);
