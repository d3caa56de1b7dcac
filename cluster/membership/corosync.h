/* The process group of a real head: corosync's CPG for order, and votequorum for the quorum. */
#pragma once

#include "base/group.h"
#include "membership/head_set.h"

/* Connects to the local corosync. -ECONNREFUSED or -EAGAIN while it is not up. */
int corosync_group_open(const char *name, struct group **group);
void corosync_group_close(struct group *group);

/* One descriptor, readable whenever `corosync_group_dispatch` has work. */
int corosync_group_descriptor(const struct group *group);

/* The heads whose corosync is in the ring, and so has a vote, whether or not they are in the group. */
head_set corosync_group_ring(const struct group *group);

/* Delivers waiting events and sends queued messages, without blocking. An error means that corosync is gone.
 */
int corosync_group_dispatch(struct group *group);
