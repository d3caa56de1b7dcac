/* Every published replica equals its source's snapshot, whatever happens at either end and between them. */
#include "churn.h"

#include "tests/sim/actors.h"

static bool busy;

static unsigned seeds(unsigned usual)
{
    const char *count = getenv("LERNAS_SEEDS");

    return count ? strtoul(count, NULL, 10) : usual * (getenv("LERNAS_TEST_FULL") ? 20 : 1);
}

/* Only a lost head or link may fail it. */
static bool try_pull(const char *source, const char *target, bool may_break)
{
    int error =
        pull(source, target, &(struct wire){.messages_left = may_break && one_in(2) ? pick(1, 12) : 0});

    EXPECT(!error ||
               (may_break && (error == -ENOTCONN || error == -ECONNRESET ||
                              (error == -EREMOTE && strstr(last_reason, strerror(ENOTCONN))) ||
                              (error == -EBADMSG && strstr(last_reason, "not what the source has stored")))),
           "a transfer gives %d: %s", error, last_reason);
    return !error;
}

/* The first may only finish an earlier transfer. */
static void catch_up(const char *source, const char *target)
{
    struct verification found;

    try_pull(source, target, false);
    try_pull(source, target, false);
    EXPECT(verify(source, target, &found) == 0 && found.equal, "it does not verify: %s", last_reason);
    expect_faithful(source, target);
}

static uint64_t bytes_of_pull(void)
{
    struct wire wire = {0};

    EXPECT(pull("data", "copy", &wire) == 0, "a transfer fails: %s", last_reason);
    expect_faithful("data", "copy");
    return wire.bytes;
}

/* ---- In either cluster. The argument is a share's name. ---- */

static struct wait_group troubles;

static void in_cluster_with(const char *share, void (*work)(struct bytes *share))
{
    struct bytes name = {0};

    bytes_append(&name, share, strlen(share) + 1);
    run_in(cluster_with(share), work, &name);
}

static void restart(void *machine)
{
    cluster_start(machine);
}

static void restart_soon(struct machine *machine)
{
    schedule(pick(1, 1000) * MILLISECOND, NULL, restart, machine);
}

static void crash_heads(void *unused)
{
    for (fiber_sleep(pick(1, 300) * MILLISECOND); busy; fiber_sleep(pick(1, 300) * MILLISECOND)) {
        struct machine *machine = any_head();
        uint64_t life = machine->life;

        machine_crash(machine, one_in(2));
        restart_soon(machine);
        cluster_await(machine, life);
    }
}

static void keep_changing(void *share)
{
    while (busy) {
        churn(share, 3);
        fiber_sleep(pick(1, 200) * MILLISECOND);
    }
}

static void begin_crashes(struct bytes *share)
{
    busy = true;
    if (!one_in(3))
        fiber_start(&troubles, crash_heads, NULL);
}

static void begin_changes(struct bytes *share)
{
    fiber_start(&troubles, keep_changing, strdup((char *)share->data));
}

static void calm_down(struct bytes *share)
{
    busy = false;
    wait_group_wait(&troubles);
    faults_await_health();
}

static void change(struct bytes *share)
{
    churn((char *)share->data, pick(0, 40));
}

static void check_cluster(struct bytes *share)
{
    expect_clean_check(any_head());
}

/* Its last write is to a file that is named like the share. */
static void become_target(struct bytes *share)
{
    const char *name = (char *)share->data;
    wire_handle last;

    EXPECT_RESULT(ask_create(any_head(), root_of(name), name, S_IFREG | 0644, &last), 0);
    EXPECT_RESULT(write_marked(any_head(), last, 7, (struct range){0, 3}, 0), 0);
    insist_admin("replica-adopt", name, ", 'keep': 'before'");
    EXPECT_RESULT(write_marked(any_head(), last, 8, (struct range){0, 1}, 0), -EROFS);
}

static void expect_last_write_kept(struct bytes *share)
{
    const char *name = (char *)share->data;

    expect_marked(any_head(), find_path(any_head(), snapshot_of(name, "before"), name), 7,
                  (struct range){0, 3});
}

static void have_archive(void)
{
    ADMIN(any_head(), "{'do': 'feature-enable', 'name': 'archive'}");
    ADMIN(any_head(), "{'do': 'tier-set', 'directory': '/archive'}");
}

static void start_cluster(void)
{
    world.eager = one_in(2);
    world.on_halt = restart_soon;
    cluster_up(3);
    if (churn_archives)
        have_archive();
}

/* ---- Between two clusters ---- */

