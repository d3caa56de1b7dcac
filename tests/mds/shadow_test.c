/* The shadow: warm for a takeover, and the place of long reads. */
#include "tests/sim/story.h"

#include <sys/stat.h>

enum { FILES = 10000 };

static wire_handle root;

static void begin(unsigned heads)
{
    cluster_plan(2, 2, 512, 1024 * MIB);
    world.node_bytes = 32 * MIB;
    root = cluster_up(heads);
    make_files(HEAD_AT(1), root, (struct range){0, FILES}, 0);
}

static struct machine *shadow(void)
{
    return HEAD_AT(status_of(metadata_server()).shadow.number);
}

static void look_up_hot_set(struct machine *machine)
{
    for (unsigned i = 0; i < FILES; i += 10)
        EXPECT_RESULT(
            ask_server(machine, root,
                       (wire_arguments){CALL_LOOKUP, .as.naming = {(char *)numbered(i), .new_name = ""}},
                       NULL),
            0);
}

STORY(the_shadow_succeeds_the_server_and_has_its_busy_nodes, 3)
{
    begin(3);
    expect_clean_check(HEAD_AT(1));
    struct machine *server = metadata_server();
    struct machine *heir = shadow();

    look_up_hot_set(heir);
    fiber_sleep(2 * SECOND);
    EXPECT(status_of(heir).shadow_nodes > 100, "the shadow has %u nodes",
           (unsigned)status_of(heir).shadow_nodes);
    uint64_t read = heir->bytes_read;

    machine_crash(server, true);
    look_up_hot_set(heir);
    EXPECT_RESULT(status_of(heir).server.number, heir->number);
    EXPECT(heir->bytes_read - read < 8 * NODE_BYTES, "it has read %u nodes",
           (unsigned)((heir->bytes_read - read) / NODE_BYTES));
    fiber_sleep(2 * SECOND);
    EXPECT(status_of(HEAD_AT(status_of(heir).shadow.number)).shadow_nodes > 100,
           "the next shadow stays cold");
}

STORY(the_shadow_has_the_nodes_that_changed_right_after_a_checkpoint, 1)
{
    begin(3);
    struct machine *server = metadata_server();
    struct machine *heir = shadow();

    for (unsigned round = 0; round < 2; round++) {
        ADMIN(server, "{'do': 'inspect', 'what': 'root'}");
        for (unsigned i = round; i < FILES; i += 250)
            EXPECT_RESULT(ask_remove(server, root, numbered(i), 0), 0);
    }
    fiber_sleep(2 * SECOND);
    uint64_t read = heir->bytes_read;

    machine_crash(server, true);
    EXPECT_RESULT(ask_remove(heir, root, numbered(2), 0), 0);
    EXPECT(heir->bytes_read - read < 4 * NODE_BYTES, "it has read %u nodes",
           (unsigned)((heir->bytes_read - read) / NODE_BYTES));
}

STORY(a_head_that_is_the_shadow_no_longer_gives_the_memory_back, 1)
{
    begin(3);
    expect_clean_check(HEAD_AT(1));
    for (unsigned i = 0; i < 4; i++) {
        look_up_hot_set(HEAD_AT(1));
        relocate(other_head(i % 2));
        fiber_sleep(2 * SECOND);
        machines_for_each (machine)
            EXPECT(!status_of(machine).shadow_nodes == (machine != shadow()), "head %u has %u nodes",
                   machine->number, (unsigned)status_of(machine).shadow_nodes);
    }
}

/* Returns what all heads have read for it. */
static uint64_t check_on(const struct machine *reader)
{
    uint64_t before[MACHINES_MAX + 1];
    uint64_t total = 0;

    fiber_sleep(2 * SECOND);
    machines_for_each (machine)
        before[machine->number] = machine->bytes_read;
    expect_clean_check(HEAD_AT(1));
    machines_for_each (machine)
        total += machine->bytes_read - before[machine->number];
    EXPECT(reader->bytes_read - before[reader->number] > total / 10 * 9, "head %u has not done the reading",
           reader->number);
    return total;
}

