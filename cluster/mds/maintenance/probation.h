/* Taking a dropped disk back, once every head can use it and none can have a write to it in flight
 * (DISKS3). */
#pragma once

#include "mds/maintenance/maintenance.h"

void probation_run(void *mds);
