/* The store: trees of items, changed in transactions, made durable by the journal, and written out by
 * checkpoints in the background.
 *
 * A tree exists as soon as it has an item.
 *
 * STORE1. One fiber at a time is in a transaction: between `store_begin` and `store_end`, holding the lock.
 * STORE2. The next transaction sees a change at once, but it is durable only a little later. So a caller
 *         waits for record `store_latest`, or `store_needed`, before it reveals what it has read or written.
 * STORE3. A transaction begun by `store_attempt` waits for no node. If it misses one it is undone, whatever
 *         its result, and runs again when the node has been read, outside the lock.
 */
#pragma once

#include "store/budget.h"
#include "store/epoch.h"
#include "store/tree.h"

struct store;

int store_format(struct volume *volume, uint64_t features);

/* Takes the store over from whoever had it, and replays the journal. It takes `warm`, a shadow's cache or
 * NULL, also when it fails. */
int store_open(struct volume *volume, struct incarnation self, struct node_cache *warm, struct store **store,
               char reason[REASON_MAX]);

/* Makes everything durable, and leaves nothing in quarantine. */
void store_close(struct store *store);

uint64_t store_features(const struct store *store);
/* Outside a transaction. It is durable when this returns. Format 2 needs `store_prepare_format_2` first. */
void store_enable(struct store *store, uint64_t feature);
const struct epoch *store_epoch(const struct store *store);
/* Within a transaction that has changed nothing: writes a checkpoint, and describes its root in `text`. */
void store_describe(struct store *store, struct bytes *text);

/* Outside a transaction: returns when a root holds all that came before. Transactions go on meanwhile. */
void store_checkpoint(struct store *store);
/* Outside a transaction: returns when the totals and the sets reflect every reference that was dropped. */
void store_settle_counts(struct store *store);
/* Outside a transaction: writes anew what this server may write of the control area. */
void store_renew_control(struct store *store);
/* Begun within a transaction, and ended outside any: in between, no node is written, and none freed for
 * reuse. */
void store_hold_checkpoints(struct store *store);
void store_release_checkpoints(struct store *store);

/* Begins a transaction that waits for the nodes that it misses, and so holds up all others. */
void store_begin(struct store *store);

/* All zeros is ready for use. */
struct attempts {
    unsigned patience; /* the attempt that waits for its misses after all; 0: a late one */
    bool in_passing;   /* a scan, whose nodes the cache need not keep */
    unsigned count;
    struct wants wants;
};

/* STORE3. Begins a transaction, unless the last attempt has missed nothing:
 *
 *     for (struct attempts attempts = {0}; store_attempt(store, &attempts);)
 *         error = store_end(store, work(store));
 *
 * A miss looks like a node that cannot be read, and the work may pass over that. So it does nothing that the
 * end cannot undo, unless `store_insist` allows it. Nothing waits between the last end and the loop's. */
bool store_attempt(struct store *store, struct attempts *attempts);
bool store_missed(const struct store *store);
/* Fails if the transaction has missed a node. Otherwise it will not be run again: later misses wait. */
int store_insist(struct store *store);

/* Keeps the transaction's changes to items if `error` is 0, and else undoes them. Returns `error`, or
 * -ERROR_NOT_CACHED. */
int store_end(struct store *store, int error);

/* An item's value stays until `store_end`. -ENOENT if there is none; -EIO if it cannot be read. */
int store_get(struct store *store, struct tree_id tree, struct key key, struct item *item);

/* The first item at or after `key`: of any object, of the same object and kind, or up to and with `last`. */
int store_next(struct store *store, struct tree_id tree, struct key key, struct item *item);
int store_next_of_kind(struct store *store, struct tree_id tree, struct key key, struct item *item);
int store_next_until(struct store *store, struct tree_id tree, struct key key, struct key last,
                     struct item *item);
/* For a scan: begins to read the leaves from `key` on. */
void store_read_ahead(struct store *store, struct tree_id tree, struct key key);

/* Copies a value, as `item_read` does. */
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
int store_trail(struct store *store, struct tree_id tree, struct key key, struct trail *trail);
/* As `tree_differ`. */
int store_differ(struct store *store, const struct tree_id trees[2], struct key *next, struct key *end);

/* Whether the leaf that holds `key` is shared with another tree. Also true if it cannot be read. */
bool store_shares_leaf(struct store *store, struct tree_id tree, struct key key);
/* Whether a transaction that works in steps should end, and go on in another. */
bool store_step_full(const struct store *store);

/* In a long transaction that only reads: lets go of all values seen so far, and lets other fibers run. */
void store_yield(struct store *store);

/* Whether there is room for more files. What remains beyond that is kept for flushes and deletions. */
bool store_may_grow(struct store *store);

struct node_cache *store_node_cache(struct store *store);
/* Brings the cache within its budget, as the end of each transaction does. */
void store_trim_if_idle(struct store *store);
/* How often a transaction has waited for a node, under the lock. */
uint64_t store_waits(const struct store *store);

uint64_t store_latest(const struct store *store);
/* Straight after a transaction: the latest record whose effects it may have read or made. */
uint64_t store_needed(const struct store *store);
/* Straight after a transaction: all later ones depend on it, whatever they read. */
void store_set_barrier(struct store *store);
bool store_durable(const struct store *store, uint64_t record);
void store_wait(struct store *store, uint64_t record);

/* Returns only if no other head had taken the store over when it was called. */
void store_confirm(struct store *store);

/* Asserts the invariants that are too dear to assert always. For the simulator: it reads only memory, changes
 * nothing and never waits, so it may be called between any two events, even during a transaction. */
void store_verify(const struct store *store);
