/* `fs check` and its repair against damage that is planted, with good checksums, while the cluster is down.
 */
#include "tests/sim/story.h"

#include "mds/core/directory_quotas.h"
#include "store/checkpoint.h"

struct scene {
    struct store *store;
    struct tree_id tree;
    wire_handle directory;
    wire_handle file;
    struct extent extent;
};

static const uint8_t data[3 * BLOCK_BYTES] = {1};
static bool with_quota;

/* With no file's name, it is the one that lost+found gives. */
static void expect_data_at(wire_handle root, const char *const path[2], uint64_t inode)
{
    uint8_t read[sizeof data + 1];
    wire_attributes found;
    char name[32];

    snprintf(name, sizeof name, "#%d", (int)inode);
    EXPECT_RESULT(ask_lookup(HEAD_AT(1), root, path[0], &found), 0);
    EXPECT_RESULT(ask_lookup(HEAD_AT(1), found.handle, path[1] ? path[1] : name, &found), 0);
    EXPECT_RESULT(ask_read(HEAD_AT(1), (wire_access){found.handle, 0, sizeof read}, read), sizeof data);
    EXPECT(memcmp(read, data, sizeof data) == 0, "the file has other bytes");
}

static const char *const in_place[] = {"directory", "file"};
static const char *const rescued[] = {"lost+found", NULL};

static void expect_found(void (*plant)(struct scene *scene), const char *words, const char *const path[2])
{
    wire_handle root = cluster_up(1);
    struct scene scene = {.tree = {root.share}};
    struct item item;
    const char *report;

    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "directory", S_IFDIR, &scene.directory), 0);
    EXPECT_RESULT(ask_create(HEAD_AT(1), scene.directory, "file", S_IFREG, &scene.file), 0);
    EXPECT_RESULT(ask_write(HEAD_AT(1), (wire_access){scene.file, 0, sizeof data}, data), 0);
    if (with_quota)
        ADMIN(HEAD_AT(1), "{'do': 'quota-set-directory', 'share': 'data', 'path': 'directory', 'files': 9}");
    expect_clean_check(HEAD_AT(1));
    cluster_stop(HEAD_AT(1));

    scene.store = open_store_directly();
    store_begin(scene.store);
    EXPECT_RESULT(store_get(scene.store, scene.tree, (struct key){scene.file.inode, KIND_EXTENT, 0}, &item),
                  0);
    memcpy(&scene.extent, item.value, item.size);
    plant(&scene);
    store_end(scene.store, 0);
    store_begin(scene.store);
    checkpoint_now(scene.store);
    store_end(scene.store, 0);
    store_close(scene.store);

    cluster_start(HEAD_AT(1));
    cluster_await(HEAD_AT(1), 1);
    EXPECT(ask_check(HEAD_AT(1), &report) > 0 && strstr(report, words), "\"%s\" is not in:\n%s", words,
           report);
    json_t *repair = ADMIN(HEAD_AT(1), "{'do': 'repair'}");
    EXPECT(number_in(repair, "mended") && !number_in(repair, "faults"), "it is not repaired:\n%s",
           text_in(repair, "report"));
    cluster_stop(HEAD_AT(1));
    cluster_start(HEAD_AT(1));
    cluster_await(HEAD_AT(1), 2);
    expect_clean_check(HEAD_AT(1));
    expect_data_at(root, path, scene.file.inode);
}

static struct inode_record read_inode(struct scene *scene, wire_handle file)
{
    struct inode_record record;

    EXPECT_RESULT(store_read(scene->store, scene->tree, (struct key){file.inode, KIND_INODE, 0}, &record,
                             sizeof record),
                  0);
    return record;
}

static void write_inode(struct scene *scene, wire_handle file, const struct inode_record *record)
{
    EXPECT_RESULT(
        store_put(scene->store, scene->tree, (struct key){file.inode, KIND_INODE, 0}, record, sizeof *record),
        0);
}

static void leak_a_block(struct scene *scene)
{
    space_count(&scene->store->space, (struct block_address){scene->extent.address.chunk, 20}, 1, HOLD_DATA);
}

static void count_a_block_twice(struct scene *scene)
{
    space_count(&scene->store->space, scene->extent.address, 1, HOLD_DATA);
}

static void free_a_block_in_use(struct scene *scene)
{
    space_count(&scene->store->space, scene->extent.address, 1, RELEASE_DATA);
}

static void miscount_links(struct scene *scene)
{
    struct inode_record record = read_inode(scene, scene->file);

    record.links++;
    write_inode(scene, scene->file, &record);
}

static void miscount_blocks(struct scene *scene)
{
    struct inode_record record = read_inode(scene, scene->file);

    record.blocks--;
    write_inode(scene, scene->file, &record);
}

static void lose_an_inode(struct scene *scene)
{
    EXPECT_RESULT(store_delete(scene->store, scene->tree, (struct key){scene->file.inode, KIND_INODE, 0}), 0);
}

static void lose_a_name(struct scene *scene)
{
    struct item item;

    EXPECT_RESULT(store_next_of_kind(scene->store, scene->tree,
                                     (struct key){scene->directory.inode, KIND_NAME, 0}, &item),
                  0);
    EXPECT_RESULT(store_delete(scene->store, scene->tree, item.key), 0);
}

static void make_a_directory_its_own_parent(struct scene *scene)
{
    struct inode_record record = read_inode(scene, scene->directory);

    record.parent = scene->directory.inode;
    write_inode(scene, scene->directory, &record);
}