static void start_far_cluster(void)
{
    far_start(start_cluster);
    far_share = "copy";
    make_replica("copy");
}

static void start(void)
{
    churn_archives = one_in(2);
    start_far_cluster();
    start_cluster();
}

static void follow(void *unused)
{
    while (actors_busy()) {
        try_pull("data", "copy", true);
        expect_faithful("data", "copy");
        fiber_sleep(pick(0, 500) * MILLISECOND);
    }
}

STORY(a_replica_of_the_models_workload_is_faithful_amid_all_faults_of_heads, seeds(15))
{
    struct wait_group fibers = {0};

    start_far_cluster();
    actors_prepare(cluster_up(3));
    in_cluster_with("copy", begin_crashes);
    faults_supervise();
    actors_start(60);
    fiber_start(&fibers, follow, NULL);
    faults_run();
    wait_group_wait(&fibers);
    fiber_sleep(5 * SECOND); /* a head that was paused has yet to learn that it is dead */
    faults_await_health();
    in_cluster_with("copy", calm_down);
    catch_up("data", "copy");
    actors_verify();
    in_cluster_with("copy", check_cluster);
}

static void work_and_follow(const char *source, const char *target)
{
    in_cluster_with(source, begin_crashes);
    in_cluster_with(target, begin_crashes);
    in_cluster_with(source, begin_changes);
    for (unsigned round = 0; round < 6; round++) {
        in_cluster_with(source, change);
        try_pull(source, target, true);
        expect_faithful(source, target);
    }
    in_cluster_with(source, calm_down);
    in_cluster_with(target, calm_down);
    catch_up(source, target);
}

/* What the old source has written since is kept. */
static void switch_over(const char *source, const char *target)
{
    insist_admin("replica-release", target, "");
    in_cluster_with(source, change);
    in_cluster_with(target, change);
    in_cluster_with(source, become_target);
    catch_up(target, source);
    in_cluster_with(source, expect_last_write_kept);
}

STORY(every_kind_of_change_crosses_there_and_back_amid_crashes_and_broken_links, seeds(25))
{
    start();
    work_and_follow("data", "copy");
    switch_over("data", "copy");
    work_and_follow("copy", "data");
    switch_over("copy", "data");
    /* A snapshot that the other site never saw. */
    insist_admin("snapshot-rollback", "data", ", 'name': 'before'");
    catch_up("data", "copy");
    in_cluster_with("data", check_cluster);
    in_cluster_with("copy", check_cluster);
}

/* ---- Between two shares of one cluster, but for the garbled stream ---- */

STORY(only_what_has_changed_crosses_and_a_broken_transfer_goes_on_where_it_was, 1)
{
    cluster_plan(1, 1, 64, 400 * MIB);
    wire_handle root = cluster_up(3);
    wire_handle large = make_marked(HEAD_AT(1), root, "large", 1, 600);

    make_replica("copy");
    make_files(HEAD_AT(1), root, (struct range){0, 1000}, 100);
    struct wire broken = {.messages_left = 14};

    EXPECT_RESULT(pull("data", "copy", &broken), -ECONNRESET);
    expect_faithful("data", "copy");
    EXPECT(broken.bytes > 600 * BLOCK_BYTES && bytes_of_pull() < 100 * BLOCK_BYTES, "it has begun again");
    const char *base = published_in("copy");

    EXPECT(bytes_of_pull() < 100 && strcmp(published_in("copy"), base) == 0,
           "it has published the same again");
    EXPECT_RESULT(write_marked(HEAD_AT(2), large, 2, (struct range){300, 301}, 0), 0);
    EXPECT(bytes_of_pull() < BLOCK_BYTES + 1000, "more than one block has crossed");
    have_archive();
    await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'tier-out', 'share': 'data', 'path': 'large'}"));
    struct wire wire = {0};

    EXPECT_RESULT(pull("data", "copy", &wire), 0);
    EXPECT(wire.bytes < 1000, "archiving a file has sent it again");
    EXPECT(count_in(ADMIN(HEAD_AT(1), "{'do': 'snapshot-list', 'share': 'data'}"), "snapshots") <= 2 &&
               count_in(ADMIN(HEAD_AT(1), "{'do': 'snapshot-list', 'share': 'copy'}"), "snapshots") == 1,
           "old snapshots stay");
}

