#include "head/disks/monitor.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/log.h"
#include "base/memory.h"
#include "head/disks/probes.h"
#include "head/mount/mount.h"

#define PROBE_INTERVAL SECOND
/* Between the probes of a disk that is failing, and between two polls, which must agree: a disk that is
 * pulled does not leave all heads in the same instant. */
#define DOUBT_PAUSE (150 * MILLISECOND)
/* Nor does an array return to all heads, or with all its disks, in the same instant. So for this long after
 * an outage was last confirmed, it is taken to go on. */
#define OUTAGE_GRACE (15 * SECOND)
/* A disk is slow if its probes take this long, and so many times as long as another's. */
#define SLOW_LATENCY (20 * MILLISECOND)

enum {
    SLOW_FACTOR = 8,
    /* Doubt grows with each probe that fails, and by half as much with one that times out, which takes 2 s.
     * At the start, disks may still be appearing. */
    DOUBT_OF_ERROR = 2,
    DOUBT_ENOUGH = 4,
    DOUBT_ENOUGH_AT_START = 40,
};

struct disk_monitor {
    struct mount *mount;
    const struct disk_monitor_hooks *hooks;
    unsigned doubts[DISK_MAX];
    uint64_t trouble_began;
    uint64_t grace_ends;
    bool in_outage;
    uint8_t dispensable[DISK_MAX / 8];
    uint8_t declared_lost[DISK_MAX / 8];
};

struct disk_monitor *disk_monitor_new(struct mount *mount, const struct disk_monitor_hooks *hooks)
{
    return memory_copy(&(struct disk_monitor){.mount = mount, .hooks = hooks}, sizeof(struct disk_monitor));
}

bool disk_monitor_in_outage(const struct mount *mount)
{
    return mount->disk_monitor->in_outage;
}

const uint8_t *disk_monitor_dispensable(const struct mount *mount)
{
    return mount->disk_monitor->dispensable;
}

static void rate_disks(struct volume *volume)
{
    uint64_t quickest = UINT64_MAX;

    for (unsigned i = 0; i < DISK_MAX; i++) {
        if (volume->drives[i] && disk_table_current(&volume->disk_table, i))
            quickest = MIN(quickest, volume->drives[i]->latency_ns);
    }
    for (unsigned i = 0; i < DISK_MAX; i++) {
        struct drive *drive = volume->drives[i];

        if (drive)
            drive->slow = drive->latency_ns > SLOW_LATENCY && drive->latency_ns / SLOW_FACTOR > quickest;
    }
}

static bool others_are_well(struct mount *mount)
{
    struct polls *polls = mount->head->polls;
    head_set well =
        polls_ask(polls, mount->config.id, POLL_ALL_DISKS).able & ~head_bit(mount->head->setup.self.head);

    if (well)
        fiber_sleep(DOUBT_PAUSE);
    return well && well & polls_ask(polls, mount->config.id, POLL_ALL_DISKS).able;
}

/* The next disk table, without the disks that have failed. Returns whether all of those were declared
 * lost. */
static bool leave_out(const struct mount *mount, const struct probe probes[DISK_MAX],
                      struct disk_table *disk_table)
{
    bool declared = true;

    *disk_table = mount->volume->disk_table;
    for (unsigned i = 0; i < disk_table->disk_count; i++) {
        if (!probes[i].error || !disk_table_current(disk_table, i))
            continue;
        disk_table_drop(disk_table, i, polls_members(mount->head->polls));
        declared &= bitmap_test(mount->disk_monitor->declared_lost, i);
    }
    disk_table_advance(disk_table);
    return declared;
}

/* MONITOR3. An I/O that has kept failing on a disk which passes its probes is tried anew. */
static void wait_out(struct disk_monitor *monitor, const struct probe probes[DISK_MAX], const char *problem)
{
    struct volume *volume = monitor->mount->volume;

    mount_set_problem(monitor->mount, problem);
    monitor->in_outage = true;
    for (unsigned i = 0; i < DISK_MAX; i++) {
        if (probes[i].passed && volume->drives[i])
            volume->drives[i]->faulty = false;
    }
}

