/* The warden: this head's judge of a volume's disks. It probes each every second, and at once when a write
 * fails.
 *
 * A current disk that this head cannot use is either the disk's fault or the head's. If some other head can
 * use every current disk, it is the head's, which halts so that its clients go elsewhere. If none can, the
 * disk is dropped; and if the volume cannot do without it (D2), the head halts and waits for it. */
#include "head/allocator.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "head/file.h"

#define PROBE_INTERVAL SECOND
/* Between the probes of a disk that is failing, and between two polls, which must agree: a disk that is
 * pulled does not leave all heads in the same instant. */
#define DOUBT_PAUSE (150 * MILLISECOND)
/* A disk is slow if its probes take this long, and so many times as long as another's. */
#define SLOW_LATENCY (20 * MILLISECOND)

enum {
    SLOW_FACTOR = 8,
    /* Doubt grows with each probe that fails, and by half as much with one that times out, which takes 2 s.
     * At the start, disks may still be appearing. */
    DOUBT_OF_ERROR = 2,
    DOUBT_ENOUGH = 4,
    DOUBT_ENOUGH_AT_START = 40,
    /* A disk that hangs, and that the volume needs, is given a minute. */
    DOUBT_UNBEARABLE = 30,
};

struct probe {
    struct volume *volume;
    unsigned disk;
    int error;
};

static struct head_id self_of(const struct mount *mount)
{
    return mount->head->setup.self.head;
}

static int probe_drive(struct drive *drive, const struct roster_disk *disk)
{
    uint64_t id = disk->id;
    uint64_t began = clock_now();
    struct label label;

    drive_hold(drive);
    int error = volume_read_label(drive, &label);
    if (!error) {
        drive->latency_ns = (drive->latency_ns + clock_now() - began) / 2;
        drive->disk->measure(drive->disk);
    }
    drive_release(drive);
    return error ? error : label.stamp.address == id ? 0 : -ENODATA;
}

/* One that was dropped is left alone while it sits on earlier I/Os. */
static void run_probe(void *argument)
{
    struct probe *probe = argument;
    struct volume *volume = probe->volume;
    struct drive *drive = volume->drives[probe->disk];

    if (!drive || (drive->abandoned && !roster_current(&volume->roster, probe->disk)))
        probe->error = drive ? -ETIMEDOUT : -ENODEV;
    else
        probe->error = probe_drive(drive, &volume->roster.disks[probe->disk]);
}

static void find_missing(struct mount *mount)
{
    bool missing = false;

    for (unsigned i = 0; i < DISK_MAX; i++)
        missing |= roster_current(&mount->volume->roster, i) && !mount->volume->drives[i];
    if (missing)
        volume_find_drives(mount->volume, self_of(mount));
}

/* Whether every current disk is well. */
static bool probe_all(struct mount *mount, struct probe probes[DISK_MAX])
{
    struct volume *volume = mount->volume;
    struct crew crew = {0};
    bool well = true;

    find_missing(mount);

    for (unsigned i = 0; i < DISK_MAX; i++) {
        probes[i] = (struct probe){volume, i, -ENODEV};
        if (roster_current(&volume->roster, i))
            fiber_start(&crew, run_probe, &probes[i]);
    }
    crew_wait(&crew);
    for (unsigned i = 0; i < DISK_MAX; i++) {
        if (!probes[i].error && volume->drives[i] && volume->drives[i]->faulty)
            probes[i].error = -EIO;
        well &= !probes[i].error || !roster_current(&volume->roster, i);
    }
    return well;
}

static void rate_disks(struct volume *volume)
{
    uint64_t quickest = UINT64_MAX;

    for (unsigned i = 0; i < DISK_MAX; i++) {
        if (volume->drives[i] && roster_current(&volume->roster, i))
            quickest = MIN(quickest, volume->drives[i]->latency_ns);
    }
    for (unsigned i = 0; i < DISK_MAX; i++) {
        struct drive *drive = volume->drives[i];

        if (drive)
            drive->slow = drive->latency_ns > SLOW_LATENCY && drive->latency_ns / SLOW_FACTOR > quickest;
    }
}

