/* The handlers that volumes.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* disks.c */
bool handle_disk_list(struct call *call);

/* overview.c */
bool handle_volume_list(struct call *call);
bool handle_fs_list(struct call *call);

/* encryption.c */
bool handle_volume_encrypt(struct call *call);
bool preview_volume_encrypt(struct call *call);

/* volume_keys.c */
bool handle_volume_change_key(struct call *call);
bool preview_volume_change_key(struct call *call);
bool handle_volume_unlock(struct call *call);
bool preview_volume_unlock(struct call *call);

/* layouts.c */
bool handle_volume_layouts(struct call *call);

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
bool handle_volume_set_layout(struct call *call);
bool preview_volume_set_layout(struct call *call);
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
