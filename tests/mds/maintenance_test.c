/* Volumes that notice, repair and reshape themselves. */
#include "tests/sim/story.h"
#include <errno.h>
#include <stdlib.h>

enum { BLOCKS = 1024, FILE_BYTES = BLOCKS * BLOCK_BYTES };
#define ALL ((struct range){0, BLOCKS})

static wire_handle root;
static wire_handle file;

static void begin(unsigned disks, unsigned copies)
{
    cluster_plan(disks, copies, 128, 160 * MIB);
    world.disks_may_fail = true;
    root = cluster_up(3);
    file = make_marked(HEAD_AT(2), root, "file", 1, BLOCKS);
}

static void expect_whole_file(void)
{
    restart_heads();
    expect_marked(HEAD_AT(3), file, 1, ALL);
    expect_clean_check(HEAD_AT(1));
}

static void expect_done(const json_t *answer)
{
    const json_t *job = await_job(HEAD_AT(1), answer);

    EXPECT(strcmp(text_in(job, "state"), "done") == 0, "the job has not succeeded: %s",
           text_in(job, "problem"));
}

static json_t *disk_shown(unsigned index)
{
    return entry_in(ADMIN(HEAD_AT(1), "{'do': 'volume-show'}"), "disks", index);
}

static void await_disk(unsigned index, const char *state)
{
    while (strcmp(text_in(disk_shown(index), "state"), state) != 0)
        fiber_sleep(50 * MILLISECOND);
}

STORY(each_side_of_a_mirror_is_garbled_in_turn_and_no_byte_is_wrong, 2)
{
    begin(2, 2);
    for (unsigned side = 0; side < 2; side++) {
        EXPECT_RESULT((one_in(2) ? disks_garble : disks_spoil)(1U << side, is_marked, NULL), BLOCKS);
        expect_whole_file();
        expect_done(ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}"));
    }
    EXPECT_RESULT(number_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "found"), 0);
}

STORY(a_scrub_repairs_what_a_snapshot_keeps_of_a_file_that_is_overwritten_meanwhile, 40)
{
    begin(2, 2);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'name': 'before'}");
    disks_garble(1, is_marked, NULL);
    const json_t *scrub = ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}");

    fiber_sleep(pick(0, 30000) * MICROSECOND);
    EXPECT_RESULT(write_marked(HEAD_AT(1), file, 2, (struct range){0, BLOCKS}, WRITE_STABLE), 0);
    expect_done(scrub);
    EXPECT_RESULT(number_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "found"), 0);
}

static const uint8_t zeros[8 * BLOCK_BYTES];

static bool is_zeros(const void *block, void *unused)
{
    return memcmp(block, zeros, BLOCK_BYTES) == 0;
}

STORY(an_unreadable_block_of_zeros_is_repaired_too, 2)
{
    begin(2, 2);
    EXPECT(ask_write(HEAD_AT(1), (wire_access){file, 0, sizeof zeros, WRITE_STABLE}, zeros) == 0, "no write");
    disks_spoil(1, is_zeros, NULL);
    EXPECT_RESULT(number_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "repaired"),
                  8);
}

STORY(a_read_has_the_bad_copy_rewritten, 2)
{
    begin(2, 2);
    disks_garble(1, is_marked, NULL);
    expect_whole_file();
    fiber_sleep(SECOND);
    EXPECT(number_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "found") <
               BLOCKS / 2,
           "the reads have repaired too little");
}

