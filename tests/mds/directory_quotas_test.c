#include "tests/sim/story.h"

#include "membership/members.h"

static wire_handle root;

static void begin(void)
{
    cluster_plan(2, 2, 128, 160 * MIB);
    root = cluster_up(3);
}

static wire_handle make_directory(wire_handle parent, const char *name)
{
    wire_handle made;

    EXPECT_RESULT(ask_create(HEAD_AT(1), parent, name, S_IFDIR | ACCESSPERMS, &made), 0);
    return made;
}

static void limit(const char *path, unsigned blocks)
{
    ADMIN(HEAD_AT(1), "{'do': 'quota-set-directory', 'share': 'data', 'path': '%s', 'bytes': %u}", path,
          blocks * BLOCK_BYTES);
}

static wire_handle make_limited(const char *name, unsigned blocks)
{
    wire_handle made = make_directory(root, name);

    limit(name, blocks);
    return made;
}

/* NULL if the directory has none. It waits for the recount. */
static json_t *quota_in(const char *share, const char *path)
{
    for (;; fiber_sleep(50 * MILLISECOND)) {
        json_t *list = ADMIN(metadata_server(), "{'do': 'quota-list', 'share': '%s'}", share);
        json_t *found = NULL;

        for (size_t i = 0; i < count_in(list, "quotas"); i++) {
            json_t *quota = entry_in(list, "quotas", i);

            if (strcmp(text_in(quota, "kind"), "directory") == 0 && strcmp(text_in(quota, "path"), path) == 0)
                found = quota;
        }
        if (!json_is_true(json_object_get(found, "counting")))
            return found;
    }
}

#define EXPECT_USAGE(path, blocks, files)                                                          \
    do {                                                                                           \
        json_t *quota_ = quota_in("data", path);                                                   \
        EXPECT(quota_ &&number_in(quota_, "bytes_used") == (blocks)*BLOCK_BYTES &&                 \
                   number_in(quota_, "files_used") == (files),                                     \
               "line %d: %s has %s", __LINE__, path, quota_ ? json_dumps(quota_, 0) : "no quota"); \
    } while (0)

static int move(wire_handle from, const char *name, wire_handle to)
{
    return ask_server(HEAD_AT(2), from,
                      (wire_arguments){CALL_RENAME, .as.naming = {(char *)name, 0, to, (char *)name}}, NULL);
}

static int link_to(wire_handle file, wire_handle to, const char *name)
{
    return ask_server(HEAD_AT(2), file, (wire_arguments){CALL_LINK, .as.naming = {"", 0, to, (char *)name}},
                      NULL);
}

static wire_handle streams_of(wire_handle file)
{
    wire_reply reply;

    EXPECT_RESULT(ask_server(HEAD_AT(1), file, (wire_arguments){CALL_STREAMS}, &reply), 0);
    return reply_subject(&reply)->handle;
}

static wire_handle filled;
static unsigned files_in;

static void write_until_refused(void *argument)
{
    struct machine *machine = argument;
    wire_handle own = make_directory(filled, numbered(machine->number));
    int error = 0;

    for (unsigned i = 0; !error; i++) {
        error = write_marked(machine, make_marked(machine, own, numbered(i), 0, 0), 1, (struct range){0, 32},
                             WRITE_STABLE);
        files_in += !error;
    }
    EXPECT_RESULT(error, -EDQUOT);
}

STORY(three_heads_fill_a_directory_through_its_inner_quotas_and_do_not_pass_it, 5)
{
    struct wait_group fibers = {0};

    begin();
    filled = make_limited("outer", 1600);
    ADMIN(HEAD_AT(1), "{'do': 'quota-set-default', 'share': 'data', 'path': 'outer', 'bytes': 6000000}");
    machines_for_each (machine)
        fiber_start(&fibers, write_until_refused, machine);
    fiber_sleep(pick(0, 100) * MILLISECOND);
    relocate(other_head(0));
    wait_group_wait(&fibers);
    EXPECT(files_in >= 47 && files_in <= 50, "%u files are in", files_in);
    fiber_sleep(3 * SECOND);
    EXPECT(number_in(quota_in("data", "outer"), "bytes_used") <= 1600 * BLOCK_BYTES, "the limit is passed");
    make_marked(HEAD_AT(2), root, "outside", 1, 200);
    expect_clean_check(HEAD_AT(1));
}

