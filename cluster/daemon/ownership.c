#include "daemon/ownership.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"

static const char REPLACED[] =
    "its volume has been recovered by other heads; make this head blank with \"lernas "
    "cluster leave --yes\", and join them";

struct drive *area_drive(const struct volume *volume, unsigned disk)
{
    struct drive *drive = disk_table_current(&volume->disk_table, disk) ? volume->drives[disk] : NULL;

    return drive && !drive->abandoned ? drive : NULL;
}

int area_read(struct drive *drive, uint64_t volume, struct cluster_area *area)
{
    struct transfer transfer = {0};

    memset(area, 0, sizeof *area);
    transfer_start_raw(&transfer, drive, DISK_READ_FAIL_FAST, CLUSTER_AREA_OFFSET, area, sizeof *area);
    int error = transfer_wait(&transfer);

    cluster_area_verify(area, volume);
    return error;
}

int area_write(struct drive *drive, size_t place, union area_block *block)
{
    struct transfer transfer = {0};

    transfer_start_raw(&transfer, drive, DISK_TRY_WRITE, CLUSTER_AREA_OFFSET + place, block, sizeof *block);
    return transfer_wait(&transfer);
}

/* One pass over the current disks of a volume, side by side. */
struct pass {
    const struct daemon *daemon;
    const struct volume *volume;
    union area_block owner; /* the latest that any disk names */
    uint64_t beats;         /* their sum */
    bool answered;
};

struct visit {
    struct pass *pass;
    struct drive *drive;
    void (*act)(struct pass *pass, struct drive *drive, struct cluster_area *area);
};

static void run_visit(void *argument)
{
    struct visit *visit = argument;
    struct pass *pass = visit->pass;
    struct cluster_area *area = memory_new(sizeof *area);

    if (area_read(visit->drive, pass->volume->id, area) != -ETIMEDOUT)
        visit->act(pass, visit->drive, area);
    drive_release(visit->drive);
    free(area);
    free(visit);
}

static void visit_all(struct pass *pass, void (*act)(struct pass *, struct drive *, struct cluster_area *))
{
    struct wait_group fibers = {0};

    for (unsigned i = 0; i < pass->volume->disk_table.disk_count; i++) {
        struct visit visit = {pass, area_drive(pass->volume, i), act};

        if (!visit.drive)
            continue;
        drive_hold(visit.drive);
        fiber_start(&fibers, run_visit, memory_copy(&visit, sizeof visit));
    }
    wait_group_wait(&fibers);
}

static void take_note(struct pass *pass, struct drive *drive, struct cluster_area *area)
{
    (void)drive;
    pass->answered = true;
    pass->beats += area->heartbeat.heartbeat.beat;
    owner_merge(&pass->owner.owner, &area->owner.owner);
}

/* Writes a new heartbeat. It also writes the owner to a disk that lacks it, as one that has just joined the
 * volume, or has been away, does. */
static void beat(struct pass *pass, struct drive *drive, struct cluster_area *area)
{
    uint64_t volume = pass->volume->id;

    if (area->owner.owner.cluster != pass->daemon->cluster &&
        !owner_has_replaced(&area->owner.owner, pass->daemon->cluster)) {
        cluster_area_finish(&pass->owner, AREA_OWNER, volume);
        area_write(drive, offsetof(struct cluster_area, owner), &pass->owner);
    }
    area->heartbeat.heartbeat = (struct heartbeat){.beat = random_number(), .life = pass->daemon->self.life};
    cluster_area_finish(&area->heartbeat, AREA_HEARTBEAT, volume);
    area_write(drive, offsetof(struct cluster_area, heartbeat), &area->heartbeat);
}

static void look(struct pass *pass, const struct daemon *daemon, const struct volume *volume)
{
    *pass = (struct pass){.daemon = daemon, .volume = volume};
    visit_all(pass, take_note);
}

static int refuse(int error, char reason[REASON_MAX], const char *why)
{
    snprintf(reason, REASON_MAX, "%s", why);
    return error;
}

int ownership_take(void *context, const struct volume *volume, char reason[REASON_MAX])
{
    const struct daemon *daemon = context;
    struct pass pass;
    struct owner *owner = &pass.owner.owner;

    look(&pass, daemon, volume);
    if (owner->cluster == daemon->cluster)
        return 0;
    if (owner_has_replaced(owner, daemon->cluster))
        return refuse(-EPERM, reason, REPLACED);
    if (owner->cluster) {
        uint64_t beats = pass.beats;

        fiber_sleep(HEARTBEAT_WATCH);
        look(&pass, daemon, volume);
        if (pass.beats != beats)
            return refuse(-EBUSY, reason, "another cluster is using its volume; shut that down first");
    }
    if (!pass.answered)
        return refuse(-EAGAIN, reason, "its disks do not answer");
    owner_replace(owner, daemon->cluster);
    visit_all(&pass, beat);
    return 0;
}

void ownership_run(void *argument)
{
    struct daemon *daemon = argument;
    struct filesystem_status status;
    struct pass pass;

    for (;; fiber_sleep(HEARTBEAT_PERIOD)) {
        for (unsigned i = 0; head_filesystem_status(daemon->head, i, &status); i++) {
            if (!status.volume)
                continue;
            look(&pass, daemon, status.volume);
            daemon->replaced |= owner_has_replaced(&pass.owner.owner, daemon->cluster);
            if (pass.owner.owner.cluster == daemon->cluster)
                visit_all(&pass, beat);
        }
    }
}

bool ownership_elsewhere(struct drive *drive, uint64_t volume, const struct daemon *daemon,
                         char name[CLUSTER_NAME_BYTES])
{
    struct cluster_area area;

    area_read(drive, volume, &area);
    memcpy(name, area.headers[!cluster_area_older_slot(&area, area.owner.owner.cluster)].copy.cluster_name,
           CLUSTER_NAME_BYTES);
    return *name && area.owner.owner.cluster != daemon->cluster;
}