STORY(with_no_good_copy_only_that_range_fails_and_its_path_is_given, 2)
{
    uint8_t data[BLOCK_BYTES];

    begin(2, 2);
    disks_garble(3, is_marked, &(uint64_t){70});
    restart_heads();
    EXPECT_RESULT(ask_read(HEAD_AT(1), (wire_access){file, 70 * BLOCK_BYTES, 1}, data), -EIO);
    expect_marked(HEAD_AT(1), file, 1, (struct range){0, 70});
    expect_marked(HEAD_AT(1), file, 1, (struct range){71, BLOCKS});
    const json_t *damage = ADMIN(HEAD_AT(1), "{'do': 'damage-list'}");

    EXPECT(count_in(damage, "files") == 1 &&
               number_in(entry_in(damage, "files", 0), "offset") == 70 * BLOCK_BYTES,
           "the damage is not listed");
    EXPECT_TEXT(text_in(entry_in(damage, "files", 0), "path"), "file");
    EXPECT_TEXT(text_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "state"),
                "failed");
    EXPECT_RESULT(write_marked(HEAD_AT(1), file, 1, range_of(70), WRITE_STABLE), 0);
    EXPECT_RESULT(count_in(ADMIN(HEAD_AT(1), "{'do': 'damage-list'}"), "files"), 0);
}

STORY(a_disk_that_returns_gets_only_what_it_missed, 4)
{
    begin(2, 2);
    world.disks[0].fault = one_in(2) ? DISK_FAILING : DISK_HUNG;
    uint64_t failed_at = world.now;

    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 2, (struct range){0, 64}, WRITE_STABLE), 0);
    EXPECT(world.now < failed_at + 15 * SECOND, "the disk was not dropped within its bound");
    EXPECT_TEXT(text_in(disk_shown(0), "state"), "failed");
    world.disks[0] = (struct world_disk){world.disks[0].bytes};
    await_whole_volume(HEAD_AT(1));
    EXPECT(world.disks[0].bytes_written < FILE_BYTES / 2, "%u bytes were copied",
           (unsigned)world.disks[0].bytes_written);
    world.disks[1].fault = DISK_FAILING;
    await_disk(1, "failed");
    restart_heads();
    expect_marked(HEAD_AT(1), file, 2, (struct range){0, 64});
    expect_marked(HEAD_AT(1), file, 1, (struct range){64, BLOCKS});
}

STORY(a_volume_never_starts_from_a_stale_copy_alone, 2)
{
    begin(2, 2);
    world.disks[0].fault = DISK_FAILING;
    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 2, ALL, WRITE_STABLE), 0);
    machines_for_each (machine)
        machine_crash(machine, true);
    world.disks[0].fault = DISK_WELL;
    world.disks[1].fault = DISK_FAILING;
    machines_for_each (machine)
        cluster_start(machine);
    fiber_sleep(30 * SECOND);
    machines_for_each (machine)
        EXPECT(!cluster_serving(machine), "head %u serves from the stale disk", machine->number);
    world.disks[1].fault = DISK_WELL;
    expect_marked(HEAD_AT(1), file, 2, ALL);
}

STORY(a_head_that_loses_one_path_does_not_degrade_the_volume, 4)
{
    begin(2, 2);
    world.on_halt = stay_down;
    HEAD_AT(2)->disks_lost = 1;
    fiber_sleep(5 * SECOND);
    EXPECT(HEAD_AT(2)->halts == 1 &&
               json_is_true(json_object_get(ADMIN(HEAD_AT(1), "{'do': 'volume-show'}"), "whole")),
           "the disk was blamed");
}

STORY(a_rebuild_starts_unasked_and_outlives_its_server, 4)
{
    begin(3, 2);
    struct machine *server = metadata_server();
    struct machine *survivor = other_head(0);

    world.disks[0].fault = DISK_FAILING;
    while (!number_in(entry_in(ADMIN(survivor, "{'do': 'job-list'}"), "jobs", 0), "bytes_done"))
        fiber_sleep(MILLISECOND);
    machine_crash(server, true);
    await_whole_volume(survivor);
    world.disks[1].fault = DISK_FAILING;
    expect_marked(other_head(0)->head ? other_head(0) : survivor, file, 1, ALL);
    expect_clean_check(survivor);
}

STORY(every_disk_is_replaced_online, 4)
{
    unsigned disks = pick(1, 2);

    begin(disks, disks);
    for (unsigned i = 0; i < disks; i++) {
        world.disks[i].fault = disks > 1 && one_in(2) ? DISK_FAILING : DISK_WELL;
        fiber_sleep(3 * SECOND);
        expect_done(ADMIN(HEAD_AT(1), "{'do': 'disk-add', 'label': %llu, 'replaces': %u}",
                          (unsigned long long)cluster_label_disk(disks + i, 200 * MIB), i + 1));
        world.disks[i].fault = DISK_FAILING;
        await_whole_volume(HEAD_AT(1));
    }
    expect_whole_file();
}

