/* Safeguards that only a rare moment needs. Each story makes that moment: it passes as the product is, and
 * fails with the safeguard taken out. */
#include "story.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "sabotage.h"

static wire_handle root;

static void quietly(void *story)
{
    dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
    ((void (*)(void *))story)(NULL);
}

static void expect_needed(enum sabotage kind, void (*story)(void *))
{
    assert_true(world_run(1, story, NULL));
    sabotage = kind;
    assert_false(world_run(1, quietly, story));
    sabotage = NO_SABOTAGE;
}

static void delete_share(void *unused)
{
    ask_server(HEAD_AT(2), (wire_handle){0},
               (wire_arguments){CALL_SHARE_DELETE, .as.naming = {"data", .new_name = ""}}, NULL);
}

static void ask_for_root(void *result)
{
    *(int *)result = ask_server(HEAD_AT(3), (wire_handle){0},
                                (wire_arguments){CALL_ROOT, .as.naming = {"data", .new_name = ""}}, NULL);
}

/* No token orders these two calls. */
static void read_what_is_not_durable(void *unused)
{
    int result = 1;

    cluster_up(3);
    for (unsigned i = 0; i < world.disk_count; i++)
        world.disks[i].fault = DISK_HOLDING_WRITES;
    fiber_start(NULL, delete_share, NULL);
    fiber_sleep(100 * MILLISECOND);
    fiber_start(NULL, ask_for_root, &result);
    fiber_sleep(100 * MILLISECOND);
    EXPECT(result == 1, "an answer reflects a record that may yet be lost");
    for (unsigned i = 0; i < world.disk_count; i++)
        world.disks[i].fault = DISK_WELL;
    fiber_sleep(SECOND);
    EXPECT_RESULT(result, -ENOENT);
}

static void an_answer_waits_for_the_records_that_it_reflects(void **state)
{
    expect_needed(WITHOUT_DEPENDENCIES, read_what_is_not_durable);
}

static void check_in_background(void *ended)
{
    expect_clean_check(HEAD_AT(1));
    *(bool *)ended = true;
}

/* The shadow's disks stall, while the server writes every node anew, twice. */
static void rewrite_under_a_check(void *unused)
{
    bool ended = false;

    cluster_plan(2, 2, 128, 160 * MIB);
    root = cluster_up(3);
    make_files(HEAD_AT(1), root, (struct range){0, 3000}, 0);
    struct machine *shadow = HEAD_AT(status_of(HEAD_AT(1)).shadow.number);
    struct machine *server = metadata_server();

    fiber_sleep(2 * SECOND);
    uint64_t read = shadow->bytes_read;

    fiber_start(NULL, check_in_background, &ended);
    while (shadow->bytes_read < read + 8 * NODE_BYTES)
        fiber_sleep(100 * MICROSECOND);
    shadow->disks_hung = true;
    make_files(server, root, (struct range){3000, 6000}, 0);
    shadow->disks_hung = false;
    while (!ended)
        fiber_sleep(100 * MILLISECOND);
}

static void a_pinned_root_keeps_its_nodes(void **state)
{
    expect_needed(WITHOUT_PINS, rewrite_under_a_check);
}

static void code_what_has_rotted(void *unused)
{
    enum { BLOCKS = 12 * 128 };

    cluster_plan_parity(5, 4, 1, 128, 160 * MIB);
    root = cluster_up(3);
    wire_handle file = make_marked(HEAD_AT(1), root, "file", 1, BLOCKS);

    disks_garble(1, is_marked, NULL);
    while (number_in(ADMIN(HEAD_AT(1), "{'do': 'volume-show'}"), "bytes_uncoded") > BLOCKS * BLOCK_BYTES / 2)
        fiber_sleep(SECOND);
    restart_heads();
    world.unreadable = 2;
    expect_marked(HEAD_AT(2), file, 1, (struct range){0, BLOCKS});
}

static void coding_seals_in_no_rot(void **state)
{
    expect_needed(WITHOUT_COMPARING_COPIES, code_what_has_rotted);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_answer_waits_for_the_records_that_it_reflects),
        cmocka_unit_test(a_pinned_root_keeps_its_nodes),
        cmocka_unit_test(coding_seals_in_no_rot),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
