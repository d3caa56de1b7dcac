/* What host.c assembles into a platform. */
#pragma once

#include "base/host.h"

void host_network_init(struct platform *platform, uint16_t port);
void host_children_init(struct platform *platform);
void host_disks_init(struct platform *platform);
int host_io_init(void);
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

/* Sends what fibers have queued since the last call, with one system call for each link. False if a link
 * broke, which has woken a fiber. */
bool host_network_flush(void);

/* `may_block`: its driver may wait although it is asked not to. */
void host_io_start(int descriptor, bool may_block, struct disk_io *io);

/* Hands the kernel the disk I/O that fibers have started. */
void host_io_submit(void);
