/* Locked snapshots.
 *
 * SNAPLOCK1. No snapshot is deleted, by itself or with its share, before its lock has run out; and no lock is
 *            shortened.
 * SNAPLOCK2. Locks run on a clock of the filesystem's own, which advances only while a server runs, and by
 *            that server's monotonic clock. A failover loses up to a tick, and so only lengthens them.
 *
 * All calls but the last are made within a transaction.
 */
#pragma once

#include "mds/core/request.h"

#define LOCK_CLOCK_TICK (10 * SECOND)

enum { LOCK_SECONDS_MAX = 3660 * 86400 };

/* Makes its lock last for at least so long from now, and saves it. Only in format 2. */
int snapshot_lock(struct mds *mds, struct share *snapshot, uint64_t seconds);

/* The seconds that are left: of a snapshot's lock, of the longest in a share, or with NULL in the filesystem.
 */
int snapshot_lock_left(struct mds *mds, const struct share *tree, uint64_t *seconds);

/* A fiber. It stores the clock while a lock stands. */
void lock_clock_run(void *mds);
