#include "daemon/config_copy.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "daemon/ownership.h"

#define RETRY_PAUSE (100 * MILLISECOND)

/* A sector may go bad, and a paused predecessor's write may land late. */
#define VERIFY_PERIOD (10 * SECOND)

/* The manager's file: a header without its block header and cluster, and then the body. */
struct copy {
    union area_block header;
    uint8_t body[COPY_BYTES_MAX];
};

struct copy_writer {
    struct daemon *daemon;
    uint64_t volume;
    uint64_t carried;    /* the generation that is known to be on it */
    uint64_t tried;      /* the copy's generation in the last round */
    uint64_t disk_table; /* the disk table's generation then */
    uint64_t due;
};

struct delivery {
    const struct copy *copy;
    struct drive *drive;
    int error;
};

static struct copy_writer copy_writers[FILESYSTEM_MAX];
static struct condition reconfigured;

static int transfer_body(struct drive *drive, enum access access, unsigned slot, uint64_t size, uint8_t *body)
{
    struct copy_extent extents[COPY_EXTENTS_MAX];
    struct transfer transfer = {0};
    unsigned count = cluster_area_extents(slot, size, extents);

    for (const struct copy_extent *extent = extents; extent < extents + count; extent++)
        transfer_start_raw(&transfer, drive, access, extent->disk_offset, body + extent->body_offset,
                           extent->size);
    return transfer_wait(&transfer);
}

static bool is_whole(struct drive *drive, unsigned slot, const struct copy_header *header)
{
    uint8_t *body = memory_new(header->size + BLOCK_BYTES);
    bool whole = !transfer_body(drive, DISK_READ_FAIL_FAST, slot, header->size, body) &&
                 checksum(body, header->size) == header->checksum;

    free(body);
    return whole;
}

static int put_copy(struct drive *drive, const struct copy *copy, struct cluster_area *area)
{
    const struct copy_header *header = &copy->header.copy;

    if (area_read(drive, header->header.filesystem, area) == -ETIMEDOUT)
        return -ETIMEDOUT;
    if (owner_has_replaced(&area->owner.owner, header->cluster))
        return -EPERM;
    unsigned slot = cluster_area_older_slot(area, header->cluster);
    const struct copy_header *newer = &area->headers[!slot].copy;

    if (newer->cluster == header->cluster && newer->generation >= header->generation) {
        if (is_whole(drive, !slot, newer))
            return 0;
        slot = !slot;
    }
    int error = transfer_body(drive, DISK_TRY_WRITE, slot, header->size, (uint8_t *)copy->body);

    area->headers[slot] = copy->header;
    return error ? error
                 : area_write(drive, offsetof(struct cluster_area, headers) + slot * sizeof *area->headers,
                              &area->headers[slot]);
}

static void deliver(void *argument)
{
    struct delivery *delivery = argument;
    struct cluster_area *area = memory_new(sizeof *area);

    delivery->error = put_copy(delivery->drive, delivery->copy, area);
    drive_release(delivery->drive);
    free(area);
}

/* A copy that fills over half the area overwrites its predecessor, so one disk has it before the others
 * begin. Returns the number of disks that have it. */
static unsigned deliver_all(const struct volume *volume, const struct copy *copy)
{
    struct delivery deliveries[DISK_MAX];
    struct wait_group fibers = {0};
    unsigned count = 0;
    unsigned delivered = 0;

    for (unsigned i = 0; i < volume->disk_table.disk_count; i++) {
        struct drive *drive = area_drive(volume, i);

        if (!drive)
            continue;
        drive_hold(drive);
        deliveries[count] = (struct delivery){copy, drive, 0};
        fiber_start(&fibers, deliver, &deliveries[count]);
        if (++count == 1)
            wait_group_wait(&fibers);
    }
    wait_group_wait(&fibers);
    for (unsigned i = 0; i < count; i++) {
        if (!deliveries[i].error)
            delivered++;
    }
    return delivered;
}

static bool load(const char *path, struct copy *copy)
{
    const struct copy_header *header = &copy->header.copy;
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t size = descriptor < 0 ? -1 : read(descriptor, copy, sizeof *copy);

    if (descriptor >= 0)
        close(descriptor);
    return size >= BLOCK_BYTES && header->size == (uint64_t)size - BLOCK_BYTES &&
           header->checksum == checksum(copy->body, header->size);
}

static void write_copy(struct copy_writer *copy_writer, const struct volume *volume)
{
    const struct daemon *daemon = copy_writer->daemon;
    struct copy *copy = memory_new(sizeof *copy);
    unsigned delivered = 0;

    copy_writer->tried = daemon->settings.copy_generation;
    copy_writer->disk_table = disk_table_generation(&volume->disk_table);
    if (load(daemon->settings.copy_file, copy)) {
        copy->header.copy.cluster = daemon->cluster;
        cluster_area_finish(&copy->header, AREA_COPY, volume->id);
        delivered = deliver_all(volume, copy);
    }
    if (delivered)
        copy_writer->carried = copy->header.copy.generation;
    copy_writer->due =
        clock_now() +
        (delivered >= disk_table_count_disks(&volume->disk_table, true) ? VERIFY_PERIOD : SECOND);
    free(copy);
}

/* NULL unless its metadata server is this head, and has opened it. */
static const struct volume *served_here(const struct daemon *daemon, uint64_t id)
{
    struct filesystem_status status;

    for (unsigned i = 0; head_filesystem_status(daemon->head, i, &status); i++) {
        if (status.config->id == id && status.phase == PHASE_SERVING &&
            head_id_equal(status.server, daemon->self.head))
            return status.volume;
    }
    return NULL;
}

static void run_copy_writer(void *argument)
{
    struct copy_writer *copy_writer = argument;
    const struct settings *settings = &copy_writer->daemon->settings;

    for (;;) {
        const struct volume *volume = served_here(copy_writer->daemon, copy_writer->volume);

        if (volume && settings->copy_generation &&
            (copy_writer->tried != settings->copy_generation || clock_now() >= copy_writer->due ||
             copy_writer->disk_table != disk_table_generation(&volume->disk_table)))
            write_copy(copy_writer, volume);
        else
            condition_wait_until(&reconfigured, clock_now() + RETRY_PAUSE);
    }
}

/* The volume's own, or else a free one, or NULL. */
static struct copy_writer *copy_writer_of(uint64_t volume)
{
    for (struct copy_writer *copy_writer = copy_writers; copy_writer < copy_writers + FILESYSTEM_MAX;
         copy_writer++) {
        if (!copy_writer->daemon || copy_writer->volume == volume)
            return copy_writer;
    }
    return NULL;
}

void config_copy_configure(struct daemon *daemon)
{
    const struct head_config *config = &daemon->settings.config;

    for (unsigned i = 0; daemon->settings.copy_file && i < config->filesystem_count; i++) {
        struct copy_writer *copy_writer = copy_writer_of(config->filesystems[i].id);

        if (copy_writer && !copy_writer->daemon) {
            *copy_writer = (struct copy_writer){.daemon = daemon, .volume = config->filesystems[i].id};
            fiber_start(NULL, run_copy_writer, copy_writer);
        }
    }
    condition_wake(&reconfigured);
}

uint64_t config_copy_carried(uint64_t volume)
{
    const struct copy_writer *copy_writer = copy_writer_of(volume);

    return copy_writer ? copy_writer->carried : 0;
}
