/* Disk I/O through io_uring. A write is durable before it is reported as done: a lone one by itself, and
 * those that are started together on one disk by a flush that they share. */
#pragma once

#include "base/host.h"

int host_io_init(void);

/* `may_block`: its driver may wait although it is asked not to. */
void host_io_start(int descriptor, bool may_block, struct disk_io *io);

/* Hands the kernel the disk I/O that fibers have started. */
void host_io_submit(void);