STORY(a_new_disk_takes_its_part_and_a_grown_one_gives_its_room, 2)
{
    cluster_plan(2, 1, 128, 24 * MIB);
    root = cluster_up(3);
    file = make_marked(HEAD_AT(2), root, "file", 1, BLOCKS);
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'disk-add', 'label': %llu}",
                      (unsigned long long)cluster_label_disk(2, 24 * MIB)));
    EXPECT(number_in(disk_shown(2), "bytes_used") > FILE_BYTES / 8, "the new disk has been left empty");
    world.disks[0].bytes += 8 * MIB;
    EXPECT_RESULT(number_in(ADMIN(HEAD_AT(1), "{'do': 'volume-grow'}"), "bytes"), 8 * MIB);
    expect_whole_file();
}

STORY(copies_are_raised_and_lowered_and_the_good_one_is_kept, 2)
{
    begin(3, 1);
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'volume-set-copies', 'copies': 3}"));
    for (uint64_t block = 0; block < BLOCKS; block++)
        EXPECT(disks_garble(1, is_marked, &block) && disks_garble(2, is_marked, &block),
               "there are not three copies of block %u", (unsigned)block);
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'volume-set-copies', 'copies': 1}"));
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'disk-remove', 'disk': 1}"));
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'disk-remove', 'disk': 3}"));
    expect_whole_file();
}

STORY(what_would_not_fit_or_would_leave_too_few_copies_is_refused, 1)
{
    cluster_plan(2, 1, 128, 20 * MIB);
    root = cluster_up(3);
    make_marked(HEAD_AT(2), root, "file", 1, 5 * BLOCKS / 2);
    expect_refusal("{'do': 'volume-set-copies', 'copies': 2}", "room");
    expect_refusal("{'do': 'volume-set-copies', 'copies': 3}", "3 copies on 2 working disks");
    expect_refusal("{'do': 'disk-remove', 'disk': 1}", "too few disks");
    expect_refusal("{'do': 'disk-remove', 'disk': 9}", "no disk 9");
    expect_refusal("{'do': 'disk-add', 'label': 77}", "does not see the disk");
}

STORY(copies_move_apart_when_disks_are_said_to_fail_together, 1)
{
    begin(3, 2);
    ADMIN(HEAD_AT(1), "{'do': 'disk-set', 'disk': 1, 'domain': 'shelf'}");
    ADMIN(HEAD_AT(1), "{'do': 'disk-set', 'disk': 2, 'domain': 'shelf'}");
    fiber_sleep(10 * SECOND);
    world.disks[0].fault = world.disks[1].fault = DISK_FAILING;
    await_disk(1, "failed");
    expect_whole_file();
}

STORY(a_job_is_paused_resumed_and_cancelled_across_a_relocation, 2)
{
    begin(3, 2);
    const json_t *drain = ADMIN(HEAD_AT(1), "{'do': 'disk-remove', 'disk': 1}");

    ADMIN(HEAD_AT(1), "{'do': 'job-pause', 'id': 1}");
    EXPECT_RESULT(
        ask(HEAD_AT(1), (wire_local){LOCAL_RELOCATE, .as.role = {"main", other_head(0)->number}}, NULL), 0);
    fiber_sleep(10 * SECOND);
    EXPECT_TEXT(text_in(entry_in(ADMIN(HEAD_AT(1), "{'do': 'job-list'}"), "jobs", 0), "state"), "paused");
    EXPECT(number_in(disk_shown(0), "bytes_used") > FILE_BYTES / 4, "the drain has gone on");
    ADMIN(HEAD_AT(1), "{'do': 'job-resume', 'id': 1}");
    ADMIN(HEAD_AT(1), "{'do': 'job-cancel', 'id': 1}");
    EXPECT_TEXT(text_in(await_job(HEAD_AT(1), drain), "state"), "cancelled");
    EXPECT_TEXT(text_in(disk_shown(0), "state"), "online");
    expect_refusal("{'do': 'job-resume', 'id': 1}", "has ended");
    expect_whole_file();
}

