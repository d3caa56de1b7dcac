/* Giving a filesystem its archive, or another one (TIER5). */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_tier_set, dry_run_tier_set, admin_tier_show;
