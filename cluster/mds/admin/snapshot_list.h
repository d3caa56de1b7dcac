/* Listing a share's snapshots, with the space that they hold. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_snapshot_list, dry_run_snapshot_delete;
