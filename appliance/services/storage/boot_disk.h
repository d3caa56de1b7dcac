/* How this head's own disk is doing, for its report. */
#pragma once

#include "appliance/config/rows.h"

void boot_disk_report(json_t *report);
