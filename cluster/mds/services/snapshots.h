/* Snapshots. One is a clone of its share's tree, taken behind a barrier: for a moment, every head makes each
 * write to that share stable before it acknowledges it. So the tree holds all that was acknowledged, and no
 * client stands still.
 */
#pragma once

#include "mds/core/request.h"

struct snapshots *snapshots_new(void);

/* request_step or request_decide. */
typedef int step_runner(struct request *request, handler *step, void *context);
typedef int snapshot_taker(struct request *request, void *context);

/* Runs `take` as a step of a procedure, while every head has a barrier on those shares. */
int snapshot_with_barrier(struct request *request, struct range shares, step_runner *run,
                          snapshot_taker *take, void *context);

/* Within a transaction. The first numbers and saves the record of a tree that belongs to a share; the second
 * also clones the share's tree. -EMLINK if the share has used up its numbers. */
int snapshot_add_record(struct request *request, struct share *share, uint32_t flags, const char *name,
                        uint64_t *id);
int snapshot_add(struct request *request, struct share *share, uint32_t flags, const char *name,
                 uint64_t *id);

/* Takes a snapshot that only this request sees. It lasts until it is let go, or the server stops. */
int snapshot_borrow(struct request *request, uint64_t share, uint64_t *snapshot);
void snapshot_let_go(struct mds *mds, uint64_t snapshot);

/* Between these two, no head has a token in the share, and none is granted. */
void snapshot_rollback_begin(struct mds *mds, uint64_t share);
void snapshot_rollback_end(struct mds *mds);
/* Long work that has read a file compares the count, to learn whether it may have been rolled back since. */
void snapshot_count_rollback(struct mds *mds);
uint64_t snapshot_rollbacks(const struct mds *mds);

/* While a snapshot is being verified, it lingers: transfers go on, and do not prune it. */
void snapshot_linger(struct mds *mds, uint64_t snapshot);
bool snapshot_lingers(const struct mds *mds, uint64_t snapshot);