STORY(the_tightest_quota_binds_and_shows_as_the_free_space, 2)
{
    begin();
    wire_handle outer = make_limited("outer", 100);
    wire_handle inner = make_directory(outer, "inner");
    wire_handle below = make_directory(inner, "below");

    limit("outer/inner", 40);
    wire_handle file = make_marked(HEAD_AT(2), below, "file", 1, 30);

    fiber_sleep(SECOND); /* the server hears of a logged write a moment later */
    EXPECT(blocks_free(below) == 10 && blocks_free(outer) == 70 && blocks_free(root) > 1000,
           "the free space is wrong");
    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 1, (struct range){30, 35}, WRITE_STABLE), 0);
    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 1, (struct range){35, 41}, 0), -EDQUOT);
    make_marked(HEAD_AT(3), outer, "beside", 1, 62);
    fiber_sleep(SECOND);
    EXPECT_RESULT(blocks_free(below), 3);
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, (struct range){35, 39}, 0), -EDQUOT);
    ADMIN(HEAD_AT(1), "{'do': 'quota-set', 'share': 'data', 'user': 0, 'bytes': %d}", 98 * BLOCK_BYTES);
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, (struct range){35, 37}, 0), -EDQUOT);
    ADMIN(HEAD_AT(1), "{'do': 'quota-set-directory', 'share': 'data', 'path': 'outer', 'files': 5}");
    EXPECT_RESULT(ask_create(HEAD_AT(1), below, "sixth", S_IFREG, NULL), -EDQUOT);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_new_quota_binds_a_writer_that_had_its_token_and_counts_what_it_had_not_flushed, 3)
{
    begin();
    wire_handle file =
        make_marked(HEAD_AT(2), make_directory(make_directory(root, "old"), "below"), "file", 1, 0);

    make_marked(HEAD_AT(1), streams_of(file), "stream", 1, 2);
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, (struct range){0, 8}, 0), 0);
    limit("old", 10);
    EXPECT_USAGE("old", 10, 5);
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, range_of(8), 0), -EDQUOT);
    limit("old", 0);
    EXPECT(!quota_in("data", "old"), "the quota is still listed");
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, (struct range){8, 99}, 0), 0);
    expect_clean_check(HEAD_AT(1));
}

enum { BRANCHES = 6, FILES_PER_BRANCH = 150, TREE_FILES = BRANCHES * FILES_PER_BRANCH };

static wire_handle branches[BRANCHES];

static void make_tree(void)
{
    wire_handle top = make_directory(root, "tree");

    for (unsigned i = 0; i < BRANCHES; i++) {
        struct range numbers = {i * FILES_PER_BRANCH, (i + 1) * FILES_PER_BRANCH};

        branches[i] = make_directory(i % 2 ? branches[i - 1] : top, i % 2 ? "twig" : numbered(i));
        EXPECT_RESULT(make_files(HEAD_AT(i % 3 + 1), branches[i], numbers, 100), FILES_PER_BRANCH);
    }
}

static void limit_tree(void *machine)
{
    ask_admin(machine, NULL,
              "{'do': 'quota-set-directory', 'share': 'data', 'path': 'tree', 'bytes': 99999999}");
}

/* Returns as the recount begins. */
static void begin_recount(struct machine *machine)
{
    fiber_start(NULL, limit_tree, machine);
    for (bool counting = false; !counting;) {
        json_t *list = ADMIN(machine, "{'do': 'quota-list', 'share': 'data'}");

        counting =
            json_is_true(json_object_get(entry_in(list, "quotas", count_in(list, "quotas") - 1), "counting"));
    }
}

STORY(a_recount_outlives_its_server_while_files_move_about, 4)
{
    begin();
    make_tree();
    struct machine *lost = metadata_server();
    struct machine *survivor = other_head(0);

    limit("tree/2", 5000);
    begin_recount(survivor);
    fiber_sleep(pick(0, 20) * MILLISECOND);
    machine_crash(lost, true);
    for (unsigned i = 0; i < FILES_PER_BRANCH; i += 5) {
        char *name = (char *)numbered(5 * FILES_PER_BRANCH + i);
        wire_naming naming = {name, 0, branches[0], name};

        EXPECT_RESULT(
            ask_server(survivor, branches[5], (wire_arguments){CALL_RENAME, .as.naming = naming}, NULL), 0);
    }
    cluster_start(lost);
    cluster_await(lost, 1);
    json_t *quota = quota_in("data", "tree");
    json_t *share = entry_in(ADMIN(survivor, "{'do': 'quota-list', 'share': 'data'}"), "quotas", 0);

    EXPECT_RESULT(number_in(quota, "files_used"), 1 + BRANCHES + TREE_FILES);
    EXPECT_RESULT(number_in(quota, "bytes_used"), number_in(share, "bytes_used"));
    expect_clean_check(survivor);
}

