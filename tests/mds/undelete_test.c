#include "tests/sim/story.h"

#include <stdio.h>

static wire_handle root;

static void begin(uint64_t disk_bytes, unsigned seconds)
{
    cluster_plan(2, 2, 128, disk_bytes);
    root = cluster_up(3);
    ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'undelete_seconds': %u}", seconds);
}

static json_t *trash(void)
{
    return ADMIN(HEAD_AT(1), "{'do': 'undelete-list', 'share': 'data'}");
}

static const char *restore(size_t index)
{
    return text_in(ADMIN(HEAD_AT(2), "{'do': 'undelete-restore', 'share': 'data', 'id': '%s'}",
                         text_in(entry_in(trash(), "files", index), "id")),
                   "path");
}

STORY(a_deleted_file_comes_back_with_its_unstable_writes_and_its_mode, 5)
{
    wire_attributes found;

    begin(160 * MIB, 60);
    wire_handle file = make_marked(HEAD_AT(1), root, "file", 1, 0);

    EXPECT_RESULT(ask_server(HEAD_AT(1), file,
                             (wire_arguments){CALL_SETATTR,
                                              .as.setting = {SET_MODE | SET_UID, {.mode = 0640, .uid = 5}}},
                             NULL),
                  0);
    EXPECT_RESULT(write_marked(HEAD_AT(pick(1, 3)), file, 1, (struct range){0, 10}, 0), 0);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "file", 0), 0);
    make_marked(HEAD_AT(3), root, "file", 2, 1);
    expect_clean_check(HEAD_AT(1));
    EXPECT_TEXT(restore(0), "file (restored)");
    EXPECT(!ask_lookup(HEAD_AT(3), root, "file (restored)", &found) && found.mode == (S_IFREG | 0640) &&
               found.uid == 5,
           "its permissions are gone");
    expect_marked(HEAD_AT(3), found.handle, 1, (struct range){0, 10});
    EXPECT_RESULT(count_in(trash(), "files"), 0);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_file_brings_its_directories_back_and_a_directory_its_files, 2)
{
    wire_handle outer;
    wire_handle inner;

    begin(160 * MIB, 60);
    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "outer", S_IFDIR, &outer), 0);
    EXPECT_RESULT(ask_create(HEAD_AT(1), outer, "inner", S_IFDIR, &inner), 0);
    for (unsigned round = 0; round < 2; round++) {
        make_marked(HEAD_AT(1), inner, "a", round, 1);
        EXPECT_RESULT(ask_remove(HEAD_AT(2), inner, "a", 0), 0);
    }
    make_marked(HEAD_AT(1), inner, "b", 2, 1);
    for (unsigned round = 0; round < 2; round++) {
        EXPECT_RESULT(ask_remove(HEAD_AT(2), inner, "b", 0), 0);
        EXPECT_RESULT(ask_remove(HEAD_AT(2), outer, "inner", NAME_DIRECTORY), 0);
        EXPECT_RESULT(ask_remove(HEAD_AT(2), root, "outer", NAME_DIRECTORY), 0);
        EXPECT_TEXT(text_in(entry_in(trash(), "files", 2), "path"), "outer/inner/b");
        EXPECT_TEXT(restore(round ? 0 : 2), round ? "outer" : "outer/inner/b");
        expect_marked(HEAD_AT(3), find_path(HEAD_AT(3), root, "outer/inner/b"), 2, range_of(0));
    }
    expect_marked(HEAD_AT(3), find_path(HEAD_AT(3), root, "outer/inner/a"), 1, range_of(0));
    EXPECT_RESULT(count_in(trash(), "files"), 1);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_file_goes_for_good_when_its_time_is_over, 1)
{
    begin(160 * MIB, 10);
    make_marked(HEAD_AT(1), root, "file", 1, 10);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "file", 0), 0);
    fiber_sleep(8 * SECOND);
    const json_t *kept = entry_in(trash(), "files", 0);
    json_t *reason;

    fiber_sleep(4 * SECOND);
    EXPECT_RESULT(ask_admin(HEAD_AT(1), &reason, "{'do': 'undelete-restore', 'share': 'data', 'id': '%s'}",
                            text_in(kept, "id")),
                  -ENOENT);
    EXPECT(kept && !count_in(trash(), "files"), "it was not kept for its time");
    expect_clean_check(HEAD_AT(1));
}

STORY(the_oldest_deleted_files_make_way_when_space_runs_short, 2)
{
    char name[32];

    begin(32 * MIB, 3600);
    for (unsigned i = 0; i < 100; i++) {
        make_marked(HEAD_AT(i % 3 + 1), root, (snprintf(name, sizeof name, "%u", i), name), i, 128);
        EXPECT_RESULT(ask_remove(HEAD_AT(1), root, name, 0), 0);
    }
    EXPECT(count_in(trash(), "files") > 10 && count_in(trash(), "files") < 50, "%zu files are kept",
           count_in(trash(), "files"));
    EXPECT_TEXT(restore(9), "90");
    ADMIN(HEAD_AT(1), "{'do': 'undelete-purge', 'share': 'data'}");
    EXPECT_RESULT(count_in(trash(), "files"), 0);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_refusal_that_more_space_would_not_lift_leaves_the_trash_alone, 1)
{
    static char value[60000];
    wire_blob_setting setting = {.value = {sizeof value, value}};
    int result = 0;

    cluster_plan(2, 2, 128, 160 * MIB);
    world.geometry.journal_bytes = MIB;
    root = cluster_up(2);
    ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'undelete_seconds': 60}");
    make_marked(HEAD_AT(1), root, "file", 1, 1);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "file", 0), 0);
    for (char name[] = "user.a"; !result; name[5]++) {
        setting.name = name;
        result =
            ask_server(HEAD_AT(1), root, (wire_arguments){CALL_SET_XATTR, .as.blob_setting = setting}, NULL);
    }
    EXPECT(result == -ENOSPC && count_in(trash(), "files") == 1, "it gives %d, or the trash is empty",
           result);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_deleted_file_comes_back_with_its_unstable_writes_and_its_mode),
        cmocka_unit_test(a_file_brings_its_directories_back_and_a_directory_its_files),
        cmocka_unit_test(a_file_goes_for_good_when_its_time_is_over),
        cmocka_unit_test(the_oldest_deleted_files_make_way_when_space_runs_short),
        cmocka_unit_test(a_refusal_that_more_space_would_not_lift_leaves_the_trash_alone),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
