#include "volume/transfer.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/bitmap.h"
#include "base/log.h"
#include "base/memory.h"
#include "volume/volume.h"

/* Timeouts are counted in waits, not by the clock, so that a head which was itself stopped does not blame its
 * disks. The longest is twice the kernel's usual timeout for a SCSI command. */
#define WAIT (100 * MILLISECOND)
enum { SILENT_WAITS = 10, SILENT_WAITS_MAX = 20, WAITS_OVERDUE = 50, WAITS_MAX = 600, WRITE_ATTEMPTS = 3 };

struct step {
    struct list_link link;
    struct disk_io io;
    struct transfer *transfer; /* once abandoned, valid only for an in-place read */
    bool abandoned;
    bool arrived;
    struct volume *volume; /* NULL: raw */
    unsigned disk;
    struct drive *drive; /* while it is in flight */
    enum access access;
    int error;
    uint64_t began;
    struct iovec own;
    unsigned part_count;
    struct iovec parts[];
};

struct drive *drive_new(struct disk *disk)
{
    return memory_copy(&(struct drive){.disk = disk, .holds = 1}, sizeof(struct drive));
}

void drive_hold(struct drive *drive)
{
    assert(drive->holds);
    drive->holds++;
}

void drive_release(struct drive *drive)
{
    assert(drive->holds);
    if (--drive->holds)
        return;
    drive->disk->close(drive->disk);
    free(drive);
}

bool drive_silent(const struct drive *drive)
{
    return MAX(drive->silence.waits, drive->write_silence.waits) >= SILENT_WAITS;
}

static void step_free(struct step *step)
{
    free(step->own.iov_base);
    free(step);
}

static void count(const struct step *step)
{
    struct io_totals *totals = step->io.write ? &step->volume->writes : &step->volume->reads;

    totals->count++;
    totals->duration_ns += clock_now() - step->began;
}

static void abandon(struct step *step)
{
    assert(step->drive && !step->abandoned);
    step->abandoned = true;
    step->drive->abandoned++;
    if (step->access == DISK_READ_FAIL_FAST_IN_PLACE)
        step->transfer->abandoned_reads++;
}

static void end_abandoned(struct step *step)
{
    if (step->access == DISK_READ_FAIL_FAST_IN_PLACE) {
        assert(step->transfer->abandoned_reads);
        step->transfer->abandoned_reads--;
        condition_wake(&step->transfer->finished);
    }
    step_free(step);
}

static void step_done(struct disk_io *io, int error)
{
    struct step *step = CONTAINER_OF(io, struct step, io);
    struct drive *drive = step->drive;

    if (error && step->volume && !io->discard)
        log_warning("disk %s: cannot %s %zu bytes at %" PRIu64 ": %s", drive->disk->path,
                    io->write ? "write" : "read", io->size, io->offset, strerror(-error));
    step->error = io->discard ? 0 : error;
    step->drive = NULL;

    drive->silence.waits = 0;
    if (io->write)
        drive->write_silence.waits = 0;
    if (step->abandoned)
        drive->abandoned--;
    drive_release(drive);
    if (step->abandoned) {
        end_abandoned(step);
        return;
    }
    if (step->volume && !io->discard)
        count(step);
    condition_wake(&step->transfer->finished);
}

static void step_arrived(struct disk_io *io)
{
    struct step *step = CONTAINER_OF(io, struct step, io);

    step->arrived = true;
    if (!step->abandoned)
        condition_wake(&step->transfer->finished);
}

static bool reachable(const struct step *step)
{
    return !step->volume || disk_table_current(&step->volume->disk_table, step->disk);
}

static void submit(struct step *step, struct drive *drive)
{
    step->error = -ENODEV;
    if (!drive || !reachable(step) || step->io.offset + step->io.size > drive->disk->size ||
        (step->io.discard && drive->disk->thick))
        return;
    step->drive = drive;
    step->began = clock_now();
    drive_hold(drive);
    drive->disk->submit(drive->disk, &step->io);
}

static struct step *step_new(struct transfer *transfer, enum access access, uint64_t offset,
                             const struct iovec *parts, unsigned part_count)
{
    struct step *step = memory_new(sizeof *step + part_count * sizeof *parts);
    struct iovec *last = NULL;
    bool writes = access == DISK_WRITE || access == DISK_TRY_WRITE || access == DISK_DISCARD;

    step->transfer = transfer;
    step->access = access;
    step->io = (struct disk_io){
        .write = writes, .discard = access == DISK_DISCARD, .offset = offset, .done = step_done};
    if (access == DISK_WRITE && transfer->tells_arrival)
        step->io.arrived = step_arrived;
    for (unsigned i = 0; i < part_count; i++) {
        if (last && (char *)last->iov_base + last->iov_len == parts[i].iov_base) {
            last->iov_len += parts[i].iov_len;
        } else {
            last = &step->parts[step->part_count++];
            *last = parts[i];
        }
        step->io.size += parts[i].iov_len;
    }
    if (access == DISK_WRITE || access == DISK_READ_FAIL_FAST_IN_PLACE) {
        step->io.parts = step->parts;
        step->io.part_count = step->part_count;
    } else if (access != DISK_DISCARD) {
        step->own = (struct iovec){memory_for_reading(step->io.size), step->io.size};
        step->io.parts = &step->own;
        step->io.part_count = 1;
    }
    if (access == DISK_TRY_WRITE)
        memcpy(step->own.iov_base, parts->iov_base, parts->iov_len);
    list_append(&transfer->steps, &step->link);
    return step;
}

