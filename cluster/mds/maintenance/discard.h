/* Discarding (TRIM) the slabs that a chunk has moved away from, and the blocks that files have freed. It is
 * done under a maintenance lock, and never while a lost head may still write there. */
#pragma once

#include "mds/maintenance/maintenance.h"

void discard_worker_run(void *mds);
/* Outside a transaction: frees the slabs that moves have left, as far as nobody can write to them any
 * more. */
void discard_remnants(struct mds *mds);