STORY(a_leaked_block_is_found_and_repaired, 1)
{
    expect_found(leak_a_block, "is leaked", in_place);
}

STORY(a_count_that_is_too_high_is_found_and_repaired, 1)
{
    expect_found(count_a_block_twice, "has a count of 2, and 1 references", in_place);
}

STORY(a_free_block_in_use_is_found_and_repaired, 1)
{
    expect_found(free_a_block_in_use, "has a count of 0, and 1 references", in_place);
}

STORY(a_wrong_count_of_links_is_found_and_repaired, 1)
{
    expect_found(miscount_links, "its count of links is 2, and it has 1", in_place);
}

STORY(a_wrong_count_of_blocks_is_found_and_repaired, 1)
{
    expect_found(miscount_blocks, "its count of blocks is 2, and it has 3", in_place);
}

STORY(a_dangling_name_is_found_and_repaired, 1)
{
    expect_found(lose_an_inode, "a dangling name", in_place);
}

STORY(a_file_without_a_name_is_found_and_repaired, 1)
{
    expect_found(lose_a_name, "its count of links is 1, and it has 0", rescued);
}

STORY(a_directory_loop_is_found_and_repaired, 1)
{
    expect_found(make_a_directory_its_own_parent, "its parents do not lead", in_place);
}

static struct directory_quota read_quota(struct scene *scene)
{
    struct directory_quota quota = {read_inode(scene, scene->directory).quota};

    EXPECT_RESULT(store_read(scene->store, scene->tree, directory_quota_key(quota.id), &quota.record,
                             sizeof quota.record),
                  0);
    return quota;
}

static void write_quota(struct scene *scene, const struct directory_quota *quota)
{
    EXPECT_RESULT(store_put(scene->store, scene->tree, directory_quota_key(quota->id), &quota->record,
                            sizeof quota->record),
                  0);
}

static void miscount_a_quota(struct scene *scene)
{
    struct directory_quota quota = read_quota(scene);

    quota.record.usage.blocks++;
    write_quota(scene, &quota);
}

static void put_a_quota_into_itself(struct scene *scene)
{
    struct directory_quota quota = read_quota(scene);

    quota.record.parent = quota.id;
    write_quota(scene, &quota);
}

static void lose_a_quota(struct scene *scene)
{
    EXPECT_RESULT(store_delete(scene->store, scene->tree, directory_quota_key(read_quota(scene).id)), 0);
}

/* With counts that agree. */
static void let_a_file_escape_its_quota(struct scene *scene)
{
    struct inode_record record = read_inode(scene, scene->file);
    struct directory_quota quota = read_quota(scene);

    record.quota = 0;
    quota.record.usage = (struct usage_record){0, 1};
    write_inode(scene, scene->file, &record);
    write_quota(scene, &quota);
}

STORY(a_directory_quotas_wrong_usage_is_found_and_repaired, 1)
{
    with_quota = true;
    expect_found(miscount_a_quota, "is charged 4 blocks in 2 files, and has 3 in 2", in_place);
}

STORY(a_loop_of_directory_quotas_is_found_and_repaired, 1)
{
    with_quota = true;
    expect_found(put_a_quota_into_itself, "is charged 3 blocks in 2 files, and has 6 in 4", in_place);
}

STORY(a_lost_directory_quota_is_found_and_repaired, 1)
{
    with_quota = true;
    expect_found(lose_a_quota, "disagree on whose it is", in_place);
}

STORY(a_file_outside_its_directorys_quota_is_found_and_repaired, 1)
{
    with_quota = true;
    expect_found(let_a_file_escape_its_quota, "another quota than its directory's", in_place);
}

static void check_in_background(void *ended)
{
    expect_clean_check(HEAD_AT(1));
    *(bool *)ended = true;
}

STORY(work_goes_on_during_a_check_and_does_not_mislead_it, 3)
{
    bool ended = false;
    unsigned made = 0;
    char name[32];

    cluster_plan(2, 2, 128, 160 * MIB);
    wire_handle root = cluster_up(3);

    for (; made < 30000; made++)
        EXPECT_RESULT(
            ask_create(HEAD_AT(1), root, (snprintf(name, sizeof name, "%u", made), name), S_IFREG, NULL), 0);
    fiber_start(NULL, check_in_background, &ended);
    for (; !ended; made++)
        make_marked(HEAD_AT(2), root, (snprintf(name, sizeof name, "%u", made), name), made, 2);
    EXPECT(made > 30010, "only %u files were made meanwhile", made - 30000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_leaked_block_is_found_and_repaired),
        cmocka_unit_test(a_count_that_is_too_high_is_found_and_repaired),
        cmocka_unit_test(a_free_block_in_use_is_found_and_repaired),
        cmocka_unit_test(a_wrong_count_of_links_is_found_and_repaired),
        cmocka_unit_test(a_wrong_count_of_blocks_is_found_and_repaired),
        cmocka_unit_test(a_dangling_name_is_found_and_repaired),
        cmocka_unit_test(a_file_without_a_name_is_found_and_repaired),
        cmocka_unit_test(a_directory_loop_is_found_and_repaired),
        cmocka_unit_test(a_directory_quotas_wrong_usage_is_found_and_repaired),
        cmocka_unit_test(a_loop_of_directory_quotas_is_found_and_repaired),
        cmocka_unit_test(a_lost_directory_quota_is_found_and_repaired),
        cmocka_unit_test(a_file_outside_its_directorys_quota_is_found_and_repaired),
        cmocka_unit_test(work_goes_on_during_a_check_and_does_not_mislead_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
