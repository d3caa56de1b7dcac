/* Volumes with parity: what they survive, what they hold, and how they change. */
#include "tests/sim/story.h"

#include "volume/parity.h"

enum { CHUNK_BLOCKS = 128, SLAB_BYTES = CHUNK_BLOCKS / COLUMNS * BLOCK_BYTES };

#define SLABS_OFFSET (11 * MIB)

static wire_handle root;
static wire_handle file;
static struct range all;

static json_t *volume(void)
{
    return ADMIN(HEAD_AT(1), "{'do': 'volume-show'}");
}

static unsigned count_chunks(const char *words)
{
    const char *text = text_in(ADMIN(HEAD_AT(1), "{'do': 'inspect', 'what': 'chunks'}"), "text");
    unsigned count = 0;

    for (; (text = strstr(text, words)); text++)
        count++;
    return count;
}

static unsigned count_groups(void)
{
    return count_chunks("member 1 of");
}

static void await_groups(unsigned count)
{
    while (count_groups() < count)
        fiber_sleep(SECOND);
}

/* Room for so many slabs beside the control area. */
static void start(unsigned disks, unsigned data, unsigned parity, unsigned slabs)
{
    cluster_plan_parity(disks, data, parity, CHUNK_BLOCKS, SLABS_OFFSET + (uint64_t)slabs * SLAB_BYTES);
    world.disks_may_fail = true;
    root = cluster_up(3);
}

/* The file fills more than two groups. */
static void write_file(unsigned data)
{
    all = (struct range){0, (2 * data + 2) * CHUNK_BLOCKS};
    file = make_marked(HEAD_AT(2), root, "file", 1, all.end);
}

static void begin(unsigned disks, unsigned data, unsigned parity)
{
    start(disks, data, parity, 512);
    write_file(data);
    await_groups(2);
}

static void expect_whole_file(void)
{
    restart_heads();
    expect_marked(HEAD_AT(3), file, 1, all);
    expect_clean_check(HEAD_AT(1));
}

static const json_t *done(const json_t *answer)
{
    const json_t *job = await_job(HEAD_AT(1), answer);

    EXPECT(strcmp(text_in(job, "state"), "done") == 0, "the job has not succeeded: %s",
           text_in(job, "problem"));
    return job;
}

