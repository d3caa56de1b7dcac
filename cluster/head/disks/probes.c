#include "head/disks/probes.h"

#include <errno.h>

#include "head/mount/mount.h"
#include "volume/labels.h"

enum { ABANDONED_MAX = 4 };

static int probe_drive(struct drive *drive, uint64_t id, bool writes)
{
    uint64_t began = clock_now();
    struct label label;

    drive_hold(drive);
    int error = volume_read_label(drive, &label);

    if (!error) {
        drive->latency_ns = (drive->latency_ns + clock_now() - began) / 2;
        error = label.header.address == id ? 0 : -ENODATA;
    }
    if (!error)
        drive->disk->measure(drive->disk);
    if (!error && writes)
        error = volume_probe_writing(drive);
    drive_release(drive);
    return error;
}

/* One that was dropped is left alone while it sits on earlier I/Os, and any other while it sits on many. */
static void run_probe(void *argument)
{
    struct probe *probe = argument;
    struct volume *volume = probe->volume;
    struct drive *drive = volume->drives[probe->disk];

    if (!drive)
        probe->error = -ENODEV;
    else if ((drive->abandoned && !disk_table_current(&volume->disk_table, probe->disk)) ||
             (drive->abandoned >= ABANDONED_MAX && drive_silent(drive)))
        probe->error = -ETIMEDOUT;
    else
        probe->error = probe_drive(drive, volume->disk_table.disks[probe->disk].id, probe->writes);
    probe->passed = !probe->error;
}

static void find_missing(struct mount *mount)
{
    bool missing = false;

    for (unsigned i = 0; i < DISK_MAX; i++)
        missing |= disk_table_current(&mount->volume->disk_table, i) && !mount->volume->drives[i];
    if (missing)
        volume_find_drives(mount->volume, mount->head->setup.self.head);
}

bool probes_run(struct mount *mount, bool writes, struct probe probes[DISK_MAX])
{
    struct volume *volume = mount->volume;
    struct wait_group fibers = {0};
    bool well = true;

    find_missing(mount);
    for (unsigned i = 0; i < DISK_MAX; i++) {
        probes[i] = (struct probe){.volume = volume, .disk = i, .writes = writes, .error = -ENODEV};
        if (disk_table_current(&volume->disk_table, i))
            fiber_start(&fibers, run_probe, &probes[i]);
    }
    wait_group_wait(&fibers);
    for (unsigned i = 0; i < DISK_MAX; i++) {
        if (!probes[i].error && volume->drives[i] && volume->drives[i]->faulty)
            probes[i].error = -EIO;
        well &= !probes[i].error || !disk_table_current(&volume->disk_table, i);
    }
    return well;
}

void probes_look_again(struct mount *mount, unsigned disk)
{
    struct volume *volume = mount->volume;

    if (volume->drives[disk] && volume->drives[disk]->holds == 1) {
        drive_release(volume->drives[disk]);
        volume->drives[disk] = NULL;
    }
    if (!volume->drives[disk])
        volume_find_drives(volume, mount->head->setup.self.head);
}

static uint64_t examine_member(struct mount *mount, unsigned disk)
{
    struct volume *volume = mount->volume;
    struct probe probe = {.volume = volume, .disk = disk, .writes = true};

    run_probe(&probe);
    if (probe.error) {
        probes_look_again(mount, disk);
        run_probe(&probe);
    }
    struct drive *drive = volume->drives[disk];
    /* A dropped disk that still has I/O in flight is not usable yet (DISKS3). */
    if (probe.error || !drive || (drive->holds > 1 && !disk_table_current(&volume->disk_table, disk)))
        return 0;
    if (!disk_table_current(&volume->disk_table, disk))
        drive->faulty = false;
    return drive->disk->size;
}

uint64_t probes_answer_poll(struct mount *mount, uint64_t id)
{
    struct probe probes[DISK_MAX];

    if (id == POLL_ALL_DISKS)
        return mount->ready && probes_run(mount, true, probes);
    disk_table_for_each (disk, &mount->volume->disk_table) {
        if (disk->id == id)
            return examine_member(mount, disk_table_index(&mount->volume->disk_table, disk));
    }
    struct drive *candidate = volume_find_candidate(mount->volume, id);
    uint64_t size = candidate ? candidate->disk->size : 0;

    if (candidate)
        drive_release(candidate);
    return size;
}
