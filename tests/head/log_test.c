/* The head's log: what a stable write costs, and what becomes of it when the head is lost. */
#include "tests/sim/story.h"

#include "mds/core/format.h"

enum { BLOCKS = 64, WRITERS = 16, ROUNDS = 20 };

static wire_handle root;
static wire_handle file;
static struct machine *writer;
static struct machine *reader;

static uint64_t logged(void)
{
    return head_counters(writer->head)->log_entries;
}

/* The first stable write has the log opened. */
static void begin_with(unsigned copies, uint32_t chunk_blocks)
{
    cluster_plan(2, copies, chunk_blocks, 320 * MIB);
    world.disks_may_fail = true;
    root = cluster_up(3);
    writer = one_in(2) ? metadata_server() : other_head(0);
    reader = other_head(1);
    file = make_marked(writer, root, "file", 1, BLOCKS);
    fiber_sleep(SECOND);
}

static void begin(void)
{
    begin_with(2, 1024);
}

static void log_block(uint32_t mark, uint64_t block)
{
    uint64_t before = logged();

    EXPECT_RESULT(write_marked(writer, file, mark, range_of(block), WRITE_STABLE), 0);
    EXPECT(logged() == before + 1, "a stable write has passed the log by");
}

static bool is_log_block(const void *block, void *unused)
{
    return block_header_valid(block, BLOCK_BYTES, BLOCK_LOG, world.filesystem);
}

static void expect_all_well(void)
{
    cluster_start(writer);
    cluster_await(writer, 1);
    await_whole_volume(reader);
    expect_clean_check(reader);
}

STORY(a_stable_write_waits_for_no_server, 4)
{
    begin();
    writer = other_head(0);
    file = make_marked(writer, root, "other", 1, BLOCKS);
    fiber_sleep(SECOND);
    world.blocked[writer->number][metadata_server()->number] = true;
    log_block(2, 5);
    world.blocked[writer->number][metadata_server()->number] = false;
    expect_marked(reader, file, 2, range_of(5));
}

static void write_in_turn(void *block)
{
    for (unsigned round = 1; round <= ROUNDS; round++)
        EXPECT_RESULT(write_marked(writer, file, round, range_of((uintptr_t)block), WRITE_STABLE), 0);
}

STORY(the_writers_of_one_file_share_flushes_and_calls, 2)
{
    struct wait_group fibers = {0};

    world.cache_bytes = 64 * MIB;
    begin();
    struct head_counters before = *head_counters(writer->head);

    for (uintptr_t block = 0; block < WRITERS; block++)
        fiber_start(&fibers, write_in_turn, (void *)block); // NOLINT(performance-no-int-to-ptr)
    wait_group_wait(&fibers);
    const struct head_counters *after = head_counters(writer->head);
    uint64_t groups = after->log_groups - before.log_groups;

    EXPECT(groups >= ROUNDS && groups <= 2 * ROUNDS + 1, "they share few flushes");
    EXPECT(after->metadata_calls - before.metadata_calls < ROUNDS, "they share few calls");
    expect_marked(reader, file, ROUNDS, (struct range){0, WRITERS});
}

STORY(what_is_only_in_a_log_outlasts_the_loss_of_all_power, 6)
{
    wire_handle small;
    char bytes[8];

    begin_with(pick(1, 2), 1024);
    EXPECT_RESULT(ask_create(writer, root, "small", S_IFREG, &small), 0);
    log_block(2, BLOCKS);
    EXPECT_RESULT(ask_write(writer, (wire_access){small, 0, 5, WRITE_STABLE}, "hello"), 0);
    machines_for_each (machine)
        machine_crash(machine, true);
    machines_for_each (machine) {
        if (machine != writer)
            cluster_start(machine);
    }
    cluster_await(reader, 1);
    expect_marked(reader, file, 2, range_of(BLOCKS));
    EXPECT(ask_read(reader, (wire_access){small, 0, sizeof bytes}, bytes) == 5 && !memcmp(bytes, "hello", 5),
           "the small file is lost");
    expect_all_well();
}

STORY(one_good_copy_of_the_log_and_of_its_data_is_enough_and_the_other_is_repaired, 6)
{
    unsigned bad = pick(0, 1);

    begin();
    log_block(2, BLOCKS);
    machine_crash(writer, true);
    EXPECT((one_in(2) ? disks_spoil : disks_garble)(1U << bad, is_log_block, NULL), "there is no log");
    EXPECT_RESULT(disks_garble(1U << bad, is_marked, &(uint64_t){BLOCKS}), 1);
    EXPECT_RESULT(ask_getattr(reader, file, &(wire_attributes){0}), 0);
    expect_all_well();
    EXPECT_RESULT(disks_garble(1U << !bad, is_marked, &(uint64_t){BLOCKS}), 1);
    expect_marked(reader, file, 2, range_of(BLOCKS));
}

