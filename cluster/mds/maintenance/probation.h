/* Taking a dropped disk back, once every head can use it and none can have a write to it in flight
 * (DISKS3). */
#pragma once

#include "mds/maintenance/maintenance.h"

struct probations *probations_new(void);
void probation_run(void *mds);
/* Why a dropped disk has not been taken back; or "". */
const char *probation_problem(const struct mds *mds, unsigned disk);
