/* Moves and scrubs: every head takes part, and none spreads rot. */
#include "tests/sim/story.h"

#include <sys/stat.h>

enum { BLOCKS = 8192 };
#define ALL ((struct range){0, BLOCKS})

static wire_handle root;
static wire_handle file;

static void begin(unsigned disks, unsigned blocks)
{
    cluster_plan(disks, 2, 128, 160 * MIB);
    world.disks_may_fail = true;
    root = cluster_up(3);
    file = make_marked(HEAD_AT(2), root, "file", 1, blocks);
}

static void await_disk(unsigned index, const char *state)
{
    while (
        strcmp(text_in(entry_in(ADMIN(metadata_server(), "{'do': 'volume-show'}"), "disks", index), "state"),
               state) != 0)
        fiber_sleep(50 * MILLISECOND);
}

static void forget_io(void)
{
    machines_for_each (machine)
        machine->bytes_read = machine->bytes_written = 0;
}

STORY(every_head_rebuilds_and_scrubs_a_part, 3)
{
    begin(3, BLOCKS);
    fiber_sleep(5 * SECOND);
    forget_io();
    world.disks[0].fault = DISK_FAILING;
    /* Or the rebuild would be over within a few delays of one head's link. */
    world.disks[1].fault = world.disks[2].fault = DISK_SLOW;
    await_disk(0, "failed");
    while (number_in(ADMIN(HEAD_AT(1), "{'do': 'volume-show'}"), "chunks_degraded"))
        fiber_sleep(100 * MILLISECOND);
    world.disks[1].fault = world.disks[2].fault = DISK_WELL;
    machines_for_each (machine)
        EXPECT(machine->bytes_written > BLOCKS / 8 * BLOCK_BYTES, "head %u has rebuilt little",
               machine->number);
    forget_io();
    await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}"));
    machines_for_each (machine)
        EXPECT(machine->bytes_read > BLOCKS / 4 * BLOCK_BYTES, "head %u has scrubbed little",
               machine->number);
    world.disks[1].fault = DISK_FAILING;
    expect_marked(HEAD_AT(3), file, 1, ALL);
}

/* Its writes land when it wakes, long after others have moved those chunks, and filled all that is free. */
STORY(a_head_that_is_paused_while_it_copies_harms_nothing, 6)
{
    wire_handle filler;
    uint64_t blocks = 0;

    cluster_plan(3, 2, 128, 48 * MIB);
    world.disks_may_fail = true;
    world.on_halt = stay_down;
    root = cluster_up(3);
    struct machine *server = metadata_server();
    struct machine *copier = other_head(0);

    file = make_marked(server, root, "file", 1, BLOCKS / 2);
    fiber_sleep(5 * SECOND);
    forget_io();
    world.disks[0].fault = DISK_FAILING;
    while (!copier->bytes_written)
        fiber_sleep(20 * MICROSECOND);
    machine_pause(copier);
    while (number_in(ADMIN(server, "{'do': 'volume-show'}"), "chunks_degraded"))
        fiber_sleep(100 * MILLISECOND);
    EXPECT_RESULT(ask_create(server, root, "filler", S_IFREG, &filler), 0);
    while (write_marked(server, filler, 2, (struct range){blocks, blocks + 16}, WRITE_STABLE) == 0)
        blocks += 16;
    machine_resume(copier, true);
    fiber_sleep(5 * SECOND);
    EXPECT_RESULT(number_in(await_job(server, ADMIN(server, "{'do': 'volume-scrub'}")), "found"), 0);
    expect_marked(server, file, 1, (struct range){0, BLOCKS / 2});
    expect_marked(server, filler, 2, (struct range){0, blocks});
}

static bool is_node(const void *block, void *commit_max)
{
    const struct node_header *node = block;

    return node->header.filesystem == world.filesystem && node->header.kind == BLOCK_NODE &&
           node->commit <= *(uint64_t *)commit_max;
}

static bool note_commit(const void *block, void *latest)
{
    if (is_node(block, &(uint64_t){UINT64_MAX}))
        *(uint64_t *)latest = MAX(*(uint64_t *)latest, ((const struct node_header *)block)->commit);
    return false;
}

static void take_disk_back(void)
{
    world.disks[0].fault = DISK_WELL;
    await_whole_volume(HEAD_AT(1));
    restart_heads();
}

STORY(a_disk_that_returns_keeps_its_right_data_where_the_other_has_rotted, 4)
{
    enum { KEPT = 60 };

    begin(2, KEPT);
    world.disks[0].fault = DISK_FAILING;
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 2, (struct range){10, 12}, WRITE_STABLE), 0);
    await_disk(0, "failed");
    if (one_in(2))
        relocate(other_head(0));
    expect_clean_check(HEAD_AT(1));
    for (uint64_t block = 0; block < KEPT; block++) {
        if (block < 10 || block >= 12)
            EXPECT_RESULT(disks_garble(2, is_marked, &block), 1);
    }
    take_disk_back();
    expect_marked(HEAD_AT(3), file, 1, (struct range){0, 10});
    expect_marked(HEAD_AT(3), file, 2, (struct range){10, 12});
    expect_marked(HEAD_AT(3), file, 1, (struct range){12, KEPT});
}

STORY(a_disk_that_returns_keeps_its_right_nodes_where_the_other_has_rotted, 4)
{
    uint64_t commit = 0;

    world.node_bytes = 32 * MIB;
    begin(2, 4);
    make_files(HEAD_AT(1), root, (struct range){0, 300}, 0);
    expect_clean_check(HEAD_AT(1));
    disks_garble(2, note_commit, &commit);
    world.disks[0].fault = DISK_FAILING;
    await_disk(0, "failed");
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "file", 0), 0);
    expect_clean_check(HEAD_AT(1));
    EXPECT(disks_garble(2, is_node, &commit), "no node was found");
    take_disk_back();
    for (unsigned i = 0; i < 300; i++)
        find_path(HEAD_AT(3), root, numbered(i));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_head_rebuilds_and_scrubs_a_part),
        cmocka_unit_test(a_head_that_is_paused_while_it_copies_harms_nothing),
        cmocka_unit_test(a_disk_that_returns_keeps_its_right_data_where_the_other_has_rotted),
        cmocka_unit_test(a_disk_that_returns_keeps_its_right_nodes_where_the_other_has_rotted),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
