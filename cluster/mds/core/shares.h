/* The records of shares and of their snapshots. A share's snapshots follow it in the catalog, oldest first.
 * All calls but the last two are made within a transaction. */
#pragma once

#include "mds/core/request.h"

enum { SHARES_MAX = 4096, SNAPSHOTS_MAX = 4096 /* of one share */ };

/* Trees for the server's own nameless files: one for each number of copies. They have no records, and no
 * client's. */
#define SCRATCH_SHARES (UINT64_MAX - 8 * SHARE_STEP + 1)

static inline uint64_t scratch_share(unsigned copies)
{
    return SCRATCH_SHARES + copies * SHARE_STEP;
}

/* Deleted or not. -ENOENT if there is no record. */
int share_read(struct mds *mds, uint64_t id, struct share *share);
int share_save(struct mds *mds, const struct share *share);
/* These step `share` on from the id that it has. The first shows every record; the others only what is in
 * use, and the snapshots only of the share that `snapshot->id` belongs to. -ENOENT at the end. */
int share_next_record(struct mds *mds, struct share *share);
int share_next(struct mds *mds, struct share *share);
int snapshot_next(struct mds *mds, struct share *snapshot);
int share_find(struct mds *mds, const char *name, struct share *share);
int snapshot_find(struct mds *mds, uint64_t share, const char *name, struct share *snapshot);
bool share_in_use(struct mds *mds, uint64_t id);
/* Puts a share or a snapshot in `request->share`. -ESTALE unless it is in use. */
int share_open(struct request *request, uint64_t id);
/* Numbers and saves the record of a share that has no tree yet. */
int share_add(struct request *request, const char *name, struct share *share);
/* Only numbers it. */
int share_number(struct request *request, struct share *share);
/* -EPERM if it is locked, or has a snapshot that is. */
int share_mark_deleted(struct mds *mds, struct share *share);

/* As share_next, in a transaction of its own. False at the end. */
bool share_step(struct mds *mds, struct share *share);
/* Takes back every token in these shares and snapshots, with a warning or with none. */
void share_recall(struct mds *mds, struct range shares, uint32_t warning);

handler handle_root, handle_share_create, handle_share_delete;
