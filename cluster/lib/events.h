/* Events: what lernasd tells a session unasked. One thread at a time uses them, so there is no lock. */
#pragma once

#include "lanes.h"

/* All zeros is an empty one. Its fields are private to events.c. */
struct event_queue {
    struct lane *lane; /* NULL until events are first asked for; then a call for them always waits on it */
    wire_reply batch;
    unsigned taken; /* from `batch` */
};

void event_queue_fini(struct event_queue *queue);