STORY(a_rollback_and_a_cloned_share_have_the_quotas_of_their_snapshot_and_finish_its_recount, 2)
{
    begin();
    make_tree();
    begin_recount(HEAD_AT(2));
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'data', 'name': 'midway'}");
    limit("tree", 0);
    limit("tree/0", 1000);
    expect_clean_check(HEAD_AT(1));
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-clone', 'share': 'data', 'name': 'midway', 'new_share': 'twin'}");
    EXPECT_RESULT(number_in(quota_in("twin", "tree"), "files_used"), 1 + BRANCHES + TREE_FILES);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-rollback', 'share': 'data', 'name': 'midway'}");
    EXPECT_USAGE("tree", TREE_FILES, 1 + BRANCHES + TREE_FILES);
    EXPECT(!quota_in("data", "tree/0"), "a later quota has outlived the rollback");
    expect_clean_check(HEAD_AT(1));
}

STORY(what_is_moved_across_a_border_is_counted_there_if_it_fits, 3)
{
    begin();
    wire_handle small = make_limited("small", 20);
    wire_handle large = make_limited("large", 100);
    wire_handle file =
        make_marked(HEAD_AT(1), make_directory(make_directory(large, "folder"), "below"), "file", 1, 10);

    make_marked(HEAD_AT(2), large, "single", 2, 5);
    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 1, (struct range){10, 16}, 0), 0);
    EXPECT_RESULT(move(large, "folder", small), 0);
    EXPECT_USAGE("small", 16, 4);
    EXPECT_USAGE("large", 5, 2);
    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 1, (struct range){16, 21}, 0), -EDQUOT);
    EXPECT_RESULT(move(large, "single", small), -EDQUOT);
    EXPECT_RESULT(move(small, "folder", root), 0);
    EXPECT_RESULT(move(large, "single", small), 0);
    EXPECT_USAGE("small", 5, 2);
    EXPECT_USAGE("large", 0, 1);
    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 1, (struct range){16, 200}, 0), 0);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_large_tree_crosses_a_border_only_with_a_quota_of_its_own, 1)
{
    begin();
    make_tree();
    wire_handle tight = make_limited("tight", TREE_FILES - 1);
    wire_handle roomy = make_limited("roomy", TREE_FILES);

    EXPECT_RESULT(move(root, "tree", roomy), -EXDEV);
    EXPECT_USAGE("roomy", 0, 1);
    limit("tree", 5000);
    EXPECT_USAGE("tree", TREE_FILES, 1 + BRANCHES + TREE_FILES);
    EXPECT_RESULT(move(root, "tree", tight), -EDQUOT);
    EXPECT_RESULT(move(root, "tree", roomy), 0);
    EXPECT_USAGE("roomy/tree", TREE_FILES, 1 + BRANCHES + TREE_FILES);
    EXPECT_USAGE("roomy", TREE_FILES, 2 + BRANCHES + TREE_FILES);
    EXPECT_RESULT(
        ask_write(HEAD_AT(1), (wire_access){make_marked(HEAD_AT(1), branches[3], "more", 1, 0), 0, 1}, "x"),
        -EDQUOT);
    expect_clean_check(HEAD_AT(1));
}

STORY(no_link_leads_across_a_border_and_an_older_one_is_counted_once, 1)
{
    begin();
    wire_handle inside = make_directory(root, "inside");
    wire_handle old = make_marked(HEAD_AT(1), inside, "old", 1, 3);

    EXPECT_RESULT(link_to(old, inside, "twin"), 0);
    EXPECT_RESULT(link_to(old, root, "outer twin"), 0);
    limit("inside", 100);
    EXPECT_USAGE("inside", 3, 2);
    wire_handle file = make_marked(HEAD_AT(1), inside, "file", 1, 1);

    EXPECT_RESULT(link_to(file, root, "out"), -EXDEV);
    EXPECT_RESULT(link_to(make_marked(HEAD_AT(1), root, "outside", 1, 1), inside, "in"), -EXDEV);
    EXPECT_RESULT(link_to(file, make_directory(inside, "below"), "second"), 0);
    EXPECT_RESULT(move(inside, "file", root), -EXDEV);
    EXPECT_RESULT(move(inside, "below", root), -EXDEV);
    EXPECT_USAGE("inside", 4, 4);
    expect_clean_check(HEAD_AT(1));
}

