/* Checking and repairing a filesystem. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_repair, admin_check_start, admin_check_report;
