/* Requests that show quotas. */
#pragma once

#include "mds/admin/request.h"
#include "mds/services/standings.h"

/* Within a transaction: an entry of those lists. */
json_t *quota_describe(struct admin_request *admin, uint64_t share, const struct standing *standing);

admin_handler admin_quota_list, admin_quota_near;
