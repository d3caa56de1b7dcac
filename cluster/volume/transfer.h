/* Disk I/Os that run side by side, and are waited for together.
 *
 * An I/O cannot be called back, only abandoned. So a read goes to memory of its own, and is copied when it
 * has come, unless its caller can leave the memory alone for as long as it takes. A write is abandoned only
 * once its disk has been dropped, where what it then writes does no harm (DISKS3). */
#pragma once

#include "base/loop.h"
#include "volume/disk_table.h"

struct silence {
    unsigned waits;
    uint64_t counted_at;
};

/* This head's handle on one disk. */
struct drive {
    struct disk *disk;
    unsigned holds; /* one for its owner, and one for each I/O, abandoned or not */
    unsigned abandoned;
    struct silence silence;       /* since an I/O last ended */
    struct silence write_silence; /* since a write did: an array may hold those, and go on reading */

    bool faulty; /* it answers, but one write keeps failing or never ends */
    bool slow;
    uint64_t latency_ns; /* of its probes */
};

struct drive *drive_new(struct disk *disk);
void drive_hold(struct drive *drive);
/* The last release closes the disk. */
void drive_release(struct drive *drive);
/* Whether it has had I/O, or writes, for a second without ending any. */
bool drive_silent(const struct drive *drive);

enum access {
    /* A read that has another copy to go to. It gives up on a disk that has fallen silent. */
    DISK_READ_FAIL_FAST,
    /* The same, straight into the caller's memory, which is the disk's until `transfer_outlast`. */
    DISK_READ_FAIL_FAST_IN_PLACE,
    /* A read with no other copy. It waits, and after an error tries again if the disk is found well. */
    DISK_READ,
    /* These two end only in success, or with the disk dropped. */
    DISK_READ_SURELY,
    DISK_WRITE,
    /* To a disk that may not be current. It gives up as a fail-fast read does. */
    DISK_TRY_WRITE,
    /* It waits, and its errors do not count. */
    DISK_DISCARD,
};

/* All zeros is ready for use. */
struct transfer {
    struct list steps;
    unsigned abandoned_reads; /* reads in place that were abandoned, and have yet to end */
    struct condition finished;
    uint8_t missed[DISK_MAX / 8]; /* the disks that a write has passed over, since they were not current */
    bool tells_arrival;           /* set by the caller, for `transfer_await_arrival` */
    bool repeated;                /* an I/O has failed, and was started again */
};

struct volume;

/* `parts` is copied. The memory that it points at must stay until `transfer_wait`. */
void transfer_start(struct transfer *transfer, struct volume *volume, unsigned disk, enum access access,
                    uint64_t offset, const struct iovec *parts, unsigned part_count);
/* The same on a drive that need not be current, or in any volume. Nothing is retried. */
void transfer_start_raw(struct transfer *transfer, struct drive *drive, enum access access, uint64_t offset,
                        void *data, size_t size);
/* Starts a flush of all that a disk has cached, whoever has written it. */
void transfer_start_flush(struct transfer *transfer, struct volume *volume, unsigned disk);
/* True once every head would read what the writes have written, which may be before it is durable. False if
 * that takes long, or one has failed. If `repeated` is set in the end, it has not held. */
bool transfer_await_arrival(struct transfer *transfer);
/* Returns the first error. The transfer can be used again, and keeps `missed`. */
int transfer_wait(struct transfer *transfer);
/* After `transfer_wait`: waits for the abandoned in-place reads, which may never end. */
void transfer_outlast(struct transfer *transfer);
/* A slab_bit for each slab on a disk that was missed. */
uint32_t transfer_missed(const struct transfer *transfer, const struct placement *placement);