/* A disk may come back under another name, so one that fails is looked for anew, once no I/O is left on it.
 */
static void look_again(struct mount *mount, unsigned disk)
{
    struct volume *volume = mount->volume;

    if (volume->drives[disk] && volume->drives[disk]->holds == 1) {
        drive_release(volume->drives[disk]);
        volume->drives[disk] = NULL;
    }
    if (!volume->drives[disk])
        volume_find_drives(volume, self_of(mount));
}

static uint64_t examine_member(struct mount *mount, unsigned disk)
{
    struct volume *volume = mount->volume;
    struct probe probe = {volume, disk, 0};

    run_probe(&probe);
    if (probe.error) {
        look_again(mount, disk);
        run_probe(&probe);
    }
    struct drive *drive = volume->drives[disk];
    /* D3. */
    if (probe.error || !drive || (drive->holds > 1 && !roster_current(&volume->roster, disk)))
        return 0;
    drive->faulty &= roster_current(&volume->roster, disk);
    return drive->disk->size;
}

uint64_t warden_examine(void *head, uint64_t filesystem, uint64_t id)
{
    struct mount *mount = head_find_mount(head, filesystem);
    struct probe probes[DISK_MAX];

    if (!mount || !mount->volume)
        return 0;
    if (!id)
        return mount->ready && probe_all(mount, probes);
    roster_for_each (disk, &mount->volume->roster) {
        if (disk->id == id)
            return examine_member(mount, roster_index(&mount->volume->roster, disk));
    }
    struct drive *stranger = volume_find_stranger(mount->volume, id);
    uint64_t size = stranger ? stranger->disk->size : 0;
    if (stranger)
        drive_release(stranger);
    return size;
}

static bool others_are_well(struct mount *mount)
{
    struct polls *polls = mount->head->polls;
    head_set well = polls_ask(polls, mount->config.id, 0).able & ~head_bit(self_of(mount));

    if (well)
        fiber_sleep(DOUBT_PAUSE);
    return well && well & polls_ask(polls, mount->config.id, 0).able;
}

/* False if the volume cannot do without them. */
static bool drop_disks(struct mount *mount, const struct probe probes[DISK_MAX])
{
    struct roster roster = mount->volume->roster;
    uint64_t basis = roster_generation(&roster);

    for (unsigned i = 0; i < roster.disk_count; i++) {
        if (probes[i].error && roster_current(&roster, i))
            roster_drop(&roster, i, polls_members(mount->head->polls));
    }
    if (!roster_viable(&roster))
        return false;
    roster_advance(&roster);
    rosters_propose(mount->head->rosters, basis, &roster);
    return true;
}

static void judge(struct mount *mount, unsigned disk, unsigned doubt)
{
    struct volume *volume = mount->volume;
    uint64_t generation = roster_generation(&volume->roster);
    bool faulty = volume->drives[disk] && volume->drives[disk]->faulty;
    bool own_fault = !faulty && others_are_well(mount);
    struct probe probes[DISK_MAX];
    char problem[REASON_MAX];

    if (probe_all(mount, probes) || !probes[disk].error || generation != roster_generation(&volume->roster) ||
        (!own_fault && drop_disks(mount, probes)))
        return;
    snprintf(problem, sizeof problem,
             own_fault ? "this head cannot use disk %u, which others can; check its paths"
                       : "disk %u has failed, and the others do not hold all its metadata",
             disk + 1);
    if (!mount->ready)
        mount_set_problem(mount, problem);
    else if (own_fault || probes[disk].error != -ETIMEDOUT || doubt >= DOUBT_UNBEARABLE)
        halt("filesystem \"%s\": %s", mount->config.name, problem);
}

/* A volume is new to the ledger when it is made, or when its disks are brought to other heads. Only all its
 * current disks together show that their roster is the last. */
static bool enrolled(struct mount *mount, bool well)
{
    struct rosters *rosters = mount->head->rosters;
    const struct roster *known = rosters_find(rosters, mount->config.id);
    struct roster own = mount->volume->roster;

    if (known && roster_generation(known) >= roster_generation(&own))
        return true;
    if (rosters_caught_up(rosters) && well)
        return rosters_propose(rosters, known ? roster_generation(known) : 0, &own) == 0;
    if (rosters_caught_up(rosters))
        mount_set_problem(mount,
                          "a disk is missing, and the cluster has no record of which disks are up to date");
    return false;
}

