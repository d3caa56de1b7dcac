/* What goes wrong with disks, and what an administrator does to them, amid the faults of heads. */
#include "actors.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/log.h"
#include "coding.h"
#include "store/format.h"
#include "story.h"

enum { DISKS_USED_MAX = 8 };

static struct actor administrator;
static unsigned numbers[DISKS_USED_MAX]; /* of each disk in the volume; 0: it is not in it */
static unsigned disks_used;

/* Gives NULL if the admin request was refused. */
static json_t *request(const char *text)
{
    json_t *answer;
    int result;

    do
        result = ask_admin(actor_choose_head(&administrator), &answer, "%s", text);
    while (actor_lost(&administrator, result));
    return result ? NULL : answer;
}

static const json_t *job_in(const json_t *jobs, bool ended, const char *kind)
{
    for (size_t i = count_in(jobs, "jobs"); i--;) {
        const json_t *job = entry_in(jobs, "jobs", i);

        if (json_is_null(json_object_get(job, "ended")) != ended &&
            (!kind || strcmp(text_in(job, "kind"), kind) == 0))
            return job;
    }
    return NULL;
}

static void await_rest(void)
{
    for (;; fiber_sleep(300 * MILLISECOND)) {
        const json_t *volume = request("{'do': 'volume-show'}");
        bool all_in = true;

        for (size_t i = 0; i < count_in(volume, "disks"); i++)
            all_in &= strcmp(text_in(entry_in(volume, "disks", i), "state"), "online") == 0;
        if (all_in && json_is_true(json_object_get(volume, "whole")) &&
            !job_in(request("{'do': 'job-list'}"), false, NULL))
            return;
    }
}

/* Rot can get a disk dropped just as the scrub begins. The job then says that it is to be run again. */
static void scrub(void)
{
    const json_t *job;

    do {
        await_rest();
        EXPECT(request("{'do': 'volume-scrub'}"), "a scrub is refused");
        await_rest();
        job = job_in(request("{'do': 'job-list'}"), true, "scrub");
        EXPECT_TEXT(text_in(job, "state"), "done");
    } while (text_in(job, "problem"));
}

static unsigned pick_disk(void)
{
    unsigned index;

    while (!numbers[index = pick(0, DISKS_USED_MAX - 1)])
        continue;
    return index;
}

/* A head that was evicted learns of it only from a server, and none starts while a disk holds it up. */
static void prolong_excuses(uint64_t began)
{
    machines_for_each (machine) {
        if (troubled_until[machine->number] >= began)
            faults_excuse(machine, 0);
    }
}

static void suffer(enum disk_fault fault)
{
    unsigned index = pick_disk();
    uint64_t began = world.now;

    log_debug("disk %u has fault %d", index, fault);
    world.disks[index].fault = fault;
    uint64_t longest_ms = fault == DISK_HUNG ? 12000 : 3000;

    fiber_sleep(pick(1, one_in(3) ? 300 : longest_ms) * MILLISECOND);
    world.disks[index].fault = DISK_WELL;
    log_debug("disk %u is well", index);
    if (fault == DISK_HUNG)
        prolong_excuses(began);
    /* A head may have seen the fault, and be about to drop the disk. */
    fiber_sleep(2 * SECOND);
}

static void fail_disk(void)
{
    if (one_in(2))
        suffer(DISK_FAILING);
    else
        suffer(one_in(4) ? DISK_SLOW : DISK_HUNG);
}

static void fail_disk_beside(void *unused)
{
    suffer(DISK_FAILING);
}

/* The same disk may be chosen twice. */
static void fail_as_many_as_it_survives(void)
{
    struct wait_group fibers = {0};

    for (json_int_t copies = number_in(request("{'do': 'volume-show'}"), "copies"); copies > 1; copies--)
        fiber_start(&fibers, fail_disk_beside, NULL);
    wait_group_wait(&fibers);
}

/* A server whose seal does not read as it was written must take it for broken. */
static void excuse_all(uint64_t duration_ns)
{
    machines_for_each (machine)
        faults_excuse(machine, duration_ns);
}

/* A scrub sees only what has been committed, which a paused head may do late. */
static void lie_about_writes(void)
{
    excuse_all(6 * SECOND);
    suffer(one_in(2) ? DISK_LOSING_WRITES : DISK_MISDIRECTING);
    faults_await_health();
    scrub();
}

