/* The storage hiccups, and clients only wait. */
#include "tests/sim/story.h"

enum { BLOCKS = 256 };
#define ALL ((struct range){0, BLOCKS})

static wire_handle root;
static wire_handle file;

static void begin(unsigned disks, unsigned copies)
{
    cluster_plan(disks, copies, 128, 160 * MIB);
    world.disks_may_fail = true;
    root = cluster_up(3);
    file = make_marked(HEAD_AT(2), root, "file", 1, BLOCKS);
    world.on_halt = stay_down;
}

static void set_all(enum disk_fault fault)
{
    for (unsigned i = 0; i < world.disk_count; i++)
        world.disks[i].fault = fault;
}

static void restore_all(void *unused)
{
    set_all(DISK_WELL);
}

static void fail_all(void *unused)
{
    set_all(DISK_FAILING);
}

static enum disk_fault any_stall(void)
{
    return one_in(2) ? DISK_FAILING : DISK_HUNG;
}

static void expect_no_halt(void)
{
    machines_for_each (machine)
        EXPECT(!machine->halts, "head %u has halted", machine->number);
}

/* A new volume's disk table is its first. */
static void expect_no_disk_was_dropped(void)
{
    struct filesystem_status status;

    machines_for_each (machine) {
        if (machine->halts)
            continue;
        head_filesystem_status(machine->head, 0, &status);
        EXPECT_RESULT(disk_table_generation(&status.volume->disk_table), 1);
    }
}

static void await_failure(unsigned index)
{
    while (strcmp(text_in(entry_in(ADMIN(HEAD_AT(1), "{'do': 'volume-show'}"), "disks", index), "state"),
                  "failed") != 0)
        fiber_sleep(50 * MILLISECOND);
}

static void expect_done(const json_t *answer)
{
    EXPECT_TEXT(text_in(await_job(HEAD_AT(1), answer), "state"), "done");
}

STORY(a_read_waits_for_the_disk_of_a_stripe, 6)
{
    begin(3, 1);
    uint64_t end = world.now + 25 * SECOND;

    world.disks[pick(0, 2)].fault = any_stall();
    schedule(25 * SECOND, NULL, restore_all, NULL);
    expect_marked(HEAD_AT(3), file, 1, ALL);
    EXPECT(world.now > end && world.now < end + 5 * SECOND, "the read did not end with the stall");
    expect_no_halt();
    expect_no_disk_was_dropped();
}

STORY(when_every_disk_stalls_for_minutes_nobody_halts_and_no_write_is_lost, 12)
{
    begin(pick(2, 3), pick(1, 2));
    EXPECT_RESULT(write_marked(other_head(0), file, 2, (struct range){0, 8}, 0), 0);
    set_all(one_in(3) ? DISK_HOLDING_WRITES : any_stall());
    schedule(pick(6, 200) * SECOND, NULL, restore_all, NULL);
    expect_marked(other_head(1), file, 2, (struct range){0, 8});
    make_marked(metadata_server(), root, "after", 3, 8);
    fiber_sleep(20 * SECOND);
    expect_no_halt();
    expect_no_disk_was_dropped();
    expect_clean_check(HEAD_AT(1));
}

STORY(an_outage_shows_in_the_status_while_it_lasts, 2)
{
    struct filesystem_status status;

    begin(2, 2);
    set_all(any_stall());
    fiber_sleep(20 * SECOND);
    head_filesystem_status(HEAD_AT(1)->head, 0, &status);
    EXPECT(status.in_outage && strstr(status.problem, "clients wait"), "the status does not tell");
    set_all(DISK_WELL);
    fiber_sleep(5 * SECOND);
    head_filesystem_status(HEAD_AT(1)->head, 0, &status);
    EXPECT(!status.in_outage && !status.problem, "the status still tells");
}

STORY(an_array_may_return_disk_by_disk_and_head_by_head, 6)
{
    begin(2, 2);
    machines_for_each (machine)
        machine->disks_lost = 3;
    fiber_sleep(6 * SECOND);
    for (unsigned disk = 0; disk < 2; disk++) {
        machines_for_each (machine) {
            machine->disks_lost &= ~(1U << disk);
            fiber_sleep(2 * SECOND);
        }
    }
    make_marked(HEAD_AT(3), root, "after", 3, 8);
    expect_no_halt();
    expect_no_disk_was_dropped();
}

STORY(an_array_that_comes_and_goes_fails_no_call, 10)
{
    begin(2, 2);
    restart_heads();
    for (uint64_t at = 0; at < 30 * SECOND; at += pick(1, 300) * MILLISECOND) {
        schedule(at, NULL, fail_all, NULL);
        schedule(at += pick(400, 3000) * MILLISECOND, NULL, restore_all, NULL);
    }
    for (uint64_t end = world.now + 35 * SECOND, block = 0; world.now < end; block = (block + 1) % BLOCKS) {
        expect_marked(HEAD_AT(1), file, 1, range_of(block));
        EXPECT_RESULT(write_marked(HEAD_AT(3), file, 1, range_of(block), WRITE_STABLE), 0);
        fiber_sleep(50 * MILLISECOND);
    }
    await_whole_volume(HEAD_AT(1));
}

STORY(heads_wait_for_as_long_as_the_disk_timeout_says, 2)
{
    world.disk_timeout_ns = 100 * SECOND;
    begin(2, 2);
    set_all(any_stall());
    fiber_sleep(95 * SECOND);
    expect_no_halt();
    fiber_sleep(25 * SECOND);
    machines_for_each (machine)
        EXPECT_RESULT(machine->halts, 1);
}