/* Its chunks cannot be repaired for as long as it may write to them. */
STORY(a_write_that_a_paused_head_has_left_on_one_copy_is_on_both_once_it_is_replayed, 4)
{
    unsigned bad = pick(0, 1);

    begin();
    log_block(2, BLOCKS);
    machine_pause(writer);
    EXPECT_RESULT(disks_garble(1U << bad, is_marked, &(uint64_t){BLOCKS}), 1);
    EXPECT_RESULT(ask_getattr(reader, file, &(wire_attributes){0}), 0);
    EXPECT_RESULT(disks_garble(1U << !bad, is_marked, &(uint64_t){BLOCKS}), 1);
    expect_marked(reader, file, 2, range_of(BLOCKS));
}

/* To a replay, that is what a write looks like whose data has not reached the disks. */
STORY(the_last_entry_is_passed_over_if_its_data_is_on_no_copy, 4)
{
    wire_attributes attributes;

    begin();
    log_block(2, 3);
    log_block(2, BLOCKS);
    machine_crash(writer, true);
    EXPECT_RESULT(disks_garble(3, is_marked, &(uint64_t){BLOCKS}), 2);
    EXPECT_RESULT(ask_getattr(reader, file, &attributes), 0);
    EXPECT_RESULT(attributes.size, (long long)BLOCKS * BLOCK_BYTES);
    expect_marked(reader, file, 2, range_of(3));
    expect_all_well();
}

STORY(lost_data_that_a_later_entry_vouches_for_is_an_error_and_never_a_hole, 4)
{
    char byte;

    begin();
    log_block(2, BLOCKS);
    log_block(2, 3);
    machine_crash(writer, true);
    EXPECT_RESULT(disks_garble(3, is_marked, &(uint64_t){BLOCKS}), 2);
    EXPECT_RESULT(ask_read(reader, (wire_access){file, (uint64_t)BLOCKS * BLOCK_BYTES, 1}, &byte), -EIO);
    expect_marked(reader, file, 2, range_of(3));
}

STORY(a_replay_leaves_alone_what_another_head_has_written_since, 4)
{
    begin();
    log_block(2, 3);
    EXPECT_RESULT(write_marked(reader, file, 3, range_of(3), WRITE_STABLE), 0);
    machine_crash(writer, true);
    fiber_sleep(5 * SECOND);
    expect_marked(reader, file, 3, range_of(3));
    expect_all_well();
}

STORY(a_time_that_is_set_after_a_logged_write_stays, 6)
{
    wire_setting setting = {SET_MODIFIED, {.modified = {1000, 0}}};
    wire_attributes attributes;

    begin();
    log_block(2, 3);
    EXPECT_RESULT(ask_server(writer, file, (wire_arguments){CALL_SETATTR, .as.setting = setting}, NULL), 0);
    if (one_in(2))
        machine_crash(writer, true);
    fiber_sleep(5 * SECOND);
    EXPECT_RESULT(ask_getattr(reader, file, &attributes), 0);
    EXPECT_RESULT(attributes.modified.seconds, 1000);
    expect_marked(reader, file, 2, range_of(3));
}

STORY(a_change_counter_that_was_shown_beside_a_logged_write_never_goes_back, 16)
{
    wire_attributes shown;
    wire_attributes after;

    begin();
    EXPECT_RESULT(write_marked(reader, file, 2, range_of(BLOCKS - 1), WRITE_STABLE), 0);
    fiber_sleep(SECOND);
    log_block(2, 0);
    EXPECT_RESULT(ask_getattr(writer, file, &shown), 0);
    fiber_sleep(one_in(2) * 200 * MILLISECOND);
    machine_crash(writer, true);
    EXPECT_RESULT(ask_getattr(reader, file, &after), 0);
    EXPECT(after.change >= shown.change, "it has gone back by %u", (unsigned)(shown.change - after.change));
}

STORY(a_logged_write_to_a_deleted_file_comes_back_with_it, 4)
{
    begin();
    ADMIN(reader, "{'do': 'share-set', 'share': 'data', 'undelete_seconds': 600}");
    log_block(2, 3);
    EXPECT_RESULT(ask_remove(writer, root, "file", 0), 0);
    machine_crash(writer, true);
    fiber_sleep(5 * SECOND);
    ADMIN(reader, "{'do': 'undelete-restore', 'share': 'data', 'id': '%s'}",
          text_in(entry_in(ADMIN(reader, "{'do': 'undelete-list', 'share': 'data'}"), "files", 0), "id"));
    expect_marked(reader, find_path(reader, root, "file"), 2, range_of(3));
}