static bool is_unlucky(const void *block, void *unused)
{
    return ((const struct block_header *)block)->kind != BLOCK_LABEL && one_in(3);
}

static void rot(void)
{
    unsigned index = pick_disk();

    log_debug("disk %u rots", index);
    excuse_all(SECOND);
    (one_in(3) ? disks_spoil : disks_garble)(1U << index, is_unlucky, NULL);
    fiber_sleep(pick(0, 2000) * MILLISECOND);
    scrub();
}

static void lose_path(void)
{
    struct machine *machine = HEAD_AT(pick(1, world.machine_count));
    uint64_t duration = pick(1, 2000) * MILLISECOND;

    log_debug("head %u loses a path", machine->number);
    faults_excuse(machine, duration + 6 * SECOND);
    *(one_in(2) ? &machine->disks_lost : &machine->disks_read_only) = 1U << pick_disk();
    fiber_sleep(duration);
    machine->disks_lost = machine->disks_read_only = 0;
    fiber_sleep(2 * SECOND);
}

/* No head may halt for it. */
static void stall_array(void)
{
    enum disk_fault fault = (enum disk_fault[]){DISK_FAILING, DISK_HUNG, DISK_HOLDING_WRITES}[pick(0, 2)];
    uint64_t began = world.now;

    log_debug("every disk has fault %d", fault);
    for (unsigned i = 0; i < DISKS_USED_MAX; i++)
        world.disks[i].fault = fault;
    fiber_sleep(pick(1, one_in(4) ? 45000 : 4000) * MILLISECOND);
    for (unsigned i = 0; i < DISKS_USED_MAX; i++)
        world.disks[i].fault = DISK_WELL;
    log_debug("every disk is well");
    prolong_excuses(began);
    fiber_sleep(2 * SECOND);
}

static bool volume_has(unsigned number)
{
    const json_t *volume = request("{'do': 'volume-show'}");

    for (size_t i = 0; i < count_in(volume, "disks"); i++) {
        if (number_in(entry_in(volume, "disks", i), "number") == number)
            return true;
    }
    return false;
}

static void add_disk(void)
{
    unsigned number = 1;
    char text[128];

    while (volume_has(number))
        number++;
    snprintf(text, sizeof text, "{'do': 'disk-add', 'label': %" PRIu64 "}",
             cluster_label_disk(disks_used, pick(150, 300) * MIB));
    while (!request(text))
        fiber_sleep(100 * MILLISECOND);
    numbers[disks_used++] = number;
}

static void reshape(void)
{
    unsigned choice = pick(0, 4);
    unsigned index = pick_disk();
    char text[128];

    if (choice == 3)
        world.disks[index].bytes += 16 * MIB;
    if (choice == 1)
        snprintf(text, sizeof text, "{'do': 'disk-remove', 'disk': %u}", numbers[index]);
    else if (choice == 2 && world.layout.data_columns)
        coding_choose_layout(count_in(request("{'do': 'volume-show'}"), "disks"), text, sizeof text);
    else if (choice == 2)
        snprintf(text, sizeof text, "{'do': 'volume-set-copies', 'copies': %u}", (unsigned)pick(2, 3));
    else
        snprintf(text, sizeof text, "{'do': '%s'}", choice == 3 ? "volume-grow" : "volume-rebalance");
    if (choice == 0 && disks_used < DISKS_USED_MAX)
        add_disk();
    else
        request(text);
    /* Giving up a copy while a disk is out could leave only that disk's. */
    if (choice != 2 && one_in(2))
        fail_disk();
    await_rest();
    if (!volume_has(numbers[index]))
        numbers[index] = 0;
}

void disk_faults_plan(void)
{
    unsigned count = pick(2, 3);

    /* As on real disks, no node straddles two columns. */
    cluster_plan(count, pick(2, count), COLUMNS * STRIPE_ROWS * NODE_BLOCKS, 160 * MIB);
    world.disks_may_fail = true;
}

void disk_faults_run(void *unused)
{
    void (*const faults[])(void) = {
        fail_disk,   fail_disk, lie_about_writes, rot,     lose_path,
        stall_array, reshape,   reshape,          reshape, fail_as_many_as_it_survives};

    for (; disks_used < world.disk_count; disks_used++)
        numbers[disks_used] = disks_used + 1;
    while (actors_busy()) {
        fiber_sleep(pick(1, 1000) * MILLISECOND);
        faults[pick(0, COUNT_OF(faults) - 1)]();
        await_rest();
    }
}
