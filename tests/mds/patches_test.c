/* Patches: the space that they hold, and that nothing else can tell a patched file from another. */
#include "tests/sim/story.h"

enum { BLOCKS = 1500, PATCHED = 700 };

static wire_handle root;
static wire_handle file;

static void overwrite(uint32_t mark, uint64_t block)
{
    EXPECT_RESULT(write_marked(HEAD_AT(1), file, mark, range_of(block), WRITE_STABLE), 0);
}

/* A patch keeps the block that it hides. */
static uint64_t free_blocks(void)
{
    restart_heads();
    ADMIN(HEAD_AT(1), "{'do': 'inspect', 'what': 'root'}");
    return blocks_free(root);
}

static void begin(void)
{
    cluster_plan(2, 2, 128, 160 * MIB);
    world.eager = true;
    root = cluster_up(3);
    file = make_marked(HEAD_AT(1), root, "file", 1, BLOCKS);
}

static void expect_patched(wire_handle patched)
{
    wire_attributes attributes;

    expect_marked(HEAD_AT(2), patched, 1, (struct range){0, PATCHED});
    expect_marked(HEAD_AT(2), patched, 2, range_of(PATCHED));
    expect_marked(HEAD_AT(2), patched, 1, (struct range){PATCHED + 1, BLOCKS});
    EXPECT_RESULT(ask_getattr(HEAD_AT(2), patched, &attributes), 0);
    EXPECT_RESULT(attributes.blocks, BLOCKS);
}

STORY(patches_hide_few_blocks_and_a_defragmentation_frees_those, 1)
{
    begin();
    uint64_t before = free_blocks();

    overwrite(2, PATCHED);
    EXPECT_RESULT(before - free_blocks(), 1);
    expect_patched(file);
    await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'defragment', 'share': 'data'}"));
    EXPECT_RESULT(before - free_blocks(), 0);
    expect_patched(file);
    for (unsigned i = 0; i < 200; i++)
        overwrite(3, pick(0, BLOCKS - 1));
    EXPECT(before - free_blocks() < 3 * 4, "more is hidden than three windows may hide");
    expect_clean_check(HEAD_AT(1));
}

STORY(snapshots_clones_and_diffs_see_patches, 1)
{
    begin();
    overwrite(2, PATCHED);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'data', 'name': 'a'}");
    ADMIN(HEAD_AT(1), "{'do': 'clone', 'share': 'data', 'path': 'file', 'new_path': 'clone'}");
    EXPECT_RESULT(write_marked(HEAD_AT(1), file, 3, (struct range){PATCHED + 10, PATCHED + 20}, WRITE_STABLE),
                  0);
    overwrite(3, 5);
    expect_patched(find_path(HEAD_AT(2), root, ".snapshots/a/file"));
    expect_patched(find_path(HEAD_AT(2), root, "clone"));
    const json_t *diff = ADMIN(HEAD_AT(1), "{'do': 'snapshot-diff', 'share': 'data', 'from': 'a'}");

    EXPECT_TEXT(text_in(entry_in(diff, "changes", 1), "path"), "file");
    EXPECT_TEXT(json_dumps(json_object_get(entry_in(diff, "changes", 1), "ranges"), JSON_COMPACT),
                "[[20480,4096],[2908160,40960]]");
    expect_clean_check(HEAD_AT(1));
}

STORY(a_hole_or_a_truncation_takes_the_patch_too, 4)
{
    uint8_t data[BLOCK_BYTES];
    wire_access access = {{0}, (uint64_t)PATCHED * BLOCK_BYTES, BLOCK_BYTES};

    begin();
    uint64_t before = free_blocks();

    access.file = file;
    overwrite(2, PATCHED);
    bool punches = one_in(2);

    EXPECT_RESULT(ask_access(HEAD_AT(1), punches ? LOCAL_PUNCH : LOCAL_RESIZE, access), 0);
    EXPECT_RESULT(ask_access(HEAD_AT(1), LOCAL_RESIZE, (wire_access){file, (uint64_t)BLOCKS * BLOCK_BYTES}),
                  0);
    EXPECT_RESULT(free_blocks() - before, punches ? 1 : BLOCKS - PATCHED);
    EXPECT_RESULT(ask_read(HEAD_AT(2), access, data), BLOCK_BYTES);
    EXPECT(!data[0] && !memcmp(data, data + 1, BLOCK_BYTES - 1), "the hole is not zeros");
    expect_clean_check(HEAD_AT(1));
}

static bool is_the_patch(const void *block, void *unused)
{
    return is_marked(block, &(uint64_t){PATCHED}) &&
           ((const uint8_t *)block)[BLOCK_BYTES - 1] == (uint8_t)(2 + PATCHED);
}

STORY(a_rotten_patch_is_repaired_or_else_named_by_its_place_in_the_file, 2)
{
    char byte;

    begin();
    overwrite(2, PATCHED);
    restart_heads();
    EXPECT_RESULT(disks_garble(1, is_the_patch, NULL), 1);
    EXPECT_TEXT(text_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "state"), "done");
    EXPECT_RESULT(disks_garble(3, is_the_patch, NULL), 2);
    EXPECT_RESULT(ask_read(HEAD_AT(2), (wire_access){file, (uint64_t)PATCHED * BLOCK_BYTES, 1}, &byte), -EIO);
    fiber_sleep(2 * SECOND);
    const json_t *damage = ADMIN(HEAD_AT(1), "{'do': 'damage-list'}");

    EXPECT_RESULT(count_in(damage, "files"), 1);
    EXPECT_RESULT(number_in(entry_in(damage, "files", 0), "offset"), (long long)PATCHED * BLOCK_BYTES);
    overwrite(3, PATCHED);
    EXPECT_RESULT(count_in(ADMIN(HEAD_AT(1), "{'do': 'damage-list'}"), "files"), 0);
}

STORY(the_check_finds_a_patch_that_hides_a_hole, 1)
{
    struct key key = {0, KIND_EXTENT, PATCHED - PATCHED % EXTENT_BLOCKS_MAX};
    struct item item;
    const char *report;

    begin();
    overwrite(2, PATCHED);
    machines_for_each (machine)
        cluster_stop(machine);
    struct store *store = open_store_directly();

    key.object = file.inode;
    store_begin(store);
    while (!store_next_of_kind(store, (struct tree_id){root.share}, key, &item) && item.key.offset <= PATCHED)
        EXPECT_RESULT(store_delete(store, (struct tree_id){root.share}, item.key), 0);
    store_end(store, 0);
    store_close(store);
    machines_for_each (machine)
        cluster_start(machine);
    cluster_await(HEAD_AT(1), 1);
    EXPECT(ask_check(HEAD_AT(1), &report) > 0 && strstr(report, "the patch at block 700 is out of place"),
           "%s", report);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(patches_hide_few_blocks_and_a_defragmentation_frees_those),
        cmocka_unit_test(snapshots_clones_and_diffs_see_patches),
        cmocka_unit_test(a_hole_or_a_truncation_takes_the_patch_too),
        cmocka_unit_test(a_rotten_patch_is_repaired_or_else_named_by_its_place_in_the_file),
        cmocka_unit_test(the_check_finds_a_patch_that_hides_a_hole),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
