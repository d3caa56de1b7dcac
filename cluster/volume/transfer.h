/* Disk I/Os that run side by side, and are waited for together. All zeros is ready for use. */
#pragma once

#include "base/loop.h"

struct transfer {
    unsigned pending;
    int error;
    struct condition finished;
};

enum direction { DISK_READ, DISK_WRITE };

/* `parts` is copied. The memory that it points at must stay until `transfer_wait`. */
void transfer_start(struct transfer *transfer, struct disk *disk, enum direction direction, uint64_t offset,
                    const struct iovec *parts, unsigned part_count);

/* Returns the first error, and makes the transfer ready for use again. A disk that hangs halts the head. */
int transfer_wait(struct transfer *transfer);