STORY(each_new_subdirectory_gets_the_default_and_keeps_it, 2)
{
    begin();
    wire_handle elsewhere = make_directory(root, "earlier");

    ADMIN(HEAD_AT(1), "{'do': 'quota-set-default', 'share': 'data', 'path': '/', 'bytes': 40960}");
    wire_handle made = make_directory(root, "made");

    make_marked(HEAD_AT(2), make_directory(made, "below"), "file", 1, 10);
    EXPECT_RESULT(write_marked(HEAD_AT(3), make_marked(HEAD_AT(3), made, "more", 1, 0), 1, range_of(0), 0),
                  -EDQUOT);
    make_marked(HEAD_AT(2), make_directory(elsewhere, "heavy"), "file", 1, 11);
    make_marked(HEAD_AT(2), make_directory(elsewhere, "light"), "file", 1, 4);
    EXPECT_RESULT(move(elsewhere, "heavy", root), -EDQUOT);
    expect_refusal("{'do': 'clone', 'share': 'data', 'path': 'earlier/heavy', 'new_path': 'heavy'}", "");
    EXPECT_RESULT(move(elsewhere, "light", root), 0);
    ADMIN(HEAD_AT(1), "{'do': 'clone', 'share': 'data', 'path': 'light', 'new_path': 'copy'}");
    ADMIN(HEAD_AT(1), "{'do': 'quota-set-default', 'share': 'data', 'path': '/', 'bytes': 0}");
    make_directory(root, "later");
    EXPECT_USAGE("made", 10, 4);
    EXPECT_USAGE("light", 4, 2);
    EXPECT_USAGE("copy", 4, 2);
    EXPECT(!quota_in("data", "earlier") && !quota_in("data", "made/below") && !quota_in("data", "later"),
           "a directory has a quota that it should not");
    expect_clean_check(HEAD_AT(1));
}

static int restore_newest(void)
{
    json_t *newest = entry_in(ADMIN(HEAD_AT(1), "{'do': 'undelete-list', 'share': 'data'}"), "files", 0);

    return ask_admin(HEAD_AT(1), NULL, "{'do': 'undelete-restore', 'share': 'data', 'id': '%s'}",
                     text_in(newest, "id"));
}

