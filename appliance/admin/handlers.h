/* The handlers that the table of operations names, file by file. call.h tells how one is written. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

struct call;

/* status.c */
bool handle_status(struct call *call);
bool handle_head_list(struct call *call);
bool handle_address_list(struct call *call);
bool handle_fs_list(struct call *call);
bool handle_volume_list(struct call *call);

/* The "filesystems" of the status, as a new list. It never waits. */
json_t *status_of_filesystems(void);

/* cluster.c */
bool handle_cluster_create(struct call *call);
bool handle_cluster_set(struct call *call);
bool handle_cluster_leave(struct call *call);
bool handle_head_drain(struct call *call);
bool handle_head_resume(struct call *call);
bool handle_head_remove(struct call *call);

/* Whether this head is in no cluster and has the address that it is to have in one; and the wait until it is
 * in. */
bool cluster_check_blank(struct call *call);
bool cluster_await_entry(struct call *call);

/* join.c */
bool handle_cluster_token(struct call *call);
bool handle_cluster_join(struct call *call);

/* Starts to take the requests of heads that join. */
bool join_listen(void);

/* guards.c */
bool handle_guard_list(struct call *call);
bool handle_guard_set(struct call *call);
bool handle_fence_set(struct call *call);
bool handle_fence_remove(struct call *call);

/* addresses.c */
bool handle_address_add(struct call *call);
bool handle_address_set(struct call *call);
bool handle_address_remove(struct call *call);
bool handle_address_move(struct call *call);

/* disks.c */
bool handle_disk_list(struct call *call);

/* volumes.c */
bool handle_volume_create(struct call *call);

/* reshaping.c */
bool handle_volume_add_disk(struct call *call);
bool handle_volume_remove_disk(struct call *call);
bool handle_volume_replace_disk(struct call *call);
bool handle_volume_set_domain(struct call *call);
bool handle_volume_set_copies(struct call *call);
bool handle_volume_rebalance(struct call *call);
bool handle_volume_grow(struct call *call);
bool handle_volume_scrub(struct call *call);
bool handle_volume_set(struct call *call);
bool handle_damage_list(struct call *call);

/* jobs.c */
bool handle_job_list(struct call *call);
bool handle_job_pause(struct call *call);
bool handle_job_resume(struct call *call);
bool handle_job_cancel(struct call *call);
bool handle_job_wait(struct call *call);

/* Answers for a request that may have started a job: by saying `begun`, or with the argument "wait" by how
 * the job ends. `answer` is NULL if the request was refused. */
bool jobs_follow(struct call *call, const char *filesystem, const json_t *answer, const char *begun);

/* filesystems.c */
bool handle_fs_check(struct call *call);
bool handle_inspect(struct call *call);
bool handle_fs_relocate(struct call *call);
bool handle_fs_prefer(struct call *call);
bool handle_feature_list(struct call *call);
bool handle_feature_enable(struct call *call);

/* The name of the filesystem that the argument "filesystem" names, or else of the first; or NULL, having
 * refused. */
const char *filesystems_choose(struct call *call);

/* shares.c */
bool handle_share_create(struct call *call);
bool handle_share_set(struct call *call);
bool handle_share_delete(struct call *call);
bool handle_share_list(struct call *call);
bool handle_share_usage(struct call *call);
bool handle_share_defragment(struct call *call);
bool handle_snapshot_clone(struct call *call);

/* call_share_request, then jobs_follow. */
bool shares_start_job(struct call *call, json_t *request, const char *begun);

/* Gives a tree of files to each share that an edit has added, unless it has one from before. */
bool shares_make_trees(struct call *call);

/* snapshots.c */
bool handle_snapshot_list(struct call *call);
bool handle_snapshot_create(struct call *call);
bool handle_snapshot_create_all(struct call *call);
bool handle_snapshot_delete(struct call *call);
bool handle_snapshot_rollback(struct call *call);
bool handle_snapshot_diff(struct call *call);
bool handle_snapshot_restore(struct call *call);
bool handle_clone(struct call *call);

/* undelete.c */
bool handle_undelete_list(struct call *call);
bool handle_undelete_restore(struct call *call);
bool handle_undelete_shares(struct call *call);
bool handle_undelete_set(struct call *call);
bool handle_undelete_purge(struct call *call);

/* quotas.c */
bool handle_quota_list(struct call *call);
bool handle_quota_set(struct call *call);

/* tiering.c */
bool handle_tier_list(struct call *call);
bool handle_tier_set(struct call *call);
bool handle_tier_out(struct call *call);
bool handle_tier_in(struct call *call);

/* schedules.c */
bool handle_schedule_list(struct call *call);
bool handle_schedule_create(struct call *call);
bool handle_schedule_set(struct call *call);
bool handle_schedule_delete(struct call *call);
bool handle_policy_list(struct call *call);
bool handle_policy_set(struct call *call);
bool handle_policy_delete(struct call *call);

/* locks.c */
bool handle_client_list(struct call *call);
bool handle_lock_list(struct call *call);
bool handle_lock_break(struct call *call);

/* users.c */
bool handle_user_create(struct call *call);
bool handle_user_set(struct call *call);
bool handle_user_delete(struct call *call);
bool handle_user_list(struct call *call);
bool handle_group_create(struct call *call);
bool handle_group_delete(struct call *call);
bool handle_group_list(struct call *call);

/* Refuses a user or group, added by an edit, that this head's operating system has already. */
bool users_check_system(struct call *call);

/* domain.c */
bool handle_domain_list(struct call *call);
bool handle_domain_join(struct call *call);
bool handle_domain_check(struct call *call);
bool handle_domain_leave(struct call *call);

/* configuration.c */
bool handle_config_export(struct call *call);
bool handle_config_import(struct call *call);
bool handle_config_history(struct call *call);
bool handle_config_rollback(struct call *call);

/* system.c */
bool handle_machine(struct call *call);

/* accounts.c */
bool handle_account_create(struct call *call);
bool handle_account_set(struct call *call);
bool handle_account_delete(struct call *call);
bool handle_account_list(struct call *call);
bool handle_token_create(struct call *call);
bool handle_token_delete(struct call *call);
bool handle_token_list(struct call *call);
bool handle_certificate_import(struct call *call);

/* sessions.c */
bool handle_session_start(struct call *call);
bool handle_session_show(struct call *call);
bool handle_session_end(struct call *call);
bool handle_setup_show(struct call *call);
bool handle_setup_start(struct call *call);

/* logbook.c */
bool handle_event_list(struct call *call);
bool handle_audit_list(struct call *call);

/* monitor.c */
bool handle_traffic(struct call *call);

/* metrics.c */
bool handle_metrics(struct call *call);

/* alerts.c */
bool handle_alert_list(struct call *call);
bool handle_alert_create(struct call *call);
bool handle_alert_delete(struct call *call);
bool handle_alert_test(struct call *call);

/* support.c */
bool handle_support_bundle(struct call *call);
bool handle_trace_start(struct call *call);
bool handle_trace_stop(struct call *call);

/* rollout.c */
bool handle_update_list(struct call *call);
bool handle_update_start(struct call *call);
bool handle_update_cancel(struct call *call);
