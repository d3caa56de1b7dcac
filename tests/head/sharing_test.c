/* Files and space, from one head or several, at their edges. */
#include "tests/sim/story.h"

#include <stdio.h>

#include "acl/access.h"

static uint8_t data[16 * BLOCK_BYTES];

static wire_handle make_file(struct machine *machine, wire_handle root, const char *name)
{
    wire_handle file;

    EXPECT_RESULT(ask_create(machine, root, name, S_IFREG, &file), 0);
    return file;
}

static uint64_t bytes_sent(const struct machine *machine)
{
    return head_counters(machine->head)->peers.bytes_sent;
}

static wire_usage usage(struct machine *machine)
{
    wire_reply reply;

    EXPECT_RESULT(
        ask_server(machine, (wire_handle){.share = SHARE_STEP}, (wire_arguments){CALL_USAGE}, &reply), 0);
    return *reply.usage;
}

static wire_handle small_cluster_up(void)
{
    cluster_plan(2, 2, 128, 32 * MIB);
    return cluster_up(3);
}

/* Returns how many bytes were accepted. */
static uint64_t fill(struct machine *machine, wire_handle file)
{
    uint64_t size = 0;

    for (size_t step = sizeof data; step >= BLOCK_BYTES;) {
        int result = ask_write(machine, (wire_access){file, size, step}, data);

        EXPECT(result == 0 || result == -ENOSPC, "a write gives %d", result);
        size += result ? 0 : step;
        step /= result ? 2 : 1;
    }
    return size;
}

STORY(writers_of_different_parts_settle_and_then_send_nothing, 5)
{
    wire_handle file = make_file(HEAD_AT(1), cluster_up(3), "file");
    uint64_t sent = 0;

    for (uint64_t round = 0; round < 8; round++) {
        machines_for_each (machine) {
            sent -= round >= 3 ? bytes_sent(machine) : 0;
            EXPECT_RESULT(
                ask_write(machine, (wire_access){file, (4 - machine->number) * GIB + round * 100, 100}, data),
                0);
            sent += round >= 3 ? bytes_sent(machine) : 0;
        }
    }
    /* A request for a token has over 100 bytes, and one for a lease 28. */
    EXPECT(sent < 100, "%u bytes were sent", (unsigned)sent);
}

STORY(an_open_file_outlives_its_name_and_the_server_and_is_freed_at_its_close, 10)
{
    wire_handle root = cluster_up(3);
    struct machine *server = metadata_server();
    struct machine *reader = other_head(0);
    struct machine *writer = other_head(1);
    wire_handle file = make_file(writer, root, "file");
    uint8_t got[sizeof data];

    EXPECT_RESULT(ask_access(reader, LOCAL_OPEN, (wire_access){file}), 0);
    EXPECT_RESULT(ask_write(writer, (wire_access){file, 0, sizeof data}, data), 0);
    EXPECT_RESULT(ask_remove(writer, root, "file", 0), 0);
    machine_crash(server, true);
    fiber_sleep(5 * SECOND);
    EXPECT_RESULT(ask_read(reader, (wire_access){file, 0, sizeof got}, got), sizeof got);
    EXPECT(memcmp(got, data, sizeof got) == 0, "the data has changed");
    EXPECT_RESULT(usage(reader).files_used, 2);
    EXPECT_RESULT(ask_access(reader, LOCAL_CLOSE, (wire_access){file}), 0);
    fiber_sleep(SECOND);
    EXPECT_RESULT(ask_getattr(writer, file, &(wire_attributes){0}), -ESTALE);
    /* With the inode gone, the check would find any of its blocks that stayed. */
    EXPECT_RESULT(usage(reader).files_used, 1);
    expect_clean_check(reader);
}

STORY(one_head_can_fill_the_space_that_the_others_were_granted, 5)
{
    wire_handle root = small_cluster_up();
    wire_handle big = make_file(HEAD_AT(1), root, "big");

    EXPECT_RESULT(
        ask_write(HEAD_AT(2), (wire_access){make_file(HEAD_AT(2), root, "2"), 0, BLOCK_BYTES}, data), 0);
    EXPECT_RESULT(
        ask_write(HEAD_AT(3), (wire_access){make_file(HEAD_AT(3), root, "3"), 0, BLOCK_BYTES}, data), 0);
    uint64_t size = fill(HEAD_AT(1), big);

    EXPECT_RESULT(ask_access(HEAD_AT(1), LOCAL_SYNC, (wire_access){big}), 0);
    EXPECT_RESULT(usage(HEAD_AT(2)).blocks_free, 0);
    EXPECT_RESULT(ask_write(HEAD_AT(2), (wire_access){big, size, BLOCK_BYTES}, data), -ENOSPC);
    EXPECT_RESULT(ask_access(HEAD_AT(3), LOCAL_RESIZE, (wire_access){big, size - 1}), 0);
    EXPECT_RESULT(ask_remove(HEAD_AT(3), root, "big", 0), 0);
    EXPECT(fill(HEAD_AT(2), make_file(HEAD_AT(2), root, "next")) > size / 10 * 9,
           "the space has not come back");
    expect_clean_check(HEAD_AT(1));
}

