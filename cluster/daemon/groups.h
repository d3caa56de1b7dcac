/* The process groups that lernasd can run in. */
#pragma once

#include "base/group.h"

/* corosync's group. It waits until corosync is up. */
struct group *group_connect(void);
/* A group in which this head is alone. */
struct group *group_alone(struct head_id head);