static void inspect(struct mount *mount, unsigned doubts[DISK_MAX])
{
    struct volume *volume = mount->volume;
    uint64_t generation = roster_generation(&volume->roster);
    struct probe probes[DISK_MAX];
    bool well = probe_all(mount, probes);
    bool known = enrolled(mount, well);
    unsigned worst = 0;

    if (generation != roster_generation(&volume->roster))
        return;
    for (unsigned i = 0; i < DISK_MAX; i++) {
        bool failed = probes[i].error && roster_current(&volume->roster, i);

        doubts[i] = failed ? doubts[i] + (probes[i].error == -ETIMEDOUT ? 1 : DOUBT_OF_ERROR) : 0;
        worst = doubts[i] > doubts[worst] ? i : worst;
    }
    rate_disks(volume);
    if (well) {
        volume->verdicts++;
        condition_wake(&volume->judged);
        if (known && !mount->ready) {
            mount->ready = true;
            mount_set_problem(mount, "");
            condition_wake(&mount->head->changed);
        }
        return;
    }
    if (probes[worst].error != -ETIMEDOUT && volume->drives[worst] && !volume->drives[worst]->faulty)
        look_again(mount, worst);
    if (volume->undrained && !mount->ready)
        mount_set_problem(mount, "an earlier lernasd of this head may still be writing to its disks");
    else if (known && doubts[worst] >= (mount->ready ? DOUBT_ENOUGH : DOUBT_ENOUGH_AT_START))
        judge(mount, worst, doubts[worst]);
    doubts[worst] *= !volume->undrained || mount->ready;
    volume->alarmed = true;
    fiber_sleep(DOUBT_PAUSE);
}

static void log_changes(const struct mount *mount, const struct roster *next)
{
    roster_for_each (disk, next) {
        unsigned index = roster_index(next, disk);
        const struct drive *drive = mount->volume->drives[index];

        if (disk->state != mount->volume->roster.disks[index].state)
            log_warning("filesystem \"%s\": disk %u (%s) is %s", mount->config.name, index + 1,
                        drive ? drive->disk->path : "not in sight",
                        disk->state == DISK_CURRENT ? "in use" : "dropped");
    }
}

/* A disk leaves only once no living head has a chunk on it, and its place may then go to another. */
static void check_departures(const struct mount *mount, const struct roster *next)
{
    const struct roster *roster = &mount->volume->roster;

    roster_for_each (disk, roster) {
        unsigned index = roster_index(roster, disk);

        if ((index >= next->disk_count || next->disks[index].id != disk->id) &&
            allocator_uses_disk(mount, index))
            halt("filesystem \"%s\": its metadata server has declared this head dead", mount->config.name);
    }
}

void warden_follow_roster(struct mount *mount)
{
    const struct roster *roster = rosters_find(mount->head->rosters, mount->config.id);
    struct volume *volume = mount->volume;

    if (!volume)
        return;
    if (roster && roster_generation(roster) > roster_generation(&volume->roster)) {
        log_changes(mount, roster);
        check_departures(mount, roster);
        volume_adopt(volume, roster);
        maps_drop(mount);
        if (mount->mds)
            mds_roster_changed(mount->mds);
    } else if (mount->ready) {
        return;
    }
    volume->alarmed = true;
    condition_wake(&volume->alarm);
    condition_wake(&mount->head->changed);
}

void warden_run(void *argument)
{
    struct mount *mount = argument;
    struct volume *volume = mount->volume;
    unsigned doubts[DISK_MAX] = {0};

    volume->watched = true;
    warden_follow_roster(mount);
    while (mount->steward.count) {
        volume->alarmed = false;
        rosters_retry(mount->head->rosters);

        inspect(mount, doubts);
        if (!volume->alarmed)
            condition_wait_until(&volume->alarm, clock_now() + PROBE_INTERVAL);
    }
}
