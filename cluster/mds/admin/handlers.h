/* The handlers of administrative requests, by the file that has them. A dry run takes its request's fields,
 * refuses what that would refuse, and changes nothing.
 */
#pragma once

#include "mds/admin/request.h"

/* archive.c */
admin_handler admin_tier_set, dry_run_tier_set, admin_tier_show;
/* check.c */
admin_handler admin_repair, admin_check_start, admin_check_report;
/* clone_ends.c */
admin_handler dry_run_clone;
/* clones.c */
admin_handler admin_clone;
/* features.c */
admin_handler admin_feature_list, admin_feature_enable;
/* inspect.c */
admin_handler admin_inspect;
/* jobs.c */
admin_handler admin_job_list, admin_job_pause, admin_job_resume;
admin_handler admin_job_cancel;
/* locks.c */
admin_handler admin_lock_list, admin_lock_break;
/* quotas.c */
admin_handler admin_quota_set, dry_run_quota_set, admin_quota_list;
/* request.c */
admin_handler admin_path_find;
/* restore.c */
admin_handler admin_undelete_restore, dry_run_undelete_restore;
/* shares.c */
admin_handler admin_share_show, admin_share_set, admin_defragment;
/* snapshot_diff.c */
admin_handler admin_snapshot_diff, dry_run_snapshot_rollback;
/* snapshot_list.c */
admin_handler admin_snapshot_list, dry_run_snapshot_delete;
/* snapshots.c */
admin_handler admin_snapshot_create, dry_run_snapshot_create, admin_snapshot_delete;
admin_handler admin_snapshot_rollback, admin_snapshot_clone;
/* tiering.c */
admin_handler admin_tier_out, admin_tier_in, dry_run_tier_out;
admin_handler dry_run_tier_in;
/* undelete.c */
admin_handler admin_undelete_purge, admin_undelete_list;
/* volume.c */
admin_handler admin_volume_show, admin_disk_remove, dry_run_disk_remove;
admin_handler admin_rebalance, admin_disk_add, admin_disk_set;
admin_handler admin_volume_grow, admin_set_copies, dry_run_set_copies;
admin_handler admin_scrub, admin_damage_list;

/* In a transaction, for a share that may have blocks with other copies than it asks for: saves the share, and
 * starts a job that rewrites them. */
int admin_rewrite_mixed(struct admin_request *admin, struct share *share);
