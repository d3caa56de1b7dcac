/* The handlers that cluster.def names, file by file. */
#pragma once

#include "appliance/admin/call/call.h"

/* status.c */
bool handle_status(struct call *call);
bool handle_head_list(struct call *call);
bool handle_address_list(struct call *call);
bool handle_fs_list(struct call *call);
bool handle_volume_list(struct call *call);

/* The "filesystems" of the status, as a new list. It never waits. */
json_t *status_of_filesystems(void);

/* warnings.c: a new list of what is amiss with the cluster beside its volumes: "subject", "level",
 * "sentence". */
json_t *warnings_of_cluster(void);

/* cluster.c */
bool handle_cluster_create(struct call *call);
bool preview_cluster_create(struct call *call);
bool handle_cluster_set(struct call *call);
bool preview_cluster_set(struct call *call);
bool handle_cluster_leave(struct call *call);
bool preview_cluster_leave(struct call *call);

/* Whether this head has the address that it is to have in a cluster; and is in none, too. */
bool cluster_check_newcomer(struct call *call);
bool cluster_check_blank(struct call *call);
/* Makes this head blank, or the first of a cluster with `config`; and waits until it is in. */
bool cluster_leave(struct call *call);
bool cluster_found(struct call *call, struct config *config);
bool cluster_await_entry(struct call *call);

/* recover.c */
bool handle_cluster_recover(struct call *call);
bool preview_cluster_recover(struct call *call);

/* lost_volumes.c: while this head's cluster has no volume, those in sight that could be recovered. It gives a
 * new list of "volume" and "cluster"; or a new sentence, or NULL. Neither is for turns. */
json_t *lost_volumes(void);
json_t *lost_volumes_hint(void);

/* shutdown.c */
bool handle_cluster_shutdown(struct call *call);
bool preview_cluster_shutdown(struct call *call);

/* heads.c */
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

/* Starts to take the requests of heads that join. */
bool join_listen(void);

/* guards.c */
bool handle_guard_list(struct call *call);
bool handle_guard_set(struct call *call);
bool preview_guard_set(struct call *call);
bool handle_fence_set(struct call *call);
bool preview_fence_set(struct call *call);
bool handle_fence_remove(struct call *call);
bool preview_fence_remove(struct call *call);
