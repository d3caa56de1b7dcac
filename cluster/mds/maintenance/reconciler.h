/* The reconciler follows the disk table: it moves the control area, rewrites the labels, starts a rebuild
 * where one would help, and notes when the metadata is whole again. */
#pragma once

#include "mds/maintenance/maintenance.h"

void reconciler_run(void *mds);
void reconciler_write_labels(struct mds *mds);
