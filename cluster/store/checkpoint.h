/* Checkpoints: writing the changed nodes, and a root that lets the journal go.
 *
 * CKPT1. The trees are frozen under the lock, into buffers. Transactions go on while those are written.
 *        The space tree is brought up to date beforehand, as far as can be, so that a freeze reads nothing.
 * CKPT2. Nodes are written once the journal holds the grants that they lie in; the root once the nodes are
 *        written.
 * CKPT3. The journal space and the nodes that only the old root needed are reused once the new root is
 *        written and the epoch is confirmed.
 */
#pragma once

#include "store/internal.h"

/* Writes out all changes, with the lock held throughout. */
void checkpoint_now(struct store *store);
bool checkpoint_due(const struct store *store);
bool checkpoint_overdue(const struct store *store);

/* Fibers, until the store closes. The second keeps the totals close to the truth (SPACE2). */
void checkpoint_in_background(void *store);
void checkpoint_settle_in_background(void *store);
