/* What has changed between two snapshots, or since one.
 *
 * An inode knows only its latest name. So a file with one name is followed by its inode, and one that has or
 * had several by the entries of its directories. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_snapshot_diff, dry_run_snapshot_rollback;
/* Their parts that run on a view. */
admin_handler read_snapshot_diff, read_snapshot_changes;