STORY(reads_avoid_a_slow_disk_and_the_status_names_it, 2)
{
    struct filesystem_status status;

    begin(2, 2);
    world.disks[1].fault = DISK_SLOW;
    fiber_sleep(5 * SECOND);
    head_filesystem_status(HEAD_AT(3)->head, 0, &status);
    EXPECT(status.volume->drives[1]->slow && !status.volume->drives[0]->slow,
           "the wrong disk is called slow");
    world.disks[1].bytes_read = 0;
    expect_marked(HEAD_AT(3), file, 1, ALL);
    EXPECT_RESULT(world.disks[1].bytes_read, 0);
}

STORY(freed_space_is_discarded_but_not_while_it_is_in_quarantine, 2)
{
    begin(2, 2);
    wire_handle other = make_marked(other_head(0), root, "other", 2, 64);
    struct machine *server = metadata_server();

    machine_crash(other_head(0), true);
    EXPECT_RESULT(ask_remove(server, root, "file", 0), 0);
    EXPECT_RESULT(ask_access(server, LOCAL_RESIZE, (wire_access){other}), 0);
    fiber_sleep(10 * SECOND);
    unsigned left = disks_garble(3, is_marked, NULL);

    EXPECT(left >= 2 * 64 && left <= 2 * 3 * 128, "%u blocks are left", left);
}

STORY(a_disk_that_cannot_unmap_is_not_told_to_while_its_mirror_is, 1)
{
    world.disks[0].thick = true;
    begin(2, 2);
    EXPECT_RESULT(ask_remove(metadata_server(), root, "file", 0), 0);
    fiber_sleep(10 * SECOND);
    EXPECT_RESULT(disks_garble(1, is_marked, NULL), BLOCKS);
    EXPECT(disks_garble(2, is_marked, NULL) < BLOCKS / 2, "the other has kept its blocks");
    await_whole_volume(metadata_server());
}

STORY(a_file_that_was_overwritten_at_random_is_defragmented_unasked, 1)
{
    begin(2, 2);
    for (unsigned i = 0; i < 400; i++)
        EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, range_of(pick(0, BLOCKS - 1)), WRITE_STABLE), 0);
    size_t before = strlen(text_in(
        ADMIN(HEAD_AT(1), "{'do': 'inspect', 'what': 'file', 'share': 'data', 'path': 'file'}"), "text"));
    wire_attributes attributes[2];

    EXPECT_RESULT(ask_getattr(HEAD_AT(3), file, &attributes[0]), 0);
    fiber_sleep(90 * SECOND);
    EXPECT(strlen(text_in(
               ADMIN(HEAD_AT(1), "{'do': 'inspect', 'what': 'file', 'share': 'data', 'path': 'file'}"),
               "text")) < before / 10,
           "it has as many extents as before");
    EXPECT_RESULT(ask_getattr(HEAD_AT(3), file, &attributes[1]), 0);
    EXPECT(attributes[0].change == attributes[1].change && attributes[0].blocks == attributes[1].blocks,
           "the file seems to have changed");
    expect_whole_file();
}

