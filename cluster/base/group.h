/* A process group with virtual synchrony: how membership events reach a head.
 * corosync provides it on a real head, and the simulator provides it in tests.
 *
 * GROUP1. Members see the same messages in the same order, their own included.
 * GROUP2. Members that pass together from one view to the next see the same messages in between.
 * GROUP3. Events are delivered from the event loop, never from inside a call to `send`.
 * GROUP4. A message sent during a change of view may be delivered in the next one.
 */
#pragma once

#include <stddef.h>

#include "base/ids.h"

struct group_view {
    /* (ring, change) is the same on every member of the view, and grows from one view to the next. */
    uint64_t ring;
    uint64_t change;
    bool quorate;
    /* How many heads the cluster has, present or not. Only the ledger needs it. */
    unsigned voters;
    unsigned count;
    struct head_id heads[HEAD_MAX];
};

struct group_events {
    void (*view)(void *context, const struct group_view *view);
    void (*message)(void *context, struct head_id sender, const void *data, size_t size);
};

struct group {
    /* Joins the group. The first event is a view. */
    void (*join)(struct group *group, const struct group_events *events, void *context);
    /* Never blocks and never drops: what cannot go now is queued. */
    void (*send)(struct group *group, const void *data, size_t size);
};
