/* A locked snapshot stays for its time, by a clock that runs only while a server does. */
#include "tests/sim/story.h"

#include "mds/core/snapshot_locks.h"

#define DELETION "{'do': 'snapshot-delete', 'share': 'data', 'name': 'safe'}"

static int delete_share(void)
{
    return ask_server(HEAD_AT(1), (wire_handle){0},
                      (wire_arguments){CALL_SHARE_DELETE, .as.naming = {"data", .new_name = ""}}, NULL);
}

static json_int_t seconds_left(void)
{
    return number_in(ADMIN(HEAD_AT(1), "{'do': 'snapshot-locks'}"), "seconds_locked");
}

STORY(nothing_deletes_it_or_shortens_its_lock_until_that_has_run_out, 2)
{
    wire_handle root = cluster_up(3);

    make_marked(HEAD_AT(1), root, "file", 1, 2);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'data', 'name': 'early'}");
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'name': 'safe', 'lock_seconds': 50}");
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-lock', 'share': 'data', 'name': 'safe', 'lock_seconds': 100}");
    expect_refusal("{'do': 'snapshot-lock', 'share': 'data', 'name': 'safe', 'lock_seconds': 60}",
                   "nobody can shorten");
    expect_refusal("{'do': 'snapshot-lock', 'share': 'data', 'name': 'safe', 'lock_seconds': 18446744074}",
                   "at most");
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-rollback', 'share': 'data', 'name': 'early'}");
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-prune', 'share': 'data', 'prefix': ''}");
    world.date_set_forward = SECOND * 86400 * 365 * 20;
    fiber_sleep(95 * SECOND);
    expect_refusal(DELETION, "is locked");
    EXPECT_RESULT(delete_share(), -EPERM);
    expect_marked(HEAD_AT(2), find_path(HEAD_AT(2), root, ".snapshots/safe/file"), 1, (struct range){0, 2});
    fiber_sleep(6 * SECOND);
    EXPECT_RESULT(seconds_left(), 0);
    EXPECT_RESULT(one_in(2) ? ask_admin(HEAD_AT(1), NULL, DELETION) : delete_share(), 0);
    expect_clean_check(HEAD_AT(1));
}

STORY(the_clock_stands_while_the_cluster_does_and_loses_at_most_a_tick, 3)
{
    cluster_up(3);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'data', 'name': 'safe', 'lock_seconds': 100}");
    fiber_sleep(pick(40, 50) * SECOND);
    json_int_t before = seconds_left();

    machines_for_each (machine)
        machine_crash(machine, true);
    fiber_sleep(1000 * SECOND);
    machines_for_each (machine)
        cluster_start(machine);
    cluster_await(HEAD_AT(1), 0);
    EXPECT(seconds_left() >= before - 1 && seconds_left() <= before + (json_int_t)(LOCK_CLOCK_TICK / SECOND),
           "%lld seconds are left of %lld", seconds_left(), before);
    expect_refusal(DELETION, "is locked");
}

STORY(format_1_has_none_since_its_release_would_not_heed_them, 1)
{
    world.format_1 = true;
    cluster_up(3);
    expect_refusal("{'do': 'snapshot-create', 'share': 'data', 'name': 'safe', 'lock_seconds': 9}",
                   "format 2");
    expect_refusal("{'do': 'replica-adopt', 'share': 'data', 'keep': 'kept'}", "format 2");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nothing_deletes_it_or_shortens_its_lock_until_that_has_run_out),
        cmocka_unit_test(the_clock_stands_while_the_cluster_does_and_loses_at_most_a_tick),
        cmocka_unit_test(format_1_has_none_since_its_release_would_not_heed_them),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