STORY(every_structure_can_be_inspected, 1)
{
    static const char *const subjects[][2] = {
        {"label'", "volume \"pool\""}, {"roster'", "control area: disk 2"},  {"root'", "journal"},
        {"chunks'", "metadata"},       {"chunk', 'chunk': 1", "references"}, {"tree', 'tree': 1", "bytes"}};
    unsigned chunk;
    unsigned block;

    begin(2, 2);
    expect_clean_check(HEAD_AT(1));
    for (size_t i = 0; i < COUNT_OF(subjects); i++)
        EXPECT(strstr(text_in(ADMIN(HEAD_AT(1), "{'do': 'inspect', 'what': '%s}", subjects[i][0]), "text"),
                      subjects[i][1]),
               "%s is not shown", subjects[i][0]);
    char *place =
        strstr(text_in(ADMIN(HEAD_AT(1), "{'do': 'inspect', 'what': 'root'}"), "text"), "catalog: block ");

    block = strtoul(place + strlen("catalog: block "), &place, 10);
    chunk = strtoul(place + strlen(" of chunk "), NULL, 10);
    EXPECT(strstr(text_in(ADMIN(HEAD_AT(1), "{'do': 'inspect', 'what': 'node', 'chunk': %u, 'block': %u}",
                                chunk, block),
                          "text"),
                  "entries"),
           "the node is not shown");
    expect_refusal("{'do': 'inspect', 'what': 'node', 'chunk': 1, 'block': 99999}", "no whole node");
}

STORY(a_share_has_the_copies_that_it_asks_for, 1)
{
    begin(3, 2);
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'copies': 3}"));
    disks_garble(3, is_marked, NULL);
    expect_whole_file();
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'copies': 1}"));
    fiber_sleep(10 * SECOND);
    EXPECT(disks_garble(7, is_marked, &(uint64_t){500}) == 1, "a block of scratch has several copies");
    expect_refusal("{'do': 'share-set', 'share': 'data', 'copies': 4}", "1 to 3 copies");
}

static unsigned count_unreadable(int error)
{
    restart_heads();
    return count_reads_that_give(HEAD_AT(3), file, BLOCKS, error);
}

STORY(force_gives_up_nothing_that_another_disk_may_bring_back, 1)
{
    world.disk_timeout_ns = SECOND;
    begin(4, 1);
    world.disks[2].fault = DISK_FAILING;
    await_disk(2, "failed");
    unsigned lost = count_unreadable(-EINPROGRESS);

    EXPECT(lost, "nothing lay on the disk");
    fiber_sleep(10 * SECOND);
    world.disks[3].fault = DISK_FAILING;
    await_disk(3, "failed");
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'disk-remove', 'disk': 3, 'force': true}"));
    world.disks[3].fault = DISK_WELL;
    await_whole_volume(HEAD_AT(1));
    EXPECT_RESULT(count_unreadable(-EIO), lost);
}

STORY(what_is_cloned_or_rolled_back_gets_the_copies_of_its_share, 2)
{
    cluster_plan(2, 2, 128, 160 * MIB);
    world.disks_may_fail = true;
    root = cluster_up(3);
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'copies': 1}"));
    wire_handle scratch = make_marked(HEAD_AT(2), root, "file", 1, BLOCKS);

    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'name': 'thin'}");
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'copies': 2}"));
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'snapshot-rollback', 'share': 'data', 'name': 'thin'}"));
    expect_done(ADMIN(
        HEAD_AT(1), "{'do': 'clone', 'share': 'data', 'path': '.snapshots/thin/file', 'new_path': 'copy'}"));
    wire_cloning cloning = {0, scratch, 0, FILE_BYTES};

    EXPECT_RESULT(ask_server(HEAD_AT(1), find_path(HEAD_AT(1), root, ".snapshots/thin/file"),
                             (wire_arguments){CALL_CLONE_RANGE, .as.cloning = cloning}, NULL),
                  -EMEDIUMTYPE);
    world.disks[pick(0, 1)].fault = DISK_FAILING;
    fiber_sleep(2 * SECOND);
    expect_marked(other_head(0), scratch, 1, ALL);
    expect_marked(other_head(0), find_path(HEAD_AT(1), root, "copy"), 1, ALL);
}