STORY(a_head_that_can_read_a_disk_but_not_write_it_steps_aside, 8)
{
    begin(2, 2);
    struct machine *victim = one_in(2) ? metadata_server() : other_head(1);
    struct machine *survivor = other_head(0);

    victim->disks_read_only = 1 << pick(0, 1);
    EXPECT_RESULT(write_marked(victim, file, 2, range_of(0), WRITE_STABLE), HEAD_LOST);
    make_marked(survivor, root, "after", 3, 8);
    cluster_start(victim);
    fiber_sleep(30 * SECOND);
    EXPECT(!cluster_serving(victim) && victim->halts == 1, "it has not stayed aside");
    expect_no_disk_was_dropped();
    victim->disks_read_only = 0;
    expect_marked(victim, file, 1, ALL);
}

STORY(a_disk_that_no_head_can_write_is_dropped, 2)
{
    begin(2, 2);
    machines_for_each (machine)
        machine->disks_read_only = 1;
    EXPECT_RESULT(write_marked(HEAD_AT(1), file, 2, ALL, WRITE_STABLE), 0);
    await_failure(0);
    expect_no_halt();
}

STORY(after_the_timeout_a_stripe_goes_on_without_its_disk_and_gives_nothing_up, 3)
{
    world.disk_timeout_ns = 20 * SECOND;
    begin(3, 1);
    world.disks[2].fault = DISK_FAILING;
    wire_handle fresh = make_marked(HEAD_AT(2), root, "fresh", 2, BLOCKS);

    expect_marked(HEAD_AT(3), fresh, 2, ALL);
    unsigned waiting = count_reads_that_give(HEAD_AT(3), file, BLOCKS, -EINPROGRESS);

    EXPECT(waiting && waiting < BLOCKS / 4, "%u reads have to wait", waiting);
    EXPECT_RESULT(count_reads_that_give(HEAD_AT(3), file, BLOCKS, -EIO), 0);
    expect_refusal("{'do': 'disk-remove', 'disk': 3}", "by force");
    schedule(100 * SECOND, NULL, restore_all, NULL);
    expect_marked(HEAD_AT(1), file, 1, ALL);
    await_whole_volume(HEAD_AT(1));
    expect_no_halt();
    expect_clean_check(HEAD_AT(1));
    EXPECT_RESULT(count_in(ADMIN(HEAD_AT(1), "{'do': 'damage-list'}"), "files"), 0);
}

static void announce_loss(void *machine)
{
    head_declare_disk_lost(((struct machine *)machine)->head, world.filesystem, 2);
}

STORY(a_disk_that_is_declared_lost_is_not_waited_for, 4)
{
    begin(3, 1);
    world.disks[2].fault = any_stall();
    fiber_sleep(20 * SECOND);
    machine_run(HEAD_AT(1), announce_loss, HEAD_AT(1));
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'disk-remove', 'disk': 3, 'force': true}"));
    EXPECT(world.now < 60 * SECOND, "the request has waited for the timeout");
    EXPECT(count_reads_that_give(HEAD_AT(3), file, BLOCKS, -EIO), "no read fails");
    EXPECT_TEXT(text_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "state"),
                "failed");
    EXPECT(count_in(ADMIN(HEAD_AT(1), "{'do': 'damage-list'}"), "files"), "the lost file is not named");
    expect_clean_check(HEAD_AT(1));
}

STORY(a_share_with_one_copy_on_a_mirror_waits_alone_and_can_be_given_up, 2)
{
    begin(2, 2);
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'copies': 1}"));
    world.disks[1].fault = DISK_FAILING;
    await_failure(1);
    make_marked(HEAD_AT(2), root, "fresh", 2, 8);
    unsigned waiting = count_reads_that_give(HEAD_AT(3), file, BLOCKS, -EINPROGRESS);

    EXPECT(waiting, "no read waits");
    ADMIN(HEAD_AT(1), "{'do': 'disk-remove', 'disk': 2, 'force': true}");
    fiber_sleep(2 * SECOND);
    EXPECT_RESULT(count_reads_that_give(HEAD_AT(3), file, BLOCKS, -EIO), waiting);
    make_marked(HEAD_AT(2), root, "later", 2, BLOCKS);
    expect_no_halt();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_read_waits_for_the_disk_of_a_stripe),
        cmocka_unit_test(when_every_disk_stalls_for_minutes_nobody_halts_and_no_write_is_lost),
        cmocka_unit_test(an_outage_shows_in_the_status_while_it_lasts),
        cmocka_unit_test(an_array_may_return_disk_by_disk_and_head_by_head),
        cmocka_unit_test(an_array_that_comes_and_goes_fails_no_call),
        cmocka_unit_test(heads_wait_for_as_long_as_the_disk_timeout_says),
        cmocka_unit_test(a_head_that_can_read_a_disk_but_not_write_it_steps_aside),
        cmocka_unit_test(a_disk_that_no_head_can_write_is_dropped),
        cmocka_unit_test(after_the_timeout_a_stripe_goes_on_without_its_disk_and_gives_nothing_up),
        cmocka_unit_test(a_disk_that_is_declared_lost_is_not_waited_for),
        cmocka_unit_test(a_share_with_one_copy_on_a_mirror_waits_alone_and_can_be_given_up),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
