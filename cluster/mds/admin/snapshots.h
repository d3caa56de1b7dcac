/* Taking, locking, deleting, rolling back and cloning snapshots. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_snapshot_create, dry_run_snapshot_create, admin_snapshot_delete, admin_snapshot_rollback,
    admin_snapshot_clone, admin_snapshot_lock, admin_locks_show;

/* These are called within a transaction. */

/* With the lock that the request asks for. The share must be behind a barrier, or have no writers. */
int admin_take_snapshot(struct admin_request *admin, struct share *share, const char *name);
int admin_drop_snapshot(struct admin_request *admin, struct share *share, struct share *snapshot);
int admin_refuse_if_locked(struct admin_request *admin, const struct share *snapshot);
/* Between snapshot_rollback_begin and its end: makes the share a clone of `tree`. */
int admin_replace_tree(struct admin_request *admin, struct share *share, uint64_t tree);