STORY(copies_and_restored_files_need_room_and_a_restored_directory_has_its_quota, 2)
{
    begin();
    ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'undelete_seconds': 600}");
    wire_handle directory = make_limited("limited", 10);

    make_marked(HEAD_AT(2), root, "original", 1, 6);
    ADMIN(HEAD_AT(1), "{'do': 'clone', 'share': 'data', 'path': 'original', 'new_path': 'limited/copy'}");
    expect_refusal("{'do': 'clone', 'share': 'data', 'path': 'original', 'new_path': 'limited/again'}", "");
    EXPECT_RESULT(ask_remove(HEAD_AT(1), directory, "copy", 0), 0);
    fiber_sleep(SECOND);
    EXPECT_USAGE("limited", 0, 1);
    limit("limited", 5);
    EXPECT_RESULT(restore_newest(), -EDQUOT);
    limit("limited", 10);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "limited", NAME_DIRECTORY), 0);
    fiber_sleep(SECOND);
    EXPECT(!quota_in("data", "limited"), "a deleted directory's quota is listed");
    expect_clean_check(HEAD_AT(1));
    EXPECT_RESULT(restore_newest(), 0);
    EXPECT_USAGE("limited", 6, 2);
    EXPECT_RESULT(blocks_free(directory), 4);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_second_name_comes_back_only_if_its_file_fits, 2)
{
    begin();
    ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'undelete_seconds': 600}");
    wire_handle directory = make_limited("limited", 10);

    EXPECT_RESULT(link_to(make_marked(HEAD_AT(2), directory, "first", 1, 6), directory, "second"), 0);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), directory, "second", 0), 0);
    EXPECT_RESULT(move(directory, "first", root), 0);
    limit("limited", 5);
    EXPECT_RESULT(restore_newest(), -EDQUOT);
    EXPECT_USAGE("limited", 0, 1);
    limit("limited", 6);
    EXPECT_RESULT(restore_newest(), 0);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_restored_quota_counts_against_one_that_was_set_anew_around_it, 3)
{
    begin();
    ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'undelete_seconds': 600}");
    wire_handle outer = make_limited("outer", 10);
    wire_handle inner = make_directory(outer, "inner");

    limit("outer/inner", 100);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), outer, "inner", NAME_DIRECTORY), 0);
    limit("outer", 0);
    fiber_sleep(SECOND);
    limit("outer", 10);
    EXPECT_USAGE("outer", 0, 1);
    EXPECT_RESULT(restore_newest(), 0);
    wire_handle files[] = {make_marked(HEAD_AT(2), inner, "a", 1, 0),
                           make_marked(HEAD_AT(3), inner, "b", 1, 0)};

    EXPECT_RESULT(write_marked(HEAD_AT(2), files[0], 1, (struct range){0, 8}, 0), 0);
    EXPECT_RESULT(write_marked(HEAD_AT(3), files[1], 1, (struct range){0, 8}, 0), -EDQUOT);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_quota_goes_with_its_directory_but_not_before_an_open_file, 1)
{
    begin();
    wire_handle outer = make_limited("outer", 100);
    wire_handle inner = make_directory(outer, "inner");

    limit("outer/inner", 50);
    wire_handle file = make_marked(HEAD_AT(2), inner, "file", 1, 7);

    EXPECT_RESULT(ask_access(HEAD_AT(2), LOCAL_OPEN, (wire_access){file}), 0);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), inner, "file", 0), 0);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), outer, "inner", NAME_DIRECTORY), 0);
    fiber_sleep(SECOND);
    EXPECT_USAGE("outer", 7, 2);
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, (struct range){7, 101}, 0), -EDQUOT);
    expect_clean_check(HEAD_AT(1));
    EXPECT_RESULT(ask_access(HEAD_AT(2), LOCAL_CLOSE, (wire_access){file}), 0);
    fiber_sleep(SECOND);
    EXPECT_USAGE("outer", 0, 1);
    make_marked(HEAD_AT(2), make_directory(outer, "inner"), "file", 1, 100);
    expect_clean_check(HEAD_AT(1));
}

STORY(quotas_nest_eight_deep_and_no_rename_makes_that_more, 1)
{
    char path[32] = "d";

    begin();
    wire_handle directory = root;

    for (unsigned level = 1; level <= 8; level++, strcat(path, "/d")) {
        directory = make_directory(directory, "d");
        limit(path, 100);
    }
    make_marked(HEAD_AT(2), make_directory(directory, "d"), "file", 1, 3);
    EXPECT_USAGE("d", 3, 10);
    EXPECT_RESULT(ask_admin(HEAD_AT(1), NULL,
                            "{'do': 'quota-set-directory', 'share': 'data', 'path': '%s', 'files': 9}", path),
                  -EMLINK);
    wire_handle other = make_limited("other", 100);

    EXPECT_RESULT(move(root, "other", directory), -EXDEV);
    EXPECT_RESULT(move(root, "d", other), -EXDEV);
}

STORY(a_file_or_a_snapshot_gets_no_quota, 1)
{
    begin();
    make_marked(HEAD_AT(1), root, "file", 1, 0);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'data', 'name': 'old'}");
    expect_refusal("{'do': 'quota-set-directory', 'share': 'data', 'path': 'file', 'files': 1}",
                   "only a directory");
    expect_refusal("{'do': 'quota-set-directory', 'share': 'data', 'path': '.snapshots/old', 'files': 1}",
                   "snapshots have no quotas");
    expect_refusal("{'do': 'quota-set-directory', 'share': 'data', 'path': 'absent', 'files': 1}", "absent");
}

