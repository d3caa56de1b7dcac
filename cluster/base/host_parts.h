/* What host.c assembles into a platform. */
#pragma once

#include "base/host.h"

void host_network_init(struct platform *platform, uint16_t port);
void host_children_init(struct platform *platform);
int host_disks_init(struct platform *platform);

/* Hands the kernel the disk I/O that fibers have queued. */
void host_disks_submit(void);