STORY(stable_writes_go_on_when_a_disk_fails_and_the_log_is_back_when_it_is, 4)
{
    begin();
    unsigned failed = pick(0, 1);

    log_block(2, 3);
    world.disks[failed].fault = DISK_FAILING;
    EXPECT_RESULT(write_marked(writer, file, 2, range_of(4), WRITE_STABLE), 0);
    world.disks[failed].fault = DISK_WELL;
    await_whole_volume(reader);
    fiber_sleep(6 * SECOND);
    EXPECT_RESULT(write_marked(writer, file, 2, range_of(5), WRITE_STABLE), 0);
    fiber_sleep(SECOND);
    log_block(2, 6);
    machine_crash(writer, true);
    expect_marked(reader, file, 2, (struct range){3, 7});
    expect_all_well();
}

static uint64_t fill_volume(wire_handle filled)
{
    uint64_t blocks = 0;

    while (write_marked(reader, filled, 1, (struct range){blocks, blocks + 1}, 0) == 0)
        blocks++;
    return blocks;
}

STORY(a_log_gives_its_blocks_to_a_volume_that_is_full, 2)
{
    wire_handle filled;

    cluster_plan(2, 2, 128, 48 * MIB);
    root = cluster_up(3);
    writer = other_head(0);
    reader = other_head(1);
    file = make_marked(writer, root, "file", 1, 1);
    fiber_sleep(SECOND);
    log_block(2, 0);
    EXPECT_RESULT(ask_create(reader, root, "filled", S_IFREG, &filled), 0);
    fill_volume(filled);
    EXPECT_RESULT(ask_access(reader, LOCAL_SYNC, (wire_access){filled}), 0);
    EXPECT_RESULT(blocks_free(root), 0);
    expect_marked(reader, file, 2, range_of(0));
}

STORY(the_check_finds_a_log_whose_head_has_no_session, 1)
{
    const struct log_record record = {.id = 1, .chunk = 1};
    const char *report;

    cluster_up(1);
    cluster_stop(HEAD_AT(1));
    struct store *store = open_store_directly();

    store_begin(store);
    EXPECT_RESULT(store_put(store, TREE_CATALOG, (struct key){0, KIND_LOG, 2}, &record, sizeof record), 0);
    EXPECT_RESULT(store_put(store, TREE_CATALOG, (struct key){0, KIND_LOG_BLOCKS, 2}, (uint16_t[]){0, 1}, 4),
                  0);
    store_end(store, 0);
    store_close(store);
    cluster_start(HEAD_AT(1));
    cluster_await(HEAD_AT(1), 1);
    EXPECT(ask_check(HEAD_AT(1), &report) == 1 && strstr(report, "the log of head 2"), "%s", report);
}

/* The first release would take such a volume over without a replay. */
STORY(format_1_has_no_logs, 1)
{
    world.format_1 = true;
    begin();
    EXPECT_RESULT(write_marked(writer, file, 2, range_of(3), WRITE_STABLE), 0);
    EXPECT_RESULT(logged(), 0);
    await_job(reader, ADMIN(reader, "{'do': 'feature-enable', 'name': 'format-2'}"));
    fiber_sleep(6 * SECOND);
    EXPECT_RESULT(write_marked(writer, file, 2, range_of(4), WRITE_STABLE), 0);
    fiber_sleep(SECOND);
    log_block(2, 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stable_write_waits_for_no_server),
        cmocka_unit_test(the_writers_of_one_file_share_flushes_and_calls),
        cmocka_unit_test(what_is_only_in_a_log_outlasts_the_loss_of_all_power),
        cmocka_unit_test(one_good_copy_of_the_log_and_of_its_data_is_enough_and_the_other_is_repaired),
        cmocka_unit_test(a_write_that_a_paused_head_has_left_on_one_copy_is_on_both_once_it_is_replayed),
        cmocka_unit_test(the_last_entry_is_passed_over_if_its_data_is_on_no_copy),
        cmocka_unit_test(lost_data_that_a_later_entry_vouches_for_is_an_error_and_never_a_hole),
        cmocka_unit_test(a_replay_leaves_alone_what_another_head_has_written_since),
        cmocka_unit_test(a_time_that_is_set_after_a_logged_write_stays),
        cmocka_unit_test(a_change_counter_that_was_shown_beside_a_logged_write_never_goes_back),
        cmocka_unit_test(a_logged_write_to_a_deleted_file_comes_back_with_it),
        cmocka_unit_test(stable_writes_go_on_when_a_disk_fails_and_the_log_is_back_when_it_is),
        cmocka_unit_test(a_log_gives_its_blocks_to_a_volume_that_is_full),
        cmocka_unit_test(the_check_finds_a_log_whose_head_has_no_session),
        cmocka_unit_test(format_1_has_no_logs),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
