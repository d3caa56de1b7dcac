/* This head's side of the tasks that a server gives it (TASK1, TASK2), and the nodes that it caches as a
 * shadow.
 */
#pragma once

#include "head/mount/mount.h"
#include "rpc/session.h"
#include "store/node_cache.h"

struct head_tasks *head_tasks_new(void);

/* These are the uplink's hooks, and do not wait. The first takes the contents of the task. */
void head_tasks_start(struct mount *mount, wire_task *task);
void head_tasks_take_verdict(struct mount *mount, const wire_task_verdict *verdict);
void head_tasks_server_lost(struct mount *mount);
void head_tasks_report(const struct mount *mount, wire_hello *hello);

/* Once the head is stopping: returns when it writes for no task. */
void head_tasks_await_writers(struct mount *mount);

/* What it has cached as the shadow, or NULL. The second gives that to the caller. */
struct node_cache *head_tasks_warm_cache(const struct mount *mount);
struct node_cache *head_tasks_take_warm_cache(struct mount *mount);
/* Frees it, in the background. */
void head_tasks_drop_warm_cache(struct mount *mount);

/* The directory totals that this head has counted, as the shadow or for want of one. */
struct totals *head_tasks_totals(const struct mount *mount);