static json_int_t scrub(void)
{
    return number_in(done(ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "found");
}

static uint32_t choose_disks(unsigned count)
{
    uint32_t chosen = 0;

    while (bits_count(chosen) < count)
        chosen |= 1U << pick(0, world.disk_count - 1);
    return chosen;
}

static void fail_disks(uint32_t disks)
{
    bits_for_each (disk, disks)
        world.disks[disk].fault = DISK_FAILING;
    bits_for_each (disk, disks) {
        while (strcmp(text_in(entry_in(volume(), "disks", disk), "state"), "failed") != 0)
            fiber_sleep(50 * MILLISECOND);
    }
}

/* Those on some disks, of the chunks whose description has those words. */
static void spoil_slabs(uint32_t disks, const char *words, bool unreadable)
{
    char *text = strdup(text_in(ADMIN(HEAD_AT(1), "{'do': 'inspect', 'what': 'chunks'}"), "text"));

    for (char *line; (line = strsep(&text, "\n"));) {
        char *next = strstr(line, words) ? strchr(line, ';') : NULL;

        while (next && (next = strchr(next, ' '))) {
            unsigned disk = strtoul(next, &next, 10) - 1;
            uint64_t offset = SLABS_OFFSET + strtoull(next + 1, &next, 10) * SLAB_BYTES;

            if (disks >> disk & 1)
                disks_damage(disk, (struct range){offset, offset + SLAB_BYTES}, unreadable);
        }
    }
}

static const struct {
    unsigned data;
    unsigned parity;
} shapes[] = {{2, 1}, {4, 2}, {8, 2}, {5, 3}, {16, 3}};

#define SHAPE shapes[world_seed() % COUNT_OF(shapes)]

STORY(every_shape_is_read_whole_through_as_many_lost_disks_as_it_has_parity, 2 * COUNT_OF(shapes))
{
    begin(SHAPE.data + SHAPE.parity, SHAPE.data, SHAPE.parity);
    fail_disks(choose_disks(SHAPE.parity));
    EXPECT(number_in(volume(), "chunks_degraded") && !number_in(volume(), "chunks_lost"),
           "the loss is miscounted");
    expect_whole_file();
    wire_handle later = make_marked(HEAD_AT(1), root, "later", 2, 3 * CHUNK_BLOCKS);

    for (unsigned i = 0; i < world.disk_count; i++)
        world.disks[i].fault = DISK_WELL;
    await_whole_volume(HEAD_AT(1));
    expect_marked(HEAD_AT(2), later, 2, (struct range){0, 3 * CHUNK_BLOCKS});
    EXPECT_RESULT(scrub(), 0);
}

STORY(rot_on_as_many_disks_is_read_around_and_a_scrub_repairs_data_and_parity, 2 * COUNT_OF(shapes))
{
    begin(SHAPE.data + SHAPE.parity, SHAPE.data, SHAPE.parity);
    for (unsigned round = 0; round < 2; round++) {
        spoil_slabs(choose_disks(SHAPE.parity), "member", one_in(2));
        expect_whole_file();
        scrub();
        EXPECT_RESULT(scrub(), 0);
    }
}

STORY(all_heads_rebuild_lost_disks_into_spare_space_around_rot_and_more_may_then_go, 6)
{
    uint64_t written[4];

    start(9, 4, 3, 512);
    write_file(16);
    await_groups(8);
    uint32_t lost = choose_disks(2);
    uint32_t rotten;

    while ((rotten = choose_disks(1)) & lost)
        continue;
    spoil_slabs(rotten, "member", false);
    machines_for_each (machine)
        written[machine->number] = machine->bytes_written;
    fail_disks(lost);
    while (number_in(volume(), "chunks_degraded") || !json_is_true(json_object_get(volume(), "whole")))
        fiber_sleep(SECOND);
    machines_for_each (machine)
        EXPECT(machine->bytes_written > written[machine->number], "head %u has not helped", machine->number);
    fail_disks(bits_first(~lost & ~rotten, 2));
    expect_whole_file();
}

STORY(with_more_rot_than_parity_only_those_blocks_fail_and_their_file_is_named, 4)
{
    begin(6, 4, 2);
    wire_handle other = make_marked(HEAD_AT(1), root, "other", 2, 8);
    uint64_t victim = CHUNK_BLOCKS + 5;

    disks_garble(UINT32_MAX, is_marked, &victim);
    spoil_slabs(UINT32_MAX, "parity,", false);
    restart_heads();
    expect_marked(HEAD_AT(2), file, 1, (struct range){0, victim});
    expect_marked(HEAD_AT(2), file, 1, (struct range){victim + 1, all.end});
    expect_marked(HEAD_AT(2), other, 2, (struct range){0, 8});
    EXPECT_RESULT(ask_read(HEAD_AT(2), (wire_access){file, victim * BLOCK_BYTES, 1}, &(char){0}), -EIO);
    EXPECT_TEXT(text_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "state"),
                "failed");
    const json_t *damage = ADMIN(HEAD_AT(1), "{'do': 'damage-list'}");

    EXPECT(count_in(damage, "files") == 1 && number_in(entry_in(damage, "files", 0), "length") == BLOCK_BYTES,
           "more than that block is listed");
    /* Its group has parity that fits again. */
    fiber_sleep(60 * SECOND);
    fail_disks(choose_disks(2));
    restart_heads();
    expect_marked(HEAD_AT(2), file, 1, (struct range){0, victim});
    expect_marked(HEAD_AT(2), file, 1, (struct range){victim + 1, all.end});
}