STORY(a_full_filesystem_survives_the_loss_of_its_server_and_can_be_emptied, 5)
{
    wire_handle root = small_cluster_up();
    struct machine *survivor = other_head(0);
    uint64_t size = fill(survivor, make_file(survivor, root, "big"));

    machine_crash(metadata_server(), true);
    EXPECT_RESULT(ask_remove(survivor, root, "big", 0), 0);
    EXPECT(fill(survivor, make_file(survivor, root, "next")) > size / 10 * 9, "the space has not come back");
    expect_clean_check(survivor);
}

STORY(a_lost_heads_space_stays_in_quarantine_until_it_is_fenced, 3)
{
    wire_handle root = small_cluster_up();
    struct machine *server = metadata_server();
    struct machine *lost = other_head(0);
    wire_local fenced = {LOCAL_FENCED, .as.fenced = {lost->number, lost->life}};
    wire_handle small = make_file(lost, root, "small");

    EXPECT_RESULT(ask_write(lost, (wire_access){small, 0, BLOCK_BYTES, WRITE_STABLE}, data), 0);
    EXPECT_RESULT(ask(server, fenced, NULL), -EBUSY);
    machine_pause(lost);
    uint64_t size = fill(server, make_file(server, root, "big"));

    EXPECT(size && usage(server).blocks_free > 0, "the lost head's blocks were used");
    EXPECT_RESULT(ask(server, fenced, NULL), 0);
    EXPECT(fill(server, make_file(server, root, "more")) > 0, "the fenced head's blocks are not used");
    EXPECT_RESULT(usage(server).blocks_free, 0);
}

STORY(a_big_truncation_cut_short_by_a_crash_never_brings_old_data_back, 20)
{
    enum { EXTENTS = 600 };
    wire_handle root = cluster_up(3);
    struct machine *server = metadata_server();
    struct machine *writer = other_head(0);
    wire_handle file = make_file(writer, root, "file");
    uint8_t got[BLOCK_BYTES];

    for (uint64_t i = 0; i < EXTENTS; i++)
        EXPECT_RESULT(ask_write(writer, (wire_access){file, 2 * i * BLOCK_BYTES, BLOCK_BYTES}, data), 0);
    EXPECT_RESULT(ask_access(writer, LOCAL_RESIZE, (wire_access){file, 1}), 0);
    machine_crash(server, true);
    expect_clean_check(writer);
    EXPECT_RESULT(ask_access(writer, LOCAL_RESIZE, (wire_access){file, 2ULL * EXTENTS * BLOCK_BYTES}), 0);
    for (uint64_t i = 1; i < EXTENTS; i += 7) {
        EXPECT_RESULT(ask_read(writer, (wire_access){file, 2 * i * BLOCK_BYTES, sizeof got}, got),
                      sizeof got);
        EXPECT(got[0] == 0, "block %u has come back", 2 * (unsigned)i);
    }
    expect_clean_check(writer);
}

STORY(a_volume_far_larger_than_its_roots_can_list_takes_files, 1)
{
    cluster_plan(2, 2, 8192, 100 * 1024 * GIB);
    wire_handle file = make_file(HEAD_AT(1), cluster_up(1), "file");

    EXPECT_RESULT(ask_write(HEAD_AT(1), (wire_access){file, 0, sizeof data, WRITE_STABLE}, data), 0);
}

