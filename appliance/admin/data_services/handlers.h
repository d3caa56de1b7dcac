/* The handlers that data_services.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* snapshots.c */
bool handle_snapshot_list(struct call *call);
bool handle_snapshot_create(struct call *call);
bool preview_snapshot_create(struct call *call);
bool handle_snapshot_create_all(struct call *call);
bool preview_snapshot_create_all(struct call *call);
bool handle_snapshot_delete(struct call *call);
bool preview_snapshot_delete(struct call *call);
bool handle_snapshot_rollback(struct call *call);
bool preview_snapshot_rollback(struct call *call);
bool handle_snapshot_diff(struct call *call);
bool handle_snapshot_restore(struct call *call);
bool preview_snapshot_restore(struct call *call);
bool handle_snapshot_clone(struct call *call);
bool preview_snapshot_clone(struct call *call);
bool handle_clone(struct call *call);
bool preview_clone(struct call *call);

/* snapshot_locks.c */
bool handle_snapshot_lock(struct call *call);
bool preview_snapshot_lock(struct call *call);

/* undelete.c */
bool handle_undelete_list(struct call *call);
bool handle_undelete_restore(struct call *call);
bool preview_undelete_restore(struct call *call);
bool handle_undelete_shares(struct call *call);
bool handle_undelete_set(struct call *call);
bool preview_undelete_losses(struct call *call);
bool handle_undelete_purge(struct call *call);

/* quotas.c */
bool handle_quota_list(struct call *call);
bool handle_quota_set(struct call *call);
bool preview_quota_set(struct call *call);

/* tiering.c */
bool handle_tier_list(struct call *call);
bool handle_tier_set(struct call *call);
bool preview_tier_set(struct call *call);
bool handle_tier_out(struct call *call);
bool preview_tier_out(struct call *call);
bool handle_tier_in(struct call *call);
bool preview_tier_in(struct call *call);

/* schedules.c */
bool handle_schedule_list(struct call *call);
bool handle_schedule_create(struct call *call);
bool preview_schedule_create(struct call *call);
bool handle_schedule_set(struct call *call);
bool preview_schedule_set(struct call *call);
bool handle_schedule_delete(struct call *call);
bool preview_schedule_delete(struct call *call);
bool handle_policy_list(struct call *call);
bool handle_policy_set(struct call *call);
bool preview_policy_set(struct call *call);
bool handle_policy_delete(struct call *call);
bool preview_policy_delete(struct call *call);