STORY(with_more_disks_lost_than_parity_reads_wait_until_those_are_given_up_and_then_only_their_ranges_fail, 3)
{
    begin(5, 4, 1);
    fail_disks(1);
    fiber_sleep(10 * SECOND); /* the metadata gets its copies back */
    fail_disks(2);
    EXPECT(number_in(volume(), "chunks_lost"), "nothing counts as lost");
    restart_heads();
    unsigned waiting = count_reads_that_give(HEAD_AT(2), file, all.end, -EINPROGRESS);

    EXPECT(waiting && waiting < all.end / 4 / 2, "%u reads wait", waiting);
    const json_t *drain = ADMIN(HEAD_AT(1), "{'do': 'disk-remove', 'disk': 1, 'force': true}");

    fiber_sleep(5 * SECOND);
    unsigned failing = count_reads_that_give(HEAD_AT(2), file, all.end, -EIO);

    EXPECT(failing && failing < waiting, "%u reads fail, of %u", failing, waiting);
    ADMIN(HEAD_AT(1), "{'do': 'job-cancel', 'id': %lld}", number_in(drain, "id"));
    world.disks[0].fault = world.disks[1].fault = DISK_WELL;
    await_whole_volume(HEAD_AT(1));
    expect_whole_file();
}

STORY(rot_in_any_one_copy_is_not_sealed_in_but_starts_a_scrub, 6)
{
    start(6, 4, 2, 512);
    write_file(4);
    disks_garble(choose_disks(2), is_marked, NULL);
    await_groups(2);
    EXPECT_TEXT(text_in(entry_in(ADMIN(HEAD_AT(1), "{'do': 'job-list'}"), "jobs", 0), "kind"), "scrub");
    fail_disks(choose_disks(2));
    expect_whole_file();
}

static uint64_t bytes_read_from_disks(void)
{
    uint64_t bytes = 0;

    for (unsigned i = 0; i < world.disk_count; i++)
        bytes += world.disks[i].bytes_read;
    return bytes;
}

STORY(coding_reads_one_copy_of_what_this_server_has_seen_written_and_overwritten, 3)
{
    start(10, 8, 2, 512);
    write_file(8);
    write_marked(HEAD_AT(2), file, 1, (struct range){CHUNK_BLOCKS + 3, CHUNK_BLOCKS + 6}, 0);
    uint64_t before = bytes_read_from_disks();

    await_groups(2);
    uint64_t copies = (bytes_read_from_disks() - before) * 100 / (16 * CHUNK_BLOCKS * BLOCK_BYTES);

    EXPECT(copies >= 100 && copies < 150, "it has read %u%% of the data", (unsigned)copies);
    expect_whole_file();
}

STORY(a_sequential_reader_reads_a_row_once_for_all_that_it_has_lost, 3)
{
    enum { LARGE_CHUNK_BLOCKS = 1024 }; /* more than is read ahead */

    world.cache_bytes = 8 * MIB;
    cluster_plan_parity(10, 8, 2, LARGE_CHUNK_BLOCKS, 160 * MIB);
    world.disks_may_fail = true;
    root = cluster_up(3);
    all = (struct range){0, 17 * LARGE_CHUNK_BLOCKS};
    file = make_marked(HEAD_AT(2), root, "file", 1, all.end);
    await_groups(2);
    fail_disks(choose_disks(2));
    uint64_t before = HEAD_AT(3)->bytes_read;

    expect_marked(HEAD_AT(3), file, 1, all);
    uint64_t copies = (HEAD_AT(3)->bytes_read - before) * 100 / (all.end * BLOCK_BYTES);

    EXPECT(copies < 200, "it has read %u%% of the data", (unsigned)copies);
}

STORY(a_chunk_is_coded_only_once_it_is_quiet, 1)
{
    start(3, 2, 1, 512);
    write_file(2);
    fiber_sleep(10 * SECOND);
    EXPECT(!count_groups() && number_in(volume(), "bytes_uncoded") >= (json_int_t)all.end * BLOCK_BYTES,
           "it is coded");
    await_groups(2);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "file", 0), 0);
    while (count_chunks("parity,"))
        fiber_sleep(SECOND);
    expect_clean_check(HEAD_AT(1));
}

enum { FILES_MAX = 1000 };

static wire_handle files[FILES_MAX];
static unsigned sizes[FILES_MAX];

