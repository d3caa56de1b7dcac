/* Whole histories against the model. docs/internals/testing.md tells how to choose and replay seeds. */
#include "story.h"

#include <fcntl.h>
#include <unistd.h>

#include "actors.h"
#include "aging.h"
#include "base/log.h"
#include "coding.h"
#include "fabric.h"
#include "sabotage.h"

enum { STEPS = 120, STEPS_BEFORE_CUTS = 50, STEPS_AFTER_CUT = 8, SEEDS_TO_FIND_SABOTAGE = 2000 };

static unsigned seeds(unsigned usual, unsigned full)
{
    const char *count = getenv("LERNAS_SEEDS");

    if (count)
        return strtoul(count, NULL, 10);
    return getenv("LERNAS_TEST_FULL") ? full : usual;
}

/* LERNAS_SLICE=2/3 takes the second of every three seeds. */
static bool in_slice(unsigned index)
{
    const char *slice = getenv("LERNAS_SLICE");
    char *rest;

    if (!slice)
        return true;
    unsigned long number = strtoul(slice, &rest, 10);

    return index % strtoul(rest + 1, NULL, 10) == number - 1;
}

/* The stories take turns at the seeds, so that a seed names its story too. */
enum story { CALM, FAULTS, POWER_CUTS, DISK_FAULTS, FAILING_IO, STORIES };

/* From this one on, the volume has parity. */
enum { PARITY_SEEDS = 1000000 * STORIES };
enum protection { MIRRORS, PARITY };

static enum protection protection;

static void run_seeds(enum story number, void (*story)(void *), unsigned count)
{
    const char *chosen = getenv("LERNAS_SEED");
    const char *skipped = getenv("LERNAS_SKIP");
    uint64_t first =
        chosen ? strtoull(chosen, NULL, 10) : number + (skipped ? strtoull(skipped, NULL, 10) * STORIES : 0);
    unsigned failures = 0;

    first += !chosen && protection == PARITY ? PARITY_SEEDS : 0;
    if (first % STORIES != number || (first >= PARITY_SEEDS) != (protection == PARITY))
        skip();
    for (unsigned i = 0; i < (chosen ? 1 : count) && failures < 5; i++) {
        if (in_slice(i) && !world_run(first + (uint64_t)i * STORIES, story, NULL))
            failures++;
    }
    assert_int_equal(failures, 0);
}

static void prepare(unsigned heads)
{
    aging_plan();
    if (protection == PARITY)
        coding_plan(world.disks_may_fail ? world.geometry.chunk_blocks : STRIPE_UNITS << pick(0, 2));
    fabric_choose();
    wire_handle root = cluster_up(heads);

    actors_prepare(root);
    aging_prepare(root);
    coding_prepare(root);
}

/* No head may halt here, and no write be lost, stable or not. */
static void calm(void *unused)
{
    prepare(3);
    actors_start(2 * STEPS);
    aging_start(true);
    while (actors_busy())
        fiber_sleep(SECOND);
    aging_verify();
    restart_heads();
    actors_verify();
}

static void with_faults(void *unused)
{
    prepare(one_in(5) ? 5 : 3);
    faults_supervise();
    actors_start(STEPS);
    aging_start(true);
    coding_start(true);
    faults_run();
    aging_verify();
    coding_verify();
    actors_verify();
}

static void with_disk_faults(void *unused)
{
    struct wait_group fibers = {0};

    disk_faults_plan();
    prepare(3);
    faults_supervise();
    actors_start(2 * STEPS);
    aging_start(false);
    coding_start(false);
    fiber_start(&fibers, disk_faults_run, NULL);
    if (!one_in(4))
        faults_run();
    wait_group_wait(&fibers);
    faults_await_health();
    aging_verify();
    coding_verify();
    actors_verify();
}

/* With the sanitizers, a process takes ten times as long to fork. Coding makes ten times as many writes, and
 * only the long suite takes them all. */
static bool branch_at_write(void)
{
    static unsigned writes;
    unsigned stride = protection == PARITY && !getenv("LERNAS_TEST_FULL") ? 11 : 1;

#ifdef SANITIZED
    stride *= 10;
#endif
    return writes++ % stride == 0 && world_branch();
}

static void branch_and_fail(struct machine *machine)
{
    if (!branch_at_write())
        return;
    world.on_write = NULL;
    world.failing_io = pick(1, 3);
    actors_hurry(STEPS_AFTER_CUT);
}

/* No head may halt here either. Each write is followed by a branch in which it, or a read beside it, fails.
 */
static void with_a_failing_io(void *unused)
{
    prepare(3);
    world.on_write = branch_and_fail;
    actors_start(STEPS_BEFORE_CUTS / 2);
    while (actors_busy())
        fiber_sleep(100 * MILLISECOND);
    world.on_write = NULL;
    actors_verify();
}

static void cut_power(void *unused)
{
    faults_cut_power();
}

static void branch_and_cut(struct machine *machine)
{
    if (!branch_at_write())
        return;
    log_debug("in this branch, the power fails");
    world.on_write = NULL;
    actors_hurry(STEPS_AFTER_CUT);
    schedule(0, NULL, cut_power, NULL);
}