STORY(format_1_refuses_what_its_release_could_not_honour_until_it_is_converted, 1)
{
    world.format_1 = true;
    begin();
    make_marked(HEAD_AT(1), make_directory(root, "old"), "file", 1, 2);
    expect_refusal("{'do': 'quota-set-directory', 'share': 'data', 'path': 'old', 'files': 9}",
                   "feature enable");
    expect_refusal("{'do': 'quota-set-default', 'share': 'data', 'path': 'old', 'files': 9}",
                   "feature enable");
    expect_refusal("{'do': 'quota-set-default', 'share': 'data', 'files': 9}", "feature enable");
    ADMIN(HEAD_AT(1), "{'do': 'feature-enable', 'name': 'format-2'}");
    limit("old", 9);
    EXPECT_USAGE("old", 2, 2);
}

static unsigned earlier_head;

uint32_t __real_members_level_of(const struct members *members, struct head_id head, const char *subsystem);
uint32_t __wrap_members_level_of(const struct members *members, struct head_id head, const char *subsystem);

uint32_t __wrap_members_level_of(const struct members *members, struct head_id head, const char *subsystem)
{
    return head.number == earlier_head ? 1 : __real_members_level_of(members, head, subsystem);
}

STORY(a_head_of_the_first_level_is_told_no_quota_and_its_writes_count, 1)
{
    wire_attributes seen;

    begin();
    wire_handle directory = make_limited("limited", 100);

    earlier_head = 3;
    wire_handle file = make_marked(HEAD_AT(3), directory, "file", 1, 7);

    EXPECT_RESULT(ask_getattr(HEAD_AT(3), file, &seen), 0);
    EXPECT(!(seen.flags & FILE_QUOTA_TOLD) && !seen.quota, "it could not have decoded that");
    EXPECT_USAGE("limited", 7, 2);
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, (struct range){7, 101}, 0), -EDQUOT);
    expect_clean_check(HEAD_AT(1));
}

STORY(attributes_are_encoded_as_in_the_first_release_unless_they_tell_a_quota, 1)
{
    enum { RELEASED_BYTES = 32 + 7 * 4 + 12 * 8 + 4 * 12 };
    wire_attributes sent = {.quota = 7, .size = 9};
    wire_attributes received = {0};
    uint8_t bytes[256];

    EXPECT_RESULT(wire_encode(WIRE_CODEC(wire_attributes), &sent, bytes, sizeof bytes), RELEASED_BYTES);
    sent.flags = FILE_QUOTA_TOLD;
    size_t size = wire_encode(WIRE_CODEC(wire_attributes), &sent, bytes, sizeof bytes);

    EXPECT(wire_decode(WIRE_CODEC(wire_attributes), &received, bytes, size) && received.quota == 7 &&
               received.size == 9,
           "the quota is not told");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(three_heads_fill_a_directory_through_its_inner_quotas_and_do_not_pass_it),
        cmocka_unit_test(the_tightest_quota_binds_and_shows_as_the_free_space),
        cmocka_unit_test(a_new_quota_binds_a_writer_that_had_its_token_and_counts_what_it_had_not_flushed),
        cmocka_unit_test(a_recount_outlives_its_server_while_files_move_about),
        cmocka_unit_test(
            a_rollback_and_a_cloned_share_have_the_quotas_of_their_snapshot_and_finish_its_recount),
        cmocka_unit_test(what_is_moved_across_a_border_is_counted_there_if_it_fits),
        cmocka_unit_test(a_large_tree_crosses_a_border_only_with_a_quota_of_its_own),
        cmocka_unit_test(no_link_leads_across_a_border_and_an_older_one_is_counted_once),
        cmocka_unit_test(each_new_subdirectory_gets_the_default_and_keeps_it),
        cmocka_unit_test(copies_and_restored_files_need_room_and_a_restored_directory_has_its_quota),
        cmocka_unit_test(a_second_name_comes_back_only_if_its_file_fits),
        cmocka_unit_test(a_restored_quota_counts_against_one_that_was_set_anew_around_it),
        cmocka_unit_test(a_quota_goes_with_its_directory_but_not_before_an_open_file),
        cmocka_unit_test(quotas_nest_eight_deep_and_no_rename_makes_that_more),
        cmocka_unit_test(a_file_or_a_snapshot_gets_no_quota),
        cmocka_unit_test(format_1_refuses_what_its_release_could_not_honour_until_it_is_converted),
        cmocka_unit_test(a_head_of_the_first_level_is_told_no_quota_and_its_writes_count),
        cmocka_unit_test(attributes_are_encoded_as_in_the_first_release_unless_they_tell_a_quota),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
