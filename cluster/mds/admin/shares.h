/* A share's settings. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_share_show, admin_share_set, admin_share_rename, admin_defragment;

/* In a transaction, for a share that may have blocks with other copies than it asks for: saves the share, and
 * starts a job that rewrites them. */
int admin_rewrite_mixed(struct admin_request *admin, struct share *share);