/* Only format 1 can run out of room for metadata while data has some. */
STORY(when_metadata_runs_out_writes_are_refused_none_is_lost_and_deleting_works, 1)
{
    cluster_plan(2, 2, 32, 16 * GIB);
    world.geometry.root_bytes = 4 * KIB;
    world.format_1 = true;
    wire_handle root = cluster_up(1);
    wire_handle file = make_file(HEAD_AT(1), root, "file");
    char name[16];
    char value[30000] = "";
    int result = 0;

    for (unsigned i = 0; !result; i++) {
        snprintf(name, sizeof name, "%u", i);
        snprintf(value, sizeof value, "%u", i);
        wire_blob_setting setting = {"user.filling", 0, {sizeof value, value}};
        wire_handle filler;

        result = ask_create(HEAD_AT(1), root, name, S_IFREG, &filler);
        if (!result)
            result = ask_server(HEAD_AT(1), filler,
                                (wire_arguments){CALL_SET_XATTR, .as.blob_setting = setting}, NULL);
    }
    EXPECT_RESULT(result, -ENOSPC);
    result = 0;
    for (uint64_t i = 0; !result; i++)
        result = ask_write(HEAD_AT(1), (wire_access){file, 2 * i * BLOCK_BYTES, BLOCK_BYTES}, data);
    EXPECT_RESULT(result, -ENOSPC);
    EXPECT_RESULT(ask_access(HEAD_AT(1), LOCAL_SYNC, (wire_access){file}), 0);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "file", 0), 0);
    fiber_sleep(10 * SECOND);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_hole_is_found_behind_thousands_of_extents, 1)
{
    enum { BLOCKS = 2500 };
    wire_handle file = make_file(HEAD_AT(1), cluster_up(1), "file");
    wire_reply reply;

    EXPECT_RESULT(ask_access(HEAD_AT(1), LOCAL_RESIZE, (wire_access){file, GIB}), 0);
    for (uint64_t i = 0; i < BLOCKS; i++)
        EXPECT_RESULT(
            ask_write(HEAD_AT(1),
                      (wire_access){file, (BLOCKS - 1 - i) * BLOCK_BYTES, BLOCK_BYTES, WRITE_STABLE}, data),
            0);
    EXPECT_RESULT(ask(HEAD_AT(1), (wire_local){LOCAL_SEEK, .as.access = {file, 0, 0, SEEK_FOR_HOLE}}, &reply),
                  0);
    EXPECT_RESULT(reply.number, (long long)BLOCKS * BLOCK_BYTES);
}

STORY(a_pin_that_nobody_reclaims_lets_its_deleted_file_go_in_the_end, 1)
{
    wire_handle root = cluster_up(3);
    struct machine *survivor = other_head(0);
    struct machine *lost = other_head(1);
    wire_handle file = make_file(lost, root, "file");
    wire_lock lock = {.kind = LOCK_EXCLUSIVE, .range = {0, 1}};

    EXPECT_RESULT(ask(lost, (wire_local){LOCAL_SERVE_ADDRESS, .as.address = "192.0.2.1"}, NULL), 0);
    EXPECT_RESULT(ask_server(lost, file, (wire_arguments){CALL_LOCK, .as.lock = lock}, NULL), 0);
    machine_crash(lost, true);
    EXPECT_RESULT(ask_remove(survivor, root, "file", 0), 0);
    fiber_sleep(100 * SECOND);
    EXPECT_RESULT(ask_server(survivor, file, (wire_arguments){CALL_LOCK, .as.lock = lock}, NULL), -EAGAIN);
    fiber_sleep(100 * SECOND);
    EXPECT_RESULT(ask_getattr(survivor, file, &(wire_attributes){0}), -ESTALE);
}

STORY(an_acl_never_lets_a_stranger_make_a_file_set_uid, 1)
{
    struct acl acl = {.count = 1, .entries = {{ACE_ALLOW, 0, RIGHT_WRITE_ACL, 1000}}};
    wire_blob_setting grant = {"", 0, {acl_size(&acl), (char *)&acl}};
    wire_handle file = make_file(HEAD_AT(1), cluster_up(1), "file");
    wire_call chmod = {file, {1000, 1000}, {CALL_SETATTR, .as.setting = {SET_MODE, {.mode = 06755}}}};
    wire_reply reply;

    EXPECT_RESULT(
        ask_server(HEAD_AT(1), file, (wire_arguments){CALL_SET_ACL, .as.blob_setting = grant}, &reply), 0);
    EXPECT_RESULT(reply_subject(&reply)->mode, S_IFREG);
    EXPECT_RESULT(ask(HEAD_AT(1), (wire_local){LOCAL_CALL, .as.call = chmod}, &reply), 0);
    EXPECT_RESULT(reply_subject(&reply)->mode, S_IFREG | 0755);
}

static wire_handle pestered;

static void pester(void *machine)
{
    wire_arguments arguments = {CALL_SETATTR, .as.setting = {SET_DOS_ATTRIBUTES}};

    for (;;)
        EXPECT_RESULT(ask_server(machine, pestered, arguments, NULL), 0);
}