STORY(a_check_runs_on_the_shadow_or_else_on_the_server, 1)
{
    begin(3);
    check_on(shadow());
}

STORY(a_lone_head_checks_by_itself, 1)
{
    begin(1);
    EXPECT_RESULT(status_of(HEAD_AT(1)).shadow.number, 0);
    check_on(HEAD_AT(1));
}

STORY(a_check_reads_what_snapshots_share_once, 1)
{
    enum { SNAPSHOTS = 20 };

    begin(2);
    uint64_t alone = check_on(shadow());

    for (unsigned i = 0; i < SNAPSHOTS; i++) {
        ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'data', 'name': '%u'}", i);
        EXPECT_RESULT(ask_remove(HEAD_AT(1), root, numbered(i * 400), 0), 0);
    }
    uint64_t with_snapshots = check_on(shadow());

    EXPECT(with_snapshots < 2 * alone, "it reads %u times as much", (unsigned)(with_snapshots / alone));
}

static void check_in_background(void *ended)
{
    expect_clean_check(metadata_server());
    *(bool *)ended = true;
}

STORY(a_check_outlives_its_shadow, 3)
{
    bool ended = false;

    begin(3);
    fiber_sleep(2 * SECOND);
    struct machine *victim = shadow();
    uint64_t read = victim->bytes_read;

    fiber_start(NULL, check_in_background, &ended);
    while (victim->bytes_read < read + 64 * NODE_BYTES)
        fiber_sleep(100 * MICROSECOND);
    EXPECT(!ended, "the check was over too soon");
    machine_crash(victim, true);
    while (!ended)
        fiber_sleep(100 * MILLISECOND);
}

static void check_through(void *machine)
{
    const char *report;

    EXPECT(ask_check(machine, &report) <= 0, "the check finds faults:\n%s", report);
}

STORY(a_shadow_stops_while_its_own_client_waits_for_a_check, 1)
{
    begin(3);
    fiber_sleep(2 * SECOND);
    struct machine *stopping = shadow();
    struct wait_group asker = {0};

    fiber_start(&asker, check_through, stopping);
    fiber_sleep(200 * MICROSECOND);
    uint64_t began = world.now;

    cluster_stop(stopping);
    wait_group_wait(&asker);
    EXPECT(world.now - began < 30 * SECOND, "it took %u s", (unsigned)((world.now - began) / SECOND));
}

STORY(a_diff_runs_on_the_shadow_and_sees_what_a_head_has_not_flushed, 1)
{
    wire_attributes found;

    begin(3);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'data', 'name': 'before'}");
    fiber_sleep(2 * SECOND);
    EXPECT_RESULT(ask_lookup(HEAD_AT(2), root, "77", &found), 0);
    EXPECT_RESULT(write_marked(HEAD_AT(2), found.handle, 1, (struct range){0, 2}, 0), 0);
    uint64_t read = shadow()->bytes_read;
    json_t *diff = ADMIN(HEAD_AT(1), "{'do': 'snapshot-diff', 'share': 'data', 'from': 'before'}");

    EXPECT_RESULT(count_in(diff, "changes"), 1);
    EXPECT_TEXT(text_in(entry_in(diff, "changes", 0), "path"), "77");
    EXPECT(shadow()->bytes_read > read, "the shadow has read nothing");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_shadow_succeeds_the_server_and_has_its_busy_nodes),
        cmocka_unit_test(the_shadow_has_the_nodes_that_changed_right_after_a_checkpoint),
        cmocka_unit_test(a_head_that_is_the_shadow_no_longer_gives_the_memory_back),
        cmocka_unit_test(a_check_runs_on_the_shadow_or_else_on_the_server),
        cmocka_unit_test(a_lone_head_checks_by_itself),
        cmocka_unit_test(a_check_reads_what_snapshots_share_once),
        cmocka_unit_test(a_check_outlives_its_shadow),
        cmocka_unit_test(a_shadow_stops_while_its_own_client_waits_for_a_check),
        cmocka_unit_test(a_diff_runs_on_the_shadow_and_sees_what_a_head_has_not_flushed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