static void judge(struct disk_monitor *monitor, const struct probe *suspect)
{
    struct mount *mount = monitor->mount;
    uint64_t generation = disk_table_generation(&mount->volume->disk_table);
    bool own_fault = !suspect->passed && others_are_well(mount);
    struct probe probes[DISK_MAX];
    struct disk_table reduced;
    char problem[REASON_MAX];

    if (probes_run(mount, true, probes) || !probes[suspect->disk].error ||
        generation != disk_table_generation(&mount->volume->disk_table))
        return;
    bool declared = leave_out(mount, probes, &reduced);
    bool overdue = clock_now() > monitor->trouble_began + mount->head->config.disk_timeout_ns;
    bool drops =
        !own_fault && disk_table_viable(&reduced) && (reduced.data_copies > 1 || overdue || declared);
    bool decides = own_fault || drops;

    if (!decides)
        monitor->grace_ends = clock_now() + OUTAGE_GRACE;
    if (decides && clock_now() < monitor->grace_ends && !overdue && !declared)
        return;
    if (drops) {
        disk_tables_propose(mount->head->disk_tables, generation, &reduced);
        return;
    }
    snprintf(problem, sizeof problem,
             own_fault ? "this head cannot use disk %u (%s), which others can; check its paths"
                       : "no head can use disk %u (%s), which the volume needs; clients wait for it",
             suspect->disk + 1, volume_disk_path(mount->volume, suspect->disk));
    if (mount->ready && own_fault)
        halt("filesystem \"%s\": %s", mount->config.name, problem);
    if (mount->ready && overdue)
        halt("filesystem \"%s\": the disk timeout is over, and %s", mount->config.name, problem);
    for (unsigned i = 0; i < reduced.disk_count; i++) {
        bool dispensable = !own_fault && disk_table_viable(&reduced) && !disk_table_current(&reduced, i);

        if (dispensable)
            bitmap_set(mount->disk_monitor->dispensable, i);
        else
            bitmap_clear(mount->disk_monitor->dispensable, i);
    }
    wait_out(monitor, probes, problem);
}

/* A volume is new to the ledger when it is made, or when its disks are brought to other heads. Only all its
 * current disks together show that their disk table is the last. */
static bool enrolled(struct mount *mount, bool well)
{
    struct disk_tables *disk_tables = mount->head->disk_tables;
    const struct disk_table *known = disk_tables_find(disk_tables, mount->config.id);
    struct disk_table own = mount->volume->disk_table;

    if (known && disk_table_generation(known) >= disk_table_generation(&own))
        return true;
    if (disk_tables_caught_up(disk_tables) && well)
        return disk_tables_propose(disk_tables, known ? disk_table_generation(known) : 0, &own) == 0;
    if (disk_tables_caught_up(disk_tables))
        mount_set_problem(mount,
                          "a disk is missing, and the cluster has no record of which disks are up to date");
    return false;
}

static void note_all_well(struct disk_monitor *monitor, bool known)
{
    struct mount *mount = monitor->mount;

    mount->volume->verdicts++;
    condition_wake(&mount->volume->judged);
    memset(mount->disk_monitor->dispensable, 0, sizeof mount->disk_monitor->dispensable);
    memset(mount->disk_monitor->declared_lost, 0, sizeof mount->disk_monitor->declared_lost);
    if (mount->disk_monitor->in_outage)
        log_info("filesystem \"%s\": its disks can be used again", mount->config.name);
    if (mount->disk_monitor->in_outage || (known && !mount->ready)) {
        mount->ready |= known;
        mount->disk_monitor->in_outage = false;
        mount_set_problem(mount, "");
        condition_wake(&mount->head->changed);
    }
}

/* Trouble that comes and goes counts as one spell. */
static void note_trouble(struct disk_monitor *monitor)
{
    struct volume *volume = monitor->mount->volume;

    if (!volume->troubled_at || (!volume->troubled && clock_now() > volume->troubled_at + OUTAGE_GRACE))
        monitor->trouble_began = clock_now();
    volume->troubled_at = clock_now();
}