STORY(a_size_or_time_that_was_set_stands_while_other_attributes_change, 10)
{
    wire_arguments set_time = {CALL_SETATTR, .as.setting = {SET_MODIFIED, {.modified = {1234}}}};
    wire_attributes found;

    pestered = make_file(HEAD_AT(1), cluster_up(1), "file");
    for (unsigned i = 0; i < 3; i++)
        fiber_start(NULL, pester, HEAD_AT(1));
    for (unsigned round = 0; round < 10; round++) {
        EXPECT_RESULT(ask_write(HEAD_AT(1), (wire_access){pestered, 0, sizeof data}, data), 0);
        EXPECT_RESULT(ask_access(HEAD_AT(1), LOCAL_RESIZE, (wire_access){pestered, 0}), 0);
        EXPECT_RESULT(ask_server(HEAD_AT(1), pestered, set_time, NULL), 0);
        EXPECT_RESULT(ask_access(HEAD_AT(1), LOCAL_SYNC, (wire_access){pestered}), 0);
        EXPECT_RESULT(ask_getattr(HEAD_AT(1), pestered, &found), 0);
        EXPECT(found.size == 0 && found.modified.seconds == 1234, "the size is %u", (unsigned)found.size);
    }
}

static bool holds_the_data(const void *block, void *unused)
{
    return memcmp(block, data + BLOCK_BYTES, BLOCK_BYTES) == 0;
}

STORY(a_bad_copy_is_passed_over_and_with_no_good_one_only_that_block_fails, 4)
{
    cluster_plan(2, 2, 32, 160 * MIB);
    wire_handle file = make_file(HEAD_AT(1), cluster_up(3), "file");
    unsigned disk = pick(0, 1);
    uint8_t got[sizeof data];

    EXPECT_RESULT(ask_write(HEAD_AT(1), (wire_access){file, 0, sizeof data, WRITE_STABLE}, data), 0);
    EXPECT_RESULT(disks_garble(1 << disk, holds_the_data, NULL), 1);
    EXPECT_RESULT(ask_read(HEAD_AT(2), (wire_access){file, 0, sizeof got}, got), sizeof got);
    EXPECT(memcmp(got, data, sizeof got) == 0, "a wrong byte was read");
    EXPECT_RESULT(disks_garble(1 << !disk, holds_the_data, NULL), 1);
    EXPECT_RESULT(ask_read(HEAD_AT(3), (wire_access){file, 0, sizeof got}, got), -EIO);
    EXPECT_RESULT(ask_read(HEAD_AT(3), (wire_access){file, 2ULL * BLOCK_BYTES, BLOCK_BYTES}, got),
                  BLOCK_BYTES);
    EXPECT_RESULT(ask_write(HEAD_AT(3), (wire_access){file, BLOCK_BYTES, BLOCK_BYTES}, data + BLOCK_BYTES),
                  0);
    EXPECT_RESULT(ask_read(HEAD_AT(3), (wire_access){file, 0, sizeof got}, got), sizeof got);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(writers_of_different_parts_settle_and_then_send_nothing),
        cmocka_unit_test(an_open_file_outlives_its_name_and_the_server_and_is_freed_at_its_close),
        cmocka_unit_test(one_head_can_fill_the_space_that_the_others_were_granted),
        cmocka_unit_test(a_full_filesystem_survives_the_loss_of_its_server_and_can_be_emptied),
        cmocka_unit_test(a_lost_heads_space_stays_in_quarantine_until_it_is_fenced),
        cmocka_unit_test(a_big_truncation_cut_short_by_a_crash_never_brings_old_data_back),
        cmocka_unit_test(a_volume_far_larger_than_its_roots_can_list_takes_files),
        cmocka_unit_test(when_metadata_runs_out_writes_are_refused_none_is_lost_and_deleting_works),
        cmocka_unit_test(a_hole_is_found_behind_thousands_of_extents),
        cmocka_unit_test(a_pin_that_nobody_reclaims_lets_its_deleted_file_go_in_the_end),
        cmocka_unit_test(an_acl_never_lets_a_stranger_make_a_file_set_uid),
        cmocka_unit_test(a_size_or_time_that_was_set_stands_while_other_attributes_change),
        cmocka_unit_test(a_bad_copy_is_passed_over_and_with_no_good_one_only_that_block_fails),
    };

    for (size_t i = 0; i < sizeof data; i++)
        data[i] = 1 + i % 251;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
