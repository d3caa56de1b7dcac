/* Each filesystem with its volume, disks and jobs, as the heads last reported them. */
#pragma once

#include "appliance/config/rows.h"

/* The "filesystems" of "status", as a new list. It never waits. */
json_t *overview_of_filesystems(void);
