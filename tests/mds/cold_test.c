/* A server whose nodes are not in memory, on slow disks. Durations here are simulated, and so exact. */
#include "tests/sim/story.h"

#include <sys/stat.h>

enum { FILES = 20000, CALLERS = 16 };
/* What DISK_SLOW adds to an I/O. */
#define LATENCY (60 * MILLISECOND)

static wire_handle root;

static void begin(void)
{
    cluster_plan(2, 2, 512, 1024 * MIB);
    world.cache_bytes = 64 * MIB;
    world.node_bytes = 32 * MIB;
    root = cluster_up(2);
    make_files(HEAD_AT(1), root, (struct range){0, FILES}, 0);
    expect_clean_check(HEAD_AT(1));
    machines_for_each (machine)
        cluster_stop(machine);
    machines_for_each (machine)
        cluster_start(machine);
    machines_for_each (machine)
        cluster_await(machine, 1);
    EXPECT_RESULT(ask_lookup(HEAD_AT(1), root, "0", &(wire_attributes){0}), 0);
    world.disks[0].fault = world.disks[1].fault = DISK_SLOW;
}

static void look_up_some(void *unused)
{
    for (unsigned i = 0; i < 4; i++)
        EXPECT_RESULT(ask_lookup(HEAD_AT(1), root, numbered(pick(0, FILES - 1)), &(wire_attributes){0}), 0);
}

STORY(cold_lookups_wait_for_the_disks_side_by_side, 1)
{
    struct wait_group fibers = {0};

    begin();
    uint64_t began = world.now;
    uint64_t waits = status_of(metadata_server()).reads_under_lock;

    for (unsigned i = 0; i < CALLERS; i++)
        fiber_start(&fibers, look_up_some, NULL);
    wait_group_wait(&fibers);
    EXPECT(world.now - began < 16 * LATENCY, "they took %u reads' time",
           (unsigned)((world.now - began) / LATENCY));
    EXPECT_RESULT(status_of(metadata_server()).reads_under_lock, waits);
}

STORY(a_listing_reads_its_inodes_ahead, 1)
{
    wire_listing listing = {0, WIRE_LIST_MAX};
    unsigned count = 0;

    begin();
    uint64_t began = world.now;

    for (wire_reply reply = {0}; !reply.number; count += COUNT(&reply, entries)) {
        reply = (wire_reply){0};
        EXPECT_RESULT(
            ask_server(HEAD_AT(1), root, (wire_arguments){CALL_LIST, .as.listing = listing}, &reply), 0);
        listing.cookie =
            COUNT(&reply, entries) ? ITEMS(&reply, entries)[COUNT(&reply, entries) - 1].cookie : 0;
    }
    EXPECT_RESULT(count, FILES);
    EXPECT(world.now - began < 20 * LATENCY, "it took %u reads' time",
           (unsigned)((world.now - began) / LATENCY));
}

static void create_elsewhere(void *directory)
{
    ask_create(HEAD_AT(2), *(wire_handle *)directory, "new", S_IFREG, NULL);
}

STORY(a_lookup_does_not_wait_for_the_journal_to_take_an_unrelated_change, 1)
{
    wire_arguments lookup = {CALL_LOOKUP, .as.naming = {"file", .new_name = ""}};
    wire_handle directory;

    root = cluster_up(2);
    EXPECT_RESULT(ask_create(HEAD_AT(2), root, "directory", S_IFDIR | 0777, &directory), 0);
    EXPECT_RESULT(ask_create(HEAD_AT(2), root, "file", S_IFREG, NULL), 0);
    EXPECT_RESULT(ask_server(HEAD_AT(1), root, lookup, NULL), 0);
    for (unsigned i = 0; i < world.disk_count; i++)
        world.disks[i].fault = DISK_HOLDING_WRITES;
    fiber_start(NULL, create_elsewhere, &directory);
    fiber_sleep(50 * MILLISECOND);
    uint64_t began = world.now;

    EXPECT_RESULT(ask_server(HEAD_AT(1), root, lookup, NULL), 0);
    EXPECT(world.now - began < 100 * MILLISECOND, "it has waited");
}

STORY(a_replay_reads_its_nodes_side_by_side, 1)
{
    begin();
    world.disks[0].fault = world.disks[1].fault = DISK_WELL;
    expect_clean_check(HEAD_AT(1));
    make_files(HEAD_AT(1), root, (struct range){FILES, FILES + 32}, 0);
    machines_for_each (machine)
        cluster_stop(machine);
    world.disks[0].fault = world.disks[1].fault = DISK_SLOW;
    uint64_t read = HEAD_AT(OBSERVER)->bytes_read;
    struct store *store = open_store_directly();

    EXPECT(HEAD_AT(OBSERVER)->bytes_read - read > 20 * NODE_BYTES, "the replay needed few nodes");
    EXPECT_RESULT(store_waits(store), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cold_lookups_wait_for_the_disks_side_by_side),
        cmocka_unit_test(a_listing_reads_its_inodes_ahead),
        cmocka_unit_test(a_lookup_does_not_wait_for_the_journal_to_take_an_unrelated_change),
        cmocka_unit_test(a_replay_reads_its_nodes_side_by_side),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
