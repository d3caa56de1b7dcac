/* Discarding: the slabs that a chunk has left, and the blocks that files have. Both under a lien, and neither
 * while a lost head may write there.
 */
#pragma once

#include "mds/maintenance/maintenance.h"

void discard_worker_run(void *mds);
