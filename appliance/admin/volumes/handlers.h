/* The handlers that volumes.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* disks.c */
bool handle_disk_list(struct call *call);

/* volumes.c */
bool handle_volume_create(struct call *call);
bool preview_volume_create(struct call *call);

/* reshaping.c */
bool handle_volume_add_disk(struct call *call);
bool preview_volume_add_disk(struct call *call);
bool handle_volume_remove_disk(struct call *call);
bool preview_volume_remove_disk(struct call *call);
bool handle_volume_replace_disk(struct call *call);
bool handle_volume_set_domain(struct call *call);
bool preview_volume_set_domain(struct call *call);
bool handle_volume_set_copies(struct call *call);
bool preview_volume_set_copies(struct call *call);
bool handle_volume_rebalance(struct call *call);
bool preview_volume_maintenance(struct call *call);
bool handle_volume_grow(struct call *call);
bool handle_volume_scrub(struct call *call);
bool handle_volume_set(struct call *call);
bool handle_damage_list(struct call *call);

/* jobs.c */
bool handle_job_list(struct call *call);
bool handle_job_pause(struct call *call);
bool preview_job(struct call *call);
bool handle_job_resume(struct call *call);
bool handle_job_cancel(struct call *call);
bool handle_job_wait(struct call *call);

/* Answers with the job as it ends. A caller that goes away ends the wait, but not the job. */
bool jobs_await(struct call *call, const char *filesystem, int64_t id);

/* Answers for a request that may have started a job: by saying `begun`, or with the argument "wait" by how
 * the job ends. `answer` is NULL if the request was refused. */
bool jobs_follow(struct call *call, const char *filesystem, const json_t *answer, const char *begun);

/* filesystems.c */
bool handle_fs_check(struct call *call);
bool preview_fs_check(struct call *call);
bool handle_inspect(struct call *call);
bool handle_fs_relocate(struct call *call);
bool preview_fs_relocate(struct call *call);
bool handle_fs_prefer(struct call *call);
bool preview_fs_prefer(struct call *call);
bool handle_feature_list(struct call *call);
bool handle_feature_enable(struct call *call);
bool preview_feature_enable(struct call *call);

/* The name of the filesystem that the argument "filesystem" names, or else of the first; or NULL, having
 * refused. */
const char *filesystems_choose(struct call *call);
