/* The handlers that cluster.def names, file by file. */
#pragma once

#include "appliance/admin/call.h"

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
