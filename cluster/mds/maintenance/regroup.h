/* Changing one parity group: locking its members, having a head do the work, and recording their new places.
 *
 * REGROUP1. Only chunks without an owner or a lock form a group. So no write from before can land in one, and
 *           a lost head that was coding or dissolving them keeps them from being granted or coded again.
 */
#pragma once

#include "mds/maintenance/move_plan.h"

struct regrouped {
    uint64_t bytes;      /* written to fresh slabs */
    uint64_t repaired;   /* blocks */
    uint64_t doubtful;   /* rows of stripe units of which too few are good */
    uint32_t distrusted; /* a chunk whose copies disagree */
};

/* All are called outside a transaction. `worker` is the head that is to do it, if it still can; or NULL.
 * -EAGAIN if it is not to be done now; -ENOSPC if there is no room; -EIO if too much is damaged. */

int regroup_form(struct mds *mds, const uint32_t *chunks, unsigned count, struct session *worker,
                 struct regrouped *result);
/* These take any member of the group. */
int regroup_move(struct mds *mds, uint32_t member, const struct move_goal *goal, struct session *worker,
                 struct regrouped *result);
int regroup_scrub(struct mds *mds, uint32_t member, struct session *worker, struct regrouped *result);

enum dissolving { DISSOLVE_IF_EMPTY, DISSOLVE_IF_WHOLE, DISSOLVE_REGARDLESS };
int regroup_dissolve(struct mds *mds, uint32_t member, enum dissolving when);

/* Whether a chunk could join a group now. */
bool regroup_admits(const struct mds *mds, const struct chunk *chunk);
