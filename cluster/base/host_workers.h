/* System calls that may wait for a device, such as opening one that is in error recovery. Each gets a thread
 * of its own, which touches nothing but its copy of the argument. */
#pragma once

#include "base/host.h"

int host_workers_init(void);

/* Something that must not run in the loop. */
struct blocking_call {
    int (*run)(void *argument);
    void (*undo)(void *argument); /* in the loop, after a success that came too late; or NULL */
    size_t size;                  /* of the argument */
    uint64_t patience_ns;
};

/* Runs it on a copy of `argument`, which comes back with the result. -ETIMEDOUT if it takes too long, and at
 * once while an earlier call on the same `subject` has yet to end. */
int host_call_aside(const struct blocking_call *call, const char *subject, void *argument);
bool host_stuck_on(const char *subject);
/* Runs it without waiting. False if it could not be started. */
bool host_start_aside(const struct blocking_call *call, const void *argument);
