#include "tests/sim/story.h"

enum { BLOCKS = 300 };
#define ALL ((struct range){0, BLOCKS})

static wire_handle root;
static wire_handle file;

static const char *tier(const char *direction, const char *fields)
{
    return text_in(
        await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'tier-%s', 'share': 'data'%s}", direction, fields)),
        "state");
}

static bool is_offline(wire_handle handle)
{
    wire_attributes attributes;

    EXPECT_RESULT(ask_getattr(HEAD_AT(3), handle, &attributes), 0);
    return attributes.flags & FILE_OFFLINE;
}

static void begin(void)
{
    cluster_plan(2, 2, 128, 160 * MIB);
    root = cluster_up(3);
    expect_refusal("{'do': 'tier-set', 'program': '/archive'}", "feature enable archive");
    ADMIN(HEAD_AT(1), "{'do': 'feature-enable', 'name': 'archive'}");
    ADMIN(HEAD_AT(1), "{'do': 'tier-set', 'program': '/archive'}");
    file = make_marked(HEAD_AT(2), root, "file", 1, BLOCKS);
}

static void read_all(void *machine)
{
    expect_marked(machine, file, 1, ALL);
}

STORY(a_file_leaves_its_blocks_and_comes_back_once_for_all_who_ask, 3)
{
    struct wait_group fibers = {0};
    wire_attributes attributes[2];

    begin();
    EXPECT_RESULT(ask_getattr(HEAD_AT(1), file, &attributes[0]), 0);
    EXPECT_TEXT(tier("out", ""), "done");
    EXPECT_RESULT(ask_server(HEAD_AT(3), root, (wire_arguments){CALL_LIST, .as.listing.count = 10}, NULL), 0);
    EXPECT_RESULT(ask_getattr(HEAD_AT(1), file, &attributes[1]), 0);
    EXPECT(is_offline(file) && !attributes[1].blocks && attributes[1].size == attributes[0].size &&
               attributes[1].change == attributes[0].change,
           "it is not offline, or has changed");
    expect_clean_check(HEAD_AT(1));
    world_archive.gets = 0;
    machines_for_each (machine)
        fiber_start(&fibers, read_all, machine);
    wait_group_wait(&fibers);
    fiber_sleep(SECOND);
    EXPECT(world_archive.gets == 1 && !world_archive.objects && !is_offline(file), "there were %u recalls",
           world_archive.gets);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_write_and_a_truncation_recall_it_too, 1)
{
    begin();
    tier("out", "");
    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 2, range_of(0), 0), 0);
    tier("out", "");
    EXPECT(is_offline(file), "a file with unstable writes was passed over");
    EXPECT_RESULT(ask_access(HEAD_AT(1), LOCAL_RESIZE, (wire_access){file, 100 * BLOCK_BYTES}), 0);
    expect_marked(HEAD_AT(2), file, 2, range_of(0));
    expect_marked(HEAD_AT(2), file, 1, (struct range){1, 100});
}

STORY(an_archive_that_is_absent_or_wrong_is_an_error_and_loses_nothing, 2)
{
    bool *const faults[] = {&world_archive.absent, &world_archive.garbling};
    uint8_t byte;

    begin();
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        *faults[i] = true;
        EXPECT_TEXT(tier("out", ""), "failed");
        EXPECT(!is_offline(file), "its blocks were freed unverified");
        *faults[i] = false;
        EXPECT_TEXT(tier("out", ""), "done");
        *faults[i] = true;
        EXPECT_RESULT(ask_read(HEAD_AT(3), (wire_access){file, 0, 1}, &byte), -EIO);
        EXPECT_TEXT(tier("in", ""), "failed");
        *faults[i] = false;
        fiber_sleep(3 * SECOND);
        EXPECT_TEXT(tier("in", ", 'path': 'file'"), "done");
    }
    read_all(HEAD_AT(1));
    EXPECT_RESULT(world_archive.objects, 0);
}

static void read_without_damage(void *machine)
{
    uint8_t byte;

    EXPECT(ask_read(machine, (wire_access){file, 0, 1}, &byte) != -EIO, "a sound file gave EIO");
}