void transfer_start(struct transfer *transfer, struct volume *volume, unsigned disk, enum access access,
                    uint64_t offset, const struct iovec *parts, unsigned part_count)
{
    struct step *step = step_new(transfer, access, offset, parts, part_count);

    step->volume = volume;
    step->disk = disk;
    submit(step, disk < DISK_MAX ? volume->drives[disk] : NULL);
}

void transfer_start_raw(struct transfer *transfer, struct drive *drive, enum access access, uint64_t offset,
                        void *data, size_t size)
{
    submit(step_new(transfer, access, offset, &(struct iovec){data, size}, 1), drive);
}

void transfer_start_flush(struct transfer *transfer, struct volume *volume, unsigned disk)
{
    transfer->tells_arrival = true;
    transfer_start(transfer, volume, disk, DISK_WRITE, PROBE_OFFSET, NULL, 0);
}

bool transfer_await_arrival(struct transfer *transfer)
{
    uint64_t deadline = clock_now() + WAIT;

    assert(transfer->tells_arrival);
    list_for_each (struct step, step, &transfer->steps, link) {
        while (!step->arrived && step->drive && condition_wait_until(&transfer->finished, deadline))
            continue;
        if (!step->arrived)
            return false;
    }
    return true;
}

/* One I/O that never ends makes its disk faulty, unless the probes are failing too, since then this disk is
 * no worse than the others. Returns the number of waits that count against it. */
static unsigned note_overdue(struct step *step, unsigned waits)
{
    if (!step->volume || waits < WAITS_OVERDUE)
        return waits;
    step->volume->writes_doubted |= step->io.write && !step->io.discard;
    step->drive->faulty |= waits >= WAITS_MAX;
    return step->volume->troubled ? WAITS_OVERDUE : waits;
}

/* Many I/Os may wait at the same time, and that counts as one wait. */
static void count_wait(struct silence *silence)
{
    if (clock_now() < silence->counted_at + WAIT)
        return;
    silence->counted_at = clock_now();
    silence->waits++;
}

static bool has_fallen_silent(const struct step *step)
{
    return step->drive->silence.waits >= SILENT_WAITS_MAX ||
           (step->io.write && step->drive->write_silence.waits >= WAITS_OVERDUE);
}

/* False if it is given up. */
static bool await(struct step *step)
{
    bool fails_fast = step->access == DISK_READ_FAIL_FAST || step->access == DISK_READ_FAIL_FAST_IN_PLACE ||
                      step->access == DISK_TRY_WRITE;

    for (unsigned waits = 0; step->drive;) {
        if (!reachable(step) || (fails_fast && (has_fallen_silent(step) || waits >= WAITS_MAX)))
            return false;
        if (!fails_fast)
            waits = note_overdue(step, waits);
        if (condition_wait_until(&step->transfer->finished, clock_now() + WAIT) || !step->drive)
            continue;
        waits++;
        count_wait(&step->drive->silence);
        if (step->io.write && !step->io.discard)
            count_wait(&step->drive->write_silence);
    }
    return true;
}

/* `failures` counts those for which the probes have found no cause. */
static bool tries_again(struct step *step, unsigned *failures)
{
    struct volume *volume = step->volume;
    bool insists = step->access == DISK_WRITE || step->access == DISK_READ_SURELY;

    if (!step->error || !volume || !volume->watched || !reachable(step))
        return false;
    if (!insists && (step->access != DISK_READ || (*failures && !volume->troubled)))
        return false;
    if (insists && *failures + 1 >= WRITE_ATTEMPTS && volume->drives[step->disk])
        volume->drives[step->disk]->faulty = true;
    volume->writes_doubted |= step->io.write;
    *failures = volume_await_verdict(volume) ? *failures + 1 : 0;
    step->transfer->repeated = true;
    submit(step, volume->drives[step->disk]);
    return true;
}

static void deliver(const struct step *step)
{
    const uint8_t *next = step->own.iov_base;

    for (const struct iovec *part = step->parts; part < step->parts + step->part_count;
         next += part++->iov_len)
        memcpy(part->iov_base, next, part->iov_len);
}

static int finish(struct transfer *transfer, struct step *step)
{
    for (unsigned failures = 0; await(step) && tries_again(step, &failures);)
        continue;
    int error = step->drive ? -ETIMEDOUT : step->error;

    if (error &&
        (step->access == DISK_DISCARD || (step->access == DISK_WRITE && step->volume && !reachable(step)))) {
        bitmap_set(transfer->missed, step->disk);
        error = 0;
    }
    if (!error && !step->io.write && step->access != DISK_READ_FAIL_FAST_IN_PLACE)
        deliver(step);
    list_remove(&transfer->steps, &step->link);
    if (step->drive)
        abandon(step);
    else
        step_free(step);
    return error;
}

int transfer_wait(struct transfer *transfer)
{
    int first_error = 0;

    list_for_each (struct step, step, &transfer->steps, link) {
        int error = finish(transfer, step);

        if (!first_error)
            first_error = error;
    }
    return first_error;
}

void transfer_outlast(struct transfer *transfer)
{
    while (transfer->abandoned_reads)
        condition_wait(&transfer->finished);
}

uint32_t transfer_missed(const struct transfer *transfer, const struct placement *placement)
{
    uint32_t slabs = 0;

    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        if (bitmap_test(transfer->missed, slab_disk(placement->slabs[i / COLUMNS][i % COLUMNS])))
            slabs |= 1U << i;
    }
    return slabs;
}
