/* Taking, deleting, rolling back and cloning snapshots. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_snapshot_create, dry_run_snapshot_create, admin_snapshot_delete, admin_snapshot_rollback,
    admin_snapshot_clone;
