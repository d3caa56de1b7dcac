/* Keeps the manager's copy of the configuration on each volume whose metadata server is here
 * (cluster_area.h). Its bytes mean nothing to lernasd. */
#include "daemon/daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"

#define RETRY_PAUSE (100 * MILLISECOND)

/* A sector may go bad, and a paused predecessor's write may land late. */
#define VERIFY_PERIOD (10 * SECOND)

/* The manager's file: a header without its stamp and cluster, and then the body. */
struct copy {
    union area_block header;
    uint8_t body[COPY_BYTES_MAX];
};

struct carrier {
    struct daemon *daemon;
    uint64_t volume;
    uint64_t carried; /* the generation that is known to be on it */
    uint64_t tried;   /* the generation, and the roster's, of the last round */
    uint64_t disk_table;
    uint64_t due;
};

struct delivery {
    const struct copy *copy;
    struct drive *drive;
    int error;
};

static struct carrier carriers[FILESYSTEM_MAX];
static struct condition news;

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
    for (unsigned i = 0; i < count; i++)
        delivered += !deliveries[i].error;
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

static void carry(struct carrier *carrier, const struct volume *volume)
{
    const struct daemon *daemon = carrier->daemon;
    struct copy *copy = memory_new(sizeof *copy);
    unsigned delivered = 0;

    carrier->tried = daemon->settings.copy_generation;
    carrier->disk_table = disk_table_generation(&volume->disk_table);
    if (load(daemon->settings.copy_file, copy)) {
        copy->header.copy.cluster = daemon->cluster;
        cluster_area_finish(&copy->header, AREA_COPY, volume->id);
        delivered = deliver_all(volume, copy);
    }
    if (delivered)
        carrier->carried = copy->header.copy.generation;
    carrier->due = clock_now() +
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

static void run_carrier(void *argument)
{
    struct carrier *carrier = argument;
    const struct settings *settings = &carrier->daemon->settings;

    for (;;) {
        const struct volume *volume = served_here(carrier->daemon, carrier->volume);

        if (volume && settings->copy_generation &&
            (carrier->tried != settings->copy_generation || clock_now() >= carrier->due ||
             carrier->disk_table != disk_table_generation(&volume->disk_table)))
            carry(carrier, volume);
        else
            condition_wait_until(&news, clock_now() + RETRY_PAUSE);
    }
}

/* The volume's own, or else a free one, or NULL. */
static struct carrier *carrier_of(uint64_t volume)
{
    for (struct carrier *carrier = carriers; carrier < carriers + FILESYSTEM_MAX; carrier++) {
        if (!carrier->daemon || carrier->volume == volume)
            return carrier;
    }
    return NULL;
}

void config_copy_configure(struct daemon *daemon)
{
    const struct head_config *config = &daemon->settings.config;

    for (unsigned i = 0; daemon->settings.copy_file && i < config->filesystem_count; i++) {
        struct carrier *carrier = carrier_of(config->filesystems[i].id);

        if (carrier && !carrier->daemon) {
            *carrier = (struct carrier){.daemon = daemon, .volume = config->filesystems[i].id};
            fiber_start(NULL, run_carrier, carrier);
        }
    }
    condition_wake(&news);
}

uint64_t config_copy_carried(uint64_t volume)
{
    const struct carrier *carrier = carrier_of(volume);

    return carrier ? carrier->carried : 0;
}
