/* What host.c assembles into a platform. */
#pragma once

#include "base/host.h"

void host_network_init(struct platform *platform, uint16_t port);
void host_children_init(struct platform *platform);
void host_disks_init(struct platform *platform);
int host_io_init(void);

/* Sends what fibers have queued since the last call, with one system call for each link. False if a link
 * broke, which has woken a fiber. */
bool host_network_flush(void);

/* `may_block`: its driver may wait although it is asked not to. */
void host_io_start(int descriptor, bool may_block, struct disk_io *io);

/* Hands the kernel the disk I/O that fibers have started. */
void host_io_submit(void);