static void with_power_cuts(void *unused)
{
    prepare(3);
    faults_supervise();
    world.on_write = branch_and_cut;
    actors_start(protection == PARITY ? STEPS_BEFORE_CUTS / 4 : STEPS_BEFORE_CUTS);
    coding_start(true);
    while (actors_busy())
        fiber_sleep(100 * MILLISECOND);
    world.on_write = NULL;
    coding_verify();
    actors_verify();
}

static void random_operations_from_three_heads_match_the_model(void **state)
{
    run_seeds(CALM, calm, seeds(30, 1000));
}

static void crashes_pauses_and_partitions_lose_nothing_that_was_stable(void **state)
{
    run_seeds(FAULTS, with_faults, seeds(300, 10000));
}

static void a_power_cut_at_any_write_leaves_what_the_model_allows_and_work_goes_on(void **state)
{
    run_seeds(POWER_CUTS, with_power_cuts, getenv("LERNAS_TEST_FULL") ? 20 : 1);
}

static void disks_that_fail_hang_rot_lie_and_are_reshaped_amid_head_faults_lose_nothing(void **state)
{
    run_seeds(DISK_FAULTS, with_disk_faults, seeds(100, 3000));
}

static void one_failed_io_at_any_point_is_not_noticed_by_clients(void **state)
{
    run_seeds(FAILING_IO, with_a_failing_io, getenv("LERNAS_TEST_FULL") ? 20 : 1);
}

static int with_parity(void **state)
{
    protection = PARITY;
    return 0;
}

static int with_mirrors_again(void **state)
{
    protection = MIRRORS;
    return 0;
}

static void chunks_are_coded_and_mirrored_again_amid_crashes_pauses_and_partitions(void **state)
{
    run_seeds(FAULTS, with_faults, seeds(40, 1000));
}

static void parity_outlasts_disks_that_fail_hang_rot_lie_and_are_reshaped(void **state)
{
    run_seeds(DISK_FAULTS, with_disk_faults, seeds(20, 500));
}

static void a_power_cut_at_any_write_of_coding_loses_nothing(void **state)
{
    run_seeds(POWER_CUTS, with_power_cuts, getenv("LERNAS_TEST_FULL") ? 4 : 1);
}

#define parity_test(test) cmocka_unit_test_setup_teardown(test, with_parity, with_mirrors_again)

static void quietly_with_faults(void *unused)
{
    dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
    with_faults(NULL);
}

static void expect_loss(enum sabotage kind)
{
    uint64_t seed = FAULTS;

    if (getenv("LERNAS_SEED"))
        skip();
    sabotage = kind;
    while (seed < (uint64_t)SEEDS_TO_FIND_SABOTAGE * STORIES && world_run(seed, quietly_with_faults, NULL))
        seed += STORIES;
    sabotage = NO_SABOTAGE;
    print_message("found with seed %u\n", (unsigned)seed);
    assert_true(seed < (uint64_t)SEEDS_TO_FIND_SABOTAGE * STORIES);
    assert_true(world_run(seed, with_faults, NULL));
}

static void without_the_seal_the_simulator_finds_a_loss(void **state)
{
    expect_loss(WITHOUT_SEAL);
}

static void without_the_quarantine_the_simulator_finds_a_loss(void **state)
{
    expect_loss(WITHOUT_QUARANTINE);
}

static void without_the_duplicate_check_the_simulator_finds_a_call_run_twice(void **state)
{
    expect_loss(WITHOUT_DUPLICATE_CHECK);
}

static void without_the_seal_of_a_heads_log_the_simulator_finds_a_loss(void **state)
{
    expect_loss(WITHOUT_LOG_SEAL);
}

static void without_the_replay_of_a_heads_log_the_simulator_finds_a_loss(void **state)
{
    expect_loss(WITHOUT_LOG_REPLAY);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_operations_from_three_heads_match_the_model),
        cmocka_unit_test(crashes_pauses_and_partitions_lose_nothing_that_was_stable),
        cmocka_unit_test(a_power_cut_at_any_write_leaves_what_the_model_allows_and_work_goes_on),
        cmocka_unit_test(disks_that_fail_hang_rot_lie_and_are_reshaped_amid_head_faults_lose_nothing),
        cmocka_unit_test(one_failed_io_at_any_point_is_not_noticed_by_clients),
        parity_test(chunks_are_coded_and_mirrored_again_amid_crashes_pauses_and_partitions),
        parity_test(parity_outlasts_disks_that_fail_hang_rot_lie_and_are_reshaped),
        parity_test(a_power_cut_at_any_write_of_coding_loses_nothing),
        cmocka_unit_test(without_the_seal_the_simulator_finds_a_loss),
        cmocka_unit_test(without_the_quarantine_the_simulator_finds_a_loss),
        cmocka_unit_test(without_the_duplicate_check_the_simulator_finds_a_call_run_twice),
        cmocka_unit_test(without_the_seal_of_a_heads_log_the_simulator_finds_a_loss),
        cmocka_unit_test(without_the_replay_of_a_heads_log_the_simulator_finds_a_loss),
    };

    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