/* Returns the disk that is most in doubt. */
static unsigned weigh(struct disk_monitor *monitor, const struct probe probes[DISK_MAX])
{
    unsigned *doubts = monitor->doubts;
    unsigned worst = 0;

    for (unsigned i = 0; i < DISK_MAX; i++) {
        if (probes[i].error && disk_table_current(&monitor->mount->volume->disk_table, i))
            doubts[i] += probes[i].error == -ETIMEDOUT ? 1 : DOUBT_OF_ERROR;
        else
            doubts[i] = 0;
        if (doubts[i] > doubts[worst])
            worst = i;
    }
    return worst;
}

/* A probe that writes costs a flush, so it is made only at the start, and while writes are in doubt. */
static void inspect(struct disk_monitor *monitor)
{
    struct mount *mount = monitor->mount;
    struct volume *volume = mount->volume;
    uint64_t generation = disk_table_generation(&volume->disk_table);
    bool writes = !mount->ready || volume->troubled || volume->writes_doubted;
    struct probe probes[DISK_MAX];

    volume->writes_doubted = false;
    bool well = probes_run(mount, writes, probes);
    bool known = enrolled(mount, well);

    if (generation != disk_table_generation(&volume->disk_table)) {
        volume->writes_doubted |= writes;
        return;
    }
    unsigned worst = weigh(monitor, probes);

    rate_disks(volume);
    if (!well)
        note_trouble(monitor);
    volume->troubled = !well;
    if (well) {
        note_all_well(monitor, known);
        return;
    }
    if (probes[worst].error != -ETIMEDOUT && !probes[worst].passed && volume->drives[worst])
        probes_look_again(mount, worst);
    if (volume->undrained && !mount->ready) {
        mount_set_problem(mount, "an earlier lernasd of this head may still be writing to its disks");
        monitor->doubts[worst] = 0;
    } else if (known && monitor->doubts[worst] >= (mount->ready ? DOUBT_ENOUGH : DOUBT_ENOUGH_AT_START)) {
        judge(monitor, &probes[worst]);
    }
    volume->alarmed = true;
    fiber_sleep(DOUBT_PAUSE);
}

static void log_changes(const struct mount *mount, const struct disk_table *next)
{
    disk_table_for_each (disk, next) {
        unsigned index = disk_table_index(next, disk);

        if (disk->state != mount->volume->disk_table.disks[index].state)
            log_warning("filesystem \"%s\": disk %u (%s) is %s", mount->config.name, index + 1,
                        volume_disk_path(mount->volume, index),
                        disk->state == DISK_CURRENT ? "in use" : "dropped");
    }
}

void disk_monitor_follow_table(struct mount *mount)
{
    const struct disk_table *disk_table = disk_tables_find(mount->head->disk_tables, mount->config.id);
    struct volume *volume = mount->volume;

    if (!volume)
        return;
    if (disk_table && disk_table_generation(disk_table) > disk_table_generation(&volume->disk_table)) {
        log_changes(mount, disk_table);
        mount->disk_monitor->hooks->table_changing(mount, disk_table);
        volume_adopt(volume, disk_table);
        mount->disk_monitor->hooks->table_changed(mount);
    } else if (mount->ready) {
        return;
    }
    volume->alarmed = true;
    condition_wake(&volume->alarm);
    condition_wake(&mount->head->changed);
}

void disk_monitor_declare_lost(struct mount *mount, unsigned disk)
{
    if (mount->volume && mount->volume->troubled && disk < DISK_MAX)
        bitmap_set(mount->disk_monitor->declared_lost, disk);
}

void disk_monitor_run(void *argument)
{
    struct mount *mount = argument;
    struct volume *volume = mount->volume;

    volume->watched = true;
    disk_monitor_follow_table(mount);
    while (!mount->ended) {
        volume->alarmed = false;
        disk_tables_retry(mount->head->disk_tables);
        inspect(mount->disk_monitor);
        if (!volume->alarmed)
            condition_wait_until(&volume->alarm, clock_now() + PROBE_INTERVAL);
    }
}
