/* Setting and listing quotas. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_quota_set, dry_run_quota_set, admin_quota_list;
