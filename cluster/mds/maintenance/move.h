/* Moving one chunk: locking it, having a head copy it, and recording its new place. */
#pragma once

#include "mds/maintenance/move_plan.h"

/* What the move would write. */
uint64_t move_bytes(const struct chunk *chunk, const struct move *move);

/* `worker` is the head that is to copy, if it still can; or NULL. -EAGAIN if the chunk is not to be moved
 * now; -EIO if a block cannot be read. */
int move_chunk(struct mds *mds, uint32_t number, const struct move_goal *goal, struct session *worker,
               uint64_t *bytes);