STORY(a_scrub_renews_unused_sectors_of_the_control_area_that_are_bad_on_every_copy, 4)
{
    begin(2, 2);
    const struct geometry *geometry = &world.geometry;
    struct head_id server = {metadata_server()->number};
    struct head_id former = {other_head(0)->number};
    uint64_t places[] = {
        control_offset(geometry, CONTROL_CLAIM, (struct head_id){HEAD_MAX}),
        control_offset(geometry, CONTROL_ROOTS, former), control_offset(geometry, CONTROL_JOURNAL, former),
        control_offset(geometry, CONTROL_JOURNAL, server) + geometry->journal_bytes - BLOCK_BYTES};

    for (unsigned i = 0; i < 2; i++)
        EXPECT_RESULT(
            ask(HEAD_AT(1),
                (wire_local){LOCAL_RELOCATE, .as.role = {"main", i ? server.number : former.number}}, NULL),
            0);
    for (size_t i = 0; i < COUNT_OF(places); i++)
        disks_spoil_at(CONTROL_OFFSET + places[i]);
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}"));
    for (size_t i = 0; i < COUNT_OF(places); i++)
        EXPECT(!disks_spoilt_at(CONTROL_OFFSET + places[i]), "sector %zu is still bad", i);
    expect_whole_file();
}

STORY(a_head_that_missed_a_scrub_renews_its_part_of_the_control_area_when_it_is_back, 4)
{
    begin(2, 2);
    struct machine *absent = HEAD_AT(metadata_server()->number == 2 ? 3 : 2);
    uint64_t place = control_offset(&world.geometry, CONTROL_JOURNAL, (struct head_id){absent->number}) +
                     world.geometry.journal_bytes - BLOCK_BYTES + CONTROL_OFFSET;

    machine_crash(absent, true);
    disks_spoil_at(place);
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}"));
    EXPECT(disks_spoilt_at(place), "another head has written there");
    cluster_start(absent);
    fiber_sleep(5 * SECOND);
    EXPECT(!disks_spoilt_at(place), "the sector is still bad");
}

STORY(a_scrub_renews_the_roots_in_control_areas_that_hold_no_copy_yet, 2)
{
    begin(4, 2);
    for (struct head_id head = {1}; head.number <= 3; head.number++)
        disks_spoil_at(CONTROL_OFFSET + control_offset(&world.geometry, CONTROL_ROOTS, head) +
                       (head.number == metadata_server()->number ? world.geometry.root_bytes : 0));
    expect_done(ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}"));
    for (struct head_id head = {1}; head.number <= 3; head.number++) {
        uint64_t roots = CONTROL_OFFSET + control_offset(&world.geometry, CONTROL_ROOTS, head);

        EXPECT(!disks_spoilt_at(roots) && !disks_spoilt_at(roots + world.geometry.root_bytes),
               "a root of head %u is still bad", head.number);
    }
    expect_whole_file();
}

STORY(a_scrub_tells_of_bad_roots_that_only_an_absent_head_may_rewrite, 2)
{
    begin(2, 2);
    struct machine *absent = metadata_server();

    relocate(other_head(0));
    struct machine *server = metadata_server();

    machine_crash(absent, true);
    disks_spoil_at(CONTROL_OFFSET +
                   control_offset(&world.geometry, CONTROL_ROOTS, (struct head_id){absent->number}));
    const char *note = text_in(await_job(server, ADMIN(server, "{'do': 'volume-scrub'}")), "problem");

    EXPECT(note && strstr(note, "only head"), "a scrub is silent about sectors that are still bad");
    cluster_start(absent);
    fiber_sleep(5 * SECOND);
    note = text_in(await_job(server, ADMIN(server, "{'do': 'volume-scrub'}")), "problem");
    EXPECT(!note, "it still says: %s", note);
}

STORY(a_former_servers_bad_root_stops_no_takeover_after_the_control_area_was_copied, 4)
{
    begin(2, 2);
    struct machine *former = metadata_server();
    struct machine *server = other_head(0);
    struct machine *successor = other_head(1);

    relocate(server);
    world.disks[0].fault = DISK_FAILING;
    await_disk(0, "failed");
    world.disks[0].fault = DISK_WELL;
    await_whole_volume(server);
    machine_crash(former, true);
    for (unsigned area = 0; area < 2; area++)
        disks_spoil_at(CONTROL_OFFSET +
                       area * control_offset(&world.geometry, CONTROL_END, (struct head_id){1}) +
                       control_offset(&world.geometry, CONTROL_ROOTS, (struct head_id){former->number}));
    relocate(successor);
    expect_marked(successor, file, 1, ALL);
    expect_clean_check(successor);
}