STORY(a_file_that_has_lost_its_inline_block_crosses_from_the_archive, 1)
{
    wire_handle root = cluster_up(3);
    wire_handle file;

    make_replica("copy");
    have_archive();
    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "file", S_IFREG | 0644, &file), 0);
    EXPECT_RESULT(ask_write(HEAD_AT(1), (wire_access){file, 0, 4}, "text"), 0);
    catch_up("data", "copy");
    EXPECT_RESULT(ask_write(HEAD_AT(1), (wire_access){file, 0, 4}, "\0\0\0"), 0);
    EXPECT_RESULT(write_marked(HEAD_AT(1), file, 1, (struct range){2, 4}, 0), 0);
    await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'tier-out', 'share': 'data', 'path': 'file'}"));
    catch_up("data", "copy");
}

static void garble(struct bytes *message)
{
    if (message->data[0] != 'J' && one_in(2))
        message->data[pick(1, message->size - 1)] ^= 1 << pick(0, 7);
}

/* What is garbled in a time or an owner makes a sound tree all the same, and only verifying tells. */
STORY(a_garbled_stream_changes_nothing_or_else_does_not_verify, seeds(40))
{
    struct verification found;

    start();
    churn("data", 40);
    catch_up("data", "copy");
    churn("data", 40);
    const char *before = published_in("copy");

    if (pull("data", "copy", &(struct wire){.meddle = garble})) {
        EXPECT_TEXT(published_in("copy"), before);
        expect_faithful("data", "copy");
    } else if (verify("data", "copy", &found) == 0 && found.equal) {
        expect_faithful("data", "copy");
    }
    in_cluster_with("copy", check_cluster);
}

STORY(a_replica_refuses_changes_and_two_replicas_of_each_other_lose_nothing, 1)
{
    wire_handle root = cluster_up(3);
    wire_handle copy = make_replica("copy");
    wire_handle file = make_marked(HEAD_AT(1), root, "file", 1, 2);

    catch_up("data", "copy");
    EXPECT_RESULT(ask_create(HEAD_AT(1), copy, "new", S_IFREG, &(wire_handle){0}), -EROFS);
    EXPECT_RESULT(write_marked(HEAD_AT(2), find_path(HEAD_AT(2), copy, "file"), 2, (struct range){0, 1}, 0),
                  -EROFS);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'copy', 'name': 'own'}");
    expect_refusal("{'do': 'snapshot-rollback', 'share': 'copy', 'name': 'own'}", "is a replica");

    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 3, (struct range){0, 2}, 0), 0);
    insist_admin("replica-adopt", "data", ", 'keep': 'kept'");
    EXPECT_RESULT(pull("copy", "data", &(struct wire){0}), -EREMOTE);
    try_pull("data", "copy", false);
    insist_admin("replica-release", "copy", "");
    expect_marked(HEAD_AT(2), find_path(HEAD_AT(2), copy, "file"), 3, (struct range){0, 2});
    EXPECT_RESULT(write_marked(HEAD_AT(2), find_path(HEAD_AT(2), copy, "file"), 4, (struct range){0, 1}, 0),
                  0);
    snapshot_of("copy", "own");
}

STORY(a_share_takes_its_unfinished_transfer_with_it, 1)
{
    wire_handle root = cluster_up(3);

    make_marked(HEAD_AT(1), root, "file", 1, 600);
    make_files(HEAD_AT(1), root, (struct range){0, 400}, 0);
    fiber_sleep(10 * SECOND);
    uint64_t before = blocks_free(root);

    make_replica("copy");
    EXPECT_RESULT(pull("data", "copy", &(struct wire){.messages_left = 9}), -ECONNRESET);
    EXPECT(blocks_free(root) < before - 500, "nothing has arrived");
    EXPECT_RESULT(ask_server(HEAD_AT(1), root,
                             (wire_arguments){CALL_SHARE_DELETE, .as.naming = {"copy", .new_name = ""}},
                             NULL),
                  0);
    fiber_sleep(30 * SECOND);
    expect_clean_check(HEAD_AT(1));
    EXPECT(blocks_free(root) > before - 300, "its blocks stay");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_what_has_changed_crosses_and_a_broken_transfer_goes_on_where_it_was),
        cmocka_unit_test(a_replica_refuses_changes_and_two_replicas_of_each_other_lose_nothing),
        cmocka_unit_test(a_file_that_has_lost_its_inline_block_crosses_from_the_archive),
        cmocka_unit_test(a_share_takes_its_unfinished_transfer_with_it),
        cmocka_unit_test(every_kind_of_change_crosses_there_and_back_amid_crashes_and_broken_links),
        cmocka_unit_test(a_replica_of_the_models_workload_is_faithful_amid_all_faults_of_heads),
        cmocka_unit_test(a_garbled_stream_changes_nothing_or_else_does_not_verify),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
