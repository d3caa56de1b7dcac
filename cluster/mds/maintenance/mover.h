/* Moving chunks to better places. Rebuilding, draining, rebalancing and changing the number of copies differ
 * only in the chunks that they choose. The chunk table itself tells what is left to do, so they resume
 * anywhere. Every head copies, several chunks at a time (TASK2); only metadata is left to the server. */
#pragma once

#include "mds/maintenance/jobs.h"
#include "mds/maintenance/move_plan.h"
#include "volume/slabs.h"

/* Whether it would find something to move. */
bool mover_has_work(struct mds *mds, const struct move_goal *goal);
int mover_run(struct job *job, const struct move_goal *goal);
