/* Snapshots. One is a clone of its share's tree, taken during a cut: a moment in which every head makes each
 * write to that share stable before it acknowledges it. So the tree holds all that was acknowledged, and
 * nobody stands still. */
#pragma once

#include "mds/admin/request.h"

/* Takes a snapshot of a share that only this order sees. It lasts until it is let go, or the server stops. */
int snapshot_borrow(struct order *order, uint64_t share, uint64_t *snapshot);
void snapshot_let_go(struct mds *mds, uint64_t snapshot);
