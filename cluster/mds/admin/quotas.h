/* Requests that set quotas. quota_list.h shows them. */
#pragma once

#include "mds/admin/request.h"

/* Both serve "quota-set", "quota-set-directory" and "quota-set-default". Those are three, since an older
 * server would pass over a field that it does not know, and limit the whole share. */
admin_handler admin_quota_set, dry_run_quota_set;
