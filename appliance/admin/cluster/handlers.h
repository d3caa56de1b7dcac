/* The handlers that cluster.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* cluster.c */
bool handle_cluster_create(struct call *call);
bool preview_cluster_create(struct call *call);
bool handle_cluster_set(struct call *call);
bool preview_cluster_set(struct call *call);
bool handle_cluster_leave(struct call *call);
bool preview_cluster_leave(struct call *call);

/* recover.c */
bool handle_cluster_recover(struct call *call);
bool preview_cluster_recover(struct call *call);

/* shutdown.c */
bool handle_cluster_shutdown(struct call *call);
bool preview_cluster_shutdown(struct call *call);

/* second_link.c */
bool handle_head_link(struct call *call);
bool preview_head_link(struct call *call);

/* heads.c */
bool handle_head_list(struct call *call);
bool handle_head_drain(struct call *call);
bool preview_head_drain(struct call *call);
bool handle_head_resume(struct call *call);
bool preview_head_resume(struct call *call);
bool handle_head_set(struct call *call);
bool preview_head_set(struct call *call);
bool handle_head_remove(struct call *call);
bool preview_head_remove(struct call *call);

/* join.c */
bool handle_cluster_token(struct call *call);
bool handle_cluster_join(struct call *call);
bool preview_cluster_join(struct call *call);

/* guards.c */
bool handle_guard_list(struct call *call);
bool handle_guard_set(struct call *call);
bool preview_guard_set(struct call *call);
bool handle_fence_set(struct call *call);
bool preview_fence_set(struct call *call);
bool handle_fence_remove(struct call *call);
bool preview_fence_remove(struct call *call);