STORY(a_scrub_covers_a_disk_that_was_out_for_a_part_of_it, 4)
{
    begin(2, 2);
    disks_garble(1, is_marked, NULL);
    world.disks[0].fault = DISK_FAILING;
    await_disk(0, "failed");
    EXPECT(strstr(text_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "problem"),
                  "not read"),
           "a scrub is silent about a disk that it could not read");
    const json_t *scrub = ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}");
    int id = (int)number_in(scrub, "id");

    while (number_in(entry_in(ADMIN(HEAD_AT(1), "{'do': 'job-list'}"), "jobs", 1), "bytes_done") <
           FILE_BYTES / 4)
        continue;
    ADMIN(HEAD_AT(1), "{'do': 'job-pause', 'id': %d}", id);
    world.disks[0].fault = DISK_WELL;
    await_disk(0, "online");
    ADMIN(HEAD_AT(1), "{'do': 'job-resume', 'id': %d}", id);
    expect_done(scrub);
    EXPECT_RESULT(number_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "found"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_side_of_a_mirror_is_garbled_in_turn_and_no_byte_is_wrong),
        cmocka_unit_test(a_scrub_repairs_what_a_snapshot_keeps_of_a_file_that_is_overwritten_meanwhile),
        cmocka_unit_test(an_unreadable_block_of_zeros_is_repaired_too),
        cmocka_unit_test(a_read_has_the_bad_copy_rewritten),
        cmocka_unit_test(with_no_good_copy_only_that_range_fails_and_its_path_is_given),
        cmocka_unit_test(a_disk_that_returns_gets_only_what_it_missed),
        cmocka_unit_test(a_volume_never_starts_from_a_stale_copy_alone),
        cmocka_unit_test(a_head_that_loses_one_path_does_not_degrade_the_volume),
        cmocka_unit_test(a_rebuild_starts_unasked_and_outlives_its_server),
        cmocka_unit_test(every_disk_is_replaced_online),
        cmocka_unit_test(a_new_disk_takes_its_part_and_a_grown_one_gives_its_room),
        cmocka_unit_test(copies_are_raised_and_lowered_and_the_good_one_is_kept),
        cmocka_unit_test(what_would_not_fit_or_would_leave_too_few_copies_is_refused),
        cmocka_unit_test(copies_move_apart_when_disks_are_said_to_fail_together),
        cmocka_unit_test(a_job_is_paused_resumed_and_cancelled_across_a_relocation),
        cmocka_unit_test(reads_avoid_a_slow_disk_and_the_status_names_it),
        cmocka_unit_test(freed_space_is_discarded_but_not_while_it_is_in_quarantine),
        cmocka_unit_test(a_disk_that_cannot_unmap_is_not_told_to_while_its_mirror_is),
        cmocka_unit_test(a_file_that_was_overwritten_at_random_is_defragmented_unasked),
        cmocka_unit_test(every_structure_can_be_inspected),
        cmocka_unit_test(a_share_has_the_copies_that_it_asks_for),
        cmocka_unit_test(force_gives_up_nothing_that_another_disk_may_bring_back),
        cmocka_unit_test(what_is_cloned_or_rolled_back_gets_the_copies_of_its_share),
        cmocka_unit_test(a_scrub_renews_unused_sectors_of_the_control_area_that_are_bad_on_every_copy),
        cmocka_unit_test(a_head_that_missed_a_scrub_renews_its_part_of_the_control_area_when_it_is_back),
        cmocka_unit_test(a_scrub_renews_the_roots_in_control_areas_that_hold_no_copy_yet),
        cmocka_unit_test(a_scrub_tells_of_bad_roots_that_only_an_absent_head_may_rewrite),
        cmocka_unit_test(a_former_servers_bad_root_stops_no_takeover_after_the_control_area_was_copied),
        cmocka_unit_test(a_scrub_covers_a_disk_that_was_out_for_a_part_of_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
