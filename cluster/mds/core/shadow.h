/* The shadow: the head that would become the server if this one left. It caches the nodes that are in use
 * here, and long reads run there.
 *
 * SHADOW1. It needs no coherence: a node is named by its address and its checksum, and never changes.
 * SHADOW2. Nothing depends on it. Without one, a successor starts cold, and long reads run on the server.
 */
#pragma once

#include "mds/core/tasks.h"

/* A fiber. It tells the shadow which nodes to read. */
void shadow_run(void *mds);

/* Outside a transaction: runs WORK_CHECK or WORK_READ on a view of a new checkpoint, and returns as
 * `task_run` does. It begins again if the shadow is lost. If the filesystem has no room to keep a pin
 * (VIEW2), it runs here and holds all transactions up. */
int shadow_read(struct mds *mds, wire_work_kind kind, const char *request, struct pace *pace,
                wire_outcome *outcome);

/* A transaction that may take long. While it holds flushes up, no head is blamed for a recall that it cannot
 * answer. */
void mds_begin_holding_up(struct mds *mds);
int mds_end_holding_up(struct mds *mds, int error);