/* From all heads in turn, until nothing more fits. Returns the blocks. */
static uint64_t fill(unsigned *count, unsigned blocks_max)
{
    uint64_t total = 0;

    for (int error = 0; !error; ++*count) {
        struct machine *machine = HEAD_AT(1 + *count % 3);
        unsigned blocks = pick(1, blocks_max / 8) * 8;

        EXPECT(*count < FILES_MAX, "the volume has no end");
        error = ask_create(machine, root, numbered(*count), S_IFREG | 0644, &files[*count]);
        while (!error && sizes[*count] < blocks &&
               !(error = write_marked(machine, files[*count], *count,
                                      (struct range){sizes[*count], sizes[*count] + 8}, 0)))
            sizes[*count] += 8;
        EXPECT(!error || error == -ENOSPC, "a write gives %d", error);
        total += sizes[*count];
    }
    return total;
}

STORY(it_holds_what_df_has_promised_and_what_deletions_free_fits_again, 2)
{
    enum { SLABS = 640 };
    unsigned count = 0;
    uint64_t freed = 0;

    world.cache_bytes = 8 * MIB;
    start(10, 8, 2, SLABS);
    uint64_t promised = blocks_free(root);
    uint64_t held = fill(&count, 6 * CHUNK_BLOCKS);

    EXPECT(held >= promised && held >= 10 * SLABS * CHUNK_BLOCKS / COLUMNS * 7 / 10 &&
               held < promised * 21 / 20,
           "it holds %lu blocks, and df said %lu", held, promised);
    for (unsigned i = 0; i < count - 1; i++) {
        if (one_in(2))
            continue;
        EXPECT_RESULT(ask_remove(HEAD_AT(1), root, numbered(i), 0), 0);
        freed += sizes[i];
        sizes[i] = 0;
    }
    fiber_sleep(10 * SECOND);
    promised = blocks_free(root);
    held = fill(&count, 6 * CHUNK_BLOCKS);
    EXPECT(held >= promised && held >= freed * 9 / 10, "%lu blocks of %lu fit again, and df said %lu", held,
           freed, promised);
    for (unsigned i = 0; i < count; i += 7) {
        if (sizes[i] > 8)
            EXPECT_RESULT(
                ask_access(HEAD_AT(1), LOCAL_RESIZE, (wire_access){files[i], --sizes[i] * BLOCK_BYTES + 1}),
                0);
    }
    fail_disks(choose_disks(2));
    for (unsigned i = 0; i < count; i += 5)
        expect_marked(HEAD_AT(2), files[i], i, (struct range){0, sizes[i]});
    expect_clean_check(HEAD_AT(1));
}

static void set_layout(unsigned data, unsigned copies, const char *name)
{
    done(ADMIN(HEAD_AT(1), "{'do': 'volume-set-layout', 'copies': %u, 'data_columns': %u}", copies, data));
    await_whole_volume(HEAD_AT(1));
    EXPECT_TEXT(text_in(volume(), "layout"), name);
    EXPECT(count_chunks(name) == count_chunks("member ") && !data == !count_groups(),
           "a group has another shape");
    expect_whole_file();
}

STORY(a_layout_changes_in_either_direction, 2)
{
    cluster_plan(7, 1, CHUNK_BLOCKS, 64 * MIB);
    root = cluster_up(3);
    write_file(8);
    set_layout(4, 3, "4+2");
    set_layout(4, 4, "4+3");
    expect_refusal("{'do': 'volume-set-copies', 'copies': 2}", "set its layout instead");
    expect_refusal("{'do': 'volume-set-layout', 'copies': 3, 'data_columns': 6}", "needs 8 working disks");
    expect_refusal("{'do': 'volume-set-layout', 'copies': 5, 'data_columns': 2}", "1 to 3 of parity");
    expect_refusal("{'do': 'disk-remove', 'disk': 1}", "the layout 4+3 needs 7 disks");
    set_layout(6, 2, "6+1");
    set_layout(0, 2, "mirror");
    set_layout(2, 2, "2+1");
    set_layout(0, 1, "stripe");
}

