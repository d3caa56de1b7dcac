/* What host.c assembles into a platform. */
#pragma once

#include "base/host.h"

void host_network_init(struct platform *platform, uint16_t port);
void host_children_init(struct platform *platform);
int host_disks_init(struct platform *platform);

/* Sends what fibers have queued since the last call, with one system call for each link. False if a link
 * broke, which has woken a fiber. */
bool host_network_flush(void);

/* Hands the kernel the disk I/O that fibers have queued. */
void host_disks_submit(void);
