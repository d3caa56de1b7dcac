/* Discarding (TRIM) the slabs that a chunk has moved away from, and the blocks that files have freed. It is
 * done under a maintenance lock, and never while a lost head may still write there. */
#pragma once

#include "mds/maintenance/maintenance.h"

void discard_worker_run(void *mds);