STORY(a_full_mirror_gains_room_by_parity_and_is_then_too_full_to_go_back, 1)
{
    unsigned count = 0;

    cluster_plan(6, 2, CHUNK_BLOCKS, 64 * MIB);
    world.cache_bytes = 8 * MIB;
    root = cluster_up(3);
    write_file(4);
    uint64_t held = fill(&count, 6 * CHUNK_BLOCKS);

    set_layout(5, 2, "5+1");
    EXPECT(fill(&count, 6 * CHUNK_BLOCKS) > held / 2, "there is little more room");
    expect_refusal("{'do': 'volume-set-layout', 'copies': 2}", "too little room");
}

STORY(format_1_has_no_parity, 1)
{
    cluster_plan(3, 2, CHUNK_BLOCKS, 64 * MIB);
    world.format_1 = true;
    cluster_up(3);
    expect_refusal("{'do': 'volume-set-layout', 'copies': 2, 'data_columns': 2}", "format 2");
}

static const json_t *add_disk(unsigned index, const char *more)
{
    return ADMIN(HEAD_AT(1), "{'do': 'disk-add', 'label': %lu%s}",
                 cluster_label_disk(index, world.disk_bytes), more);
}

STORY(disks_are_added_removed_and_replaced_and_two_may_always_go, 3)
{
    begin(6, 4, 2);
    done(add_disk(6, ""));
    EXPECT(number_in(entry_in(volume(), "disks", 6), "bytes_used"), "the new disk is not used");
    done(ADMIN(HEAD_AT(1), "{'do': 'disk-remove', 'disk': 7}"));
    fail_disks(3);
    const json_t *first = add_disk(7, ", 'replaces': 1");

    fiber_sleep(20 * SECOND);
    add_disk(8, "");
    done(first);
    done(ADMIN(HEAD_AT(1), "{'do': 'disk-remove', 'disk': 2}"));
    await_whole_volume(HEAD_AT(1));
    EXPECT_RESULT(scrub(), 0);
    world.disks[pick(2, 5)].fault = world.disks[pick(7, 8)].fault = DISK_FAILING;
    fiber_sleep(10 * SECOND);
    expect_whole_file();
}

STORY(a_whole_failure_domain_may_go, 3)
{
    static const char *const domains[] = {"a", "a", "a", "b", "b", "b", "c", "c", "c"};

    world.layout.domains = domains;
    begin(COUNT_OF(domains), 4, 2);
    fail_disks(7U << 3 * pick(0, 2));
    EXPECT(!number_in(volume(), "chunks_lost"), "a group has three members in one domain");
    expect_whole_file();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_shape_is_read_whole_through_as_many_lost_disks_as_it_has_parity),
        cmocka_unit_test(rot_on_as_many_disks_is_read_around_and_a_scrub_repairs_data_and_parity),
        cmocka_unit_test(all_heads_rebuild_lost_disks_into_spare_space_around_rot_and_more_may_then_go),
        cmocka_unit_test(with_more_rot_than_parity_only_those_blocks_fail_and_their_file_is_named),
        cmocka_unit_test(
            with_more_disks_lost_than_parity_reads_wait_until_those_are_given_up_and_then_only_their_ranges_fail),
        cmocka_unit_test(rot_in_any_one_copy_is_not_sealed_in_but_starts_a_scrub),
        cmocka_unit_test(coding_reads_one_copy_of_what_this_server_has_seen_written_and_overwritten),
        cmocka_unit_test(a_sequential_reader_reads_a_row_once_for_all_that_it_has_lost),
        cmocka_unit_test(a_chunk_is_coded_only_once_it_is_quiet),
        cmocka_unit_test(it_holds_what_df_has_promised_and_what_deletions_free_fits_again),
        cmocka_unit_test(a_layout_changes_in_either_direction),
        cmocka_unit_test(a_full_mirror_gains_room_by_parity_and_is_then_too_full_to_go_back),
        cmocka_unit_test(format_1_has_no_parity),
        cmocka_unit_test(disks_are_added_removed_and_replaced_and_two_may_always_go),
        cmocka_unit_test(a_whole_failure_domain_may_go),

    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