STORY(a_former_server_does_not_miss_the_object_that_its_successor_has_recalled, 20)
{
    struct wait_group reader = {0};

    begin();
    tier("out", "");
    struct machine *former = metadata_server();

    world.on_halt = stay_down;
    world_archive.delay_ns = 20 * MILLISECOND;
    fiber_start(&reader, read_without_damage, former);
    fiber_sleep(19 * MILLISECOND);
    machine_pause(former);
    read_all(HEAD_AT(former->number % 3 + 1));
    fiber_sleep(SECOND);
    EXPECT_RESULT(world_archive.objects, 0);
    machine_resume(former, true);
    wait_group_wait(&reader);
}

STORY(an_nfs_server_is_told_to_wait, 1)
{
    uint8_t byte;

    begin();
    tier("out", "");
    world_archive.delay_ns = 5 * SECOND;
    EXPECT_RESULT(ask(HEAD_AT(3), (wire_local){LOCAL_SERVE_ADDRESS, .as.address = "198.18.0.101"}, NULL), 0);
    EXPECT_RESULT(ask_read(HEAD_AT(3), (wire_access){file, 0, 1}, &byte), -EINPROGRESS);
    read_all(HEAD_AT(2));
    read_all(HEAD_AT(3));
}

STORY(an_object_stays_while_a_snapshot_or_a_clone_needs_it, 2)
{
    begin();
    tier("out", "");
    ADMIN(HEAD_AT(1), "{'do': 'clone', 'share': 'data', 'path': 'file', 'new_path': 'copy'}");
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'name': 'then'}");
    read_all(HEAD_AT(1));
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "copy", 0), 0);
    tier("in", "");
    expect_marked(HEAD_AT(2), find_path(HEAD_AT(2), root, ".snapshots/then/file"), 1, ALL);
    expect_clean_check(HEAD_AT(1));
    EXPECT_RESULT(world_archive.objects, 1);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-delete', 'share': 'data', 'name': 'then'}");
    fiber_sleep(SECOND);
    tier("in", "");
    EXPECT_RESULT(world_archive.objects, 0);
}

STORY(a_policy_chooses_by_last_use_size_and_fullness, 1)
{
    begin();
    wire_handle small = make_marked(HEAD_AT(1), root, "small", 2, 2);

    fiber_sleep(20 * SECOND);
    wire_handle fresh = make_marked(HEAD_AT(1), root, "fresh", 3, BLOCKS);

    tier("out", ", 'until_percent': 50");
    EXPECT(!is_offline(file), "a file has left a filesystem with room enough");
    tier("out", ", 'idle_seconds': 10, 'min_bytes': 100000");
    EXPECT(is_offline(file) && !is_offline(small) && !is_offline(fresh), "the wrong files have left");
}

STORY(a_directory_that_hangs_is_an_error_in_the_end, 1)
{
    begin();
    ADMIN(HEAD_AT(1), "{'do': 'tier-set', 'directory': '/mnt'}");
    tier("out", "");
    world_archive.delay_ns = NEVER;
    EXPECT_RESULT(ask_read(HEAD_AT(3), (wire_access){file, 0, 1}, &(uint8_t){0}), -EIO);
    world_archive.delay_ns = 0;
    fiber_sleep(3 * SECOND);
    read_all(HEAD_AT(3));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_file_leaves_its_blocks_and_comes_back_once_for_all_who_ask),
        cmocka_unit_test(a_write_and_a_truncation_recall_it_too),
        cmocka_unit_test(an_archive_that_is_absent_or_wrong_is_an_error_and_loses_nothing),
        cmocka_unit_test(a_former_server_does_not_miss_the_object_that_its_successor_has_recalled),
        cmocka_unit_test(an_nfs_server_is_told_to_wait),
        cmocka_unit_test(an_object_stays_while_a_snapshot_or_a_clone_needs_it),
        cmocka_unit_test(a_policy_chooses_by_last_use_size_and_fullness),
        cmocka_unit_test(a_directory_that_hangs_is_an_error_in_the_end),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
