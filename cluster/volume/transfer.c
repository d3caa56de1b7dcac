#include "volume/transfer.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

/* Twice the kernel's usual timeout for a SCSI command, which leaves room for a path to fail over. */
enum { DISK_PATIENCE_SECONDS = 60 };

struct step {
    struct disk_io io;
    struct disk *disk;
    struct transfer *transfer;
    struct iovec parts[];
};

static void step_done(struct disk_io *io, int error)
{
    struct step *step = CONTAINER_OF(io, struct step, io);
    struct transfer *transfer = step->transfer;

    if (error)
        log_warning("disk %s: cannot %s %zu bytes at %" PRIu64 ": %s", step->disk->path,
                    io->write ? "write" : "read", io->size, io->offset, strerror(-error));
    if (!transfer->error)
        transfer->error = error;
    if (--transfer->pending == 0)
        condition_wake(&transfer->finished);
    free(step);
}

void transfer_start(struct transfer *transfer, struct disk *disk, enum direction direction, uint64_t offset,
                    const struct iovec *parts, unsigned part_count)
{
    struct step *step = memory_new(sizeof *step + part_count * sizeof *parts);
    struct iovec *last = NULL;

    step->disk = disk;
    step->transfer = transfer;
    step->io = (struct disk_io){
        .write = direction == DISK_WRITE, .offset = offset, .parts = step->parts, .done = step_done};
    for (unsigned i = 0; i < part_count; i++) {
        if (last && (char *)last->iov_base + last->iov_len == parts[i].iov_base) {
            last->iov_len += parts[i].iov_len;
        } else {
            last = &step->parts[step->io.part_count++];
            *last = parts[i];
        }
        step->io.size += parts[i].iov_len;
    }
    transfer->pending++;
    disk->submit(disk, &step->io);
}

int transfer_wait(struct transfer *transfer)
{
    /* Counted in waits, not by the clock, so that a head which was itself stopped does not blame its disks.
     */
    for (unsigned seconds = 0; transfer->pending; seconds++) {
        if (seconds == DISK_PATIENCE_SECONDS)
            halt("a disk has not answered for %u seconds", seconds);
        condition_wait_until(&transfer->finished, clock_now() + SECOND);
    }
    int error = transfer->error;

    transfer->error = 0;
    return error;
}
