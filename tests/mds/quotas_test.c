#include "tests/sim/story.h"

#include <stdio.h>

static wire_handle root;
static unsigned files_in;

static void begin(const char *limits)
{
    cluster_plan(2, 2, 128, 160 * MIB);
    root = cluster_up(3);
    ADMIN(HEAD_AT(1), "{'do': 'quota-set', 'share': 'data', %s}", limits);
}

static json_t *share_quota(void)
{
    return entry_in(ADMIN(metadata_server(), "{'do': 'quota-list', 'share': 'data'}"), "quotas", 0);
}

static void write_until_refused(void *machine)
{
    char name[32];
    int error = 0;

    for (unsigned i = 0; !error; i++) {
        snprintf(name, sizeof name, "%u.%u", ((struct machine *)machine)->number, i);
        error = write_marked(machine, make_marked(machine, root, name, 0, 0), 1, (struct range){0, 32},
                             WRITE_STABLE);
        files_in += !error;
    }
    EXPECT_RESULT(error, -EDQUOT);
}

STORY(three_heads_fill_a_quota_and_do_not_pass_it, 5)
{
    struct wait_group fibers = {0};

    begin("'bytes': 6553600");
    machines_for_each (machine)
        fiber_start(&fibers, write_until_refused, machine);
    fiber_sleep(pick(0, 100) * MILLISECOND);
    ask(HEAD_AT(1), (wire_local){LOCAL_RELOCATE, .as.role = {"main", other_head(0)->number}}, NULL);
    wait_group_wait(&fibers);
    fiber_sleep(3 * SECOND);
    EXPECT(files_in >= 47 && files_in <= 50 && number_in(share_quota(), "bytes_used") <= 6553600,
           "%u files are in", files_in);
    EXPECT(blocks_free(root) < 3 * 8, "the quota is not shown as the free space");
    expect_clean_check(HEAD_AT(1));
}

STORY(far_from_its_limit_a_head_spends_without_asking, 1)
{
    begin("'bytes': 100000000");
    wire_handle file = make_marked(HEAD_AT(2), root, "file", 1, 1);
    uint64_t calls = head_counters(HEAD_AT(2)->head)->metadata_calls;

    for (uint64_t block = 1; block < 20; block++)
        EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, range_of(block), 0), 0);
    EXPECT_RESULT(head_counters(HEAD_AT(2)->head)->metadata_calls - calls, 0);
}

STORY(a_full_quota_lets_a_file_be_overwritten_and_a_deletion_makes_room_at_once, 3)
{
    begin("'bytes': 409600");
    wire_handle file = make_marked(HEAD_AT(1), root, "file", 1, 96);

    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 2, (struct range){92, 100}, 0), 0);
    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 2, (struct range){0, 100}, WRITE_STABLE), 0);
    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 2, range_of(100), 0), -EDQUOT);
    expect_refusal("{'do': 'clone', 'share': 'data', 'path': 'file', 'new_path': 'copy'}", "");
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "file", 0), 0);
    make_marked(HEAD_AT(2), root, "again", 3, 100);
}

STORY(a_lost_heads_share_comes_back_with_its_eviction, 3)
{
    begin("'bytes': 409600");
    struct machine *lost = other_head(0);

    EXPECT_RESULT(write_marked(lost, make_marked(lost, root, "doomed", 0, 0), 1, (struct range){0, 30}, 0),
                  0);
    EXPECT(number_in(share_quota(), "bytes_promised") >= 30 * BLOCK_BYTES, "its share is not shown");
    machine_crash(lost, true);
    make_marked(other_head(1), root, "all", 2, 100);
}

STORY(a_soft_limit_may_be_passed_for_its_grace_time, 2)
{
    begin("'soft_bytes': 40960, 'grace_seconds': 20");
    wire_handle file = make_marked(HEAD_AT(2), root, "file", 1, 16);

    EXPECT(number_in(share_quota(), "grace_ends"), "no grace time runs");
    fiber_sleep(15 * SECOND);
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, range_of(16), WRITE_STABLE), 0);
    fiber_sleep(6 * SECOND);
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, range_of(17), 0), -EDQUOT);
    EXPECT_RESULT(ask_access(HEAD_AT(2), LOCAL_RESIZE, (wire_access){file}), 0);
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, (struct range){0, 16}, WRITE_STABLE), 0);
}

static int give_to(wire_handle file, uint32_t fields)
{
    return ask_server(HEAD_AT(1), file,
                      (wire_arguments){CALL_SETATTR, .as.setting = {fields, {.uid = 7, .gid = 8}}}, NULL);
}

STORY(users_and_groups_have_limits_on_files_and_on_what_they_are_given, 2)
{
    begin("'user': 7, 'files': 1");
    ADMIN(HEAD_AT(1), "{'do': 'quota-set', 'share': 'data', 'group': 8, 'bytes': 8192}");
    wire_handle first = make_marked(HEAD_AT(1), root, "first", 1, 0);
    wire_handle second = make_marked(HEAD_AT(1), root, "second", 1, 0);
    wire_call create = {
        root, {.uid = 7}, {CALL_CREATE, .as.creation = {"third", .mode = S_IFREG, .target = ""}}};

    EXPECT_RESULT(write_marked(HEAD_AT(1), first, 1, (struct range){0, 3}, 0), 0);
    EXPECT_RESULT(give_to(first, SET_GID), -EDQUOT);
    EXPECT_RESULT(give_to(first, SET_UID), 0);
    EXPECT_RESULT(give_to(second, SET_UID), -EDQUOT);
    EXPECT_RESULT(ask(HEAD_AT(2), (wire_local){LOCAL_CALL, .as.call = create}, NULL), -EDQUOT);
    ADMIN(HEAD_AT(1), "{'do': 'quota-set', 'share': 'data', 'user': 7, 'files': 0}");
    EXPECT_RESULT(ask(HEAD_AT(2), (wire_local){LOCAL_CALL, .as.call = create}, NULL), 0);
    expect_refusal("{'do': 'quota-set', 'share': 'data', 'bytes': 5, 'soft_bytes': 6}", "above the hard one");
}

STORY(a_quota_binds_a_writer_that_had_its_token_before, 2)
{
    begin("'files': 0");
    wire_handle file = make_marked(HEAD_AT(2), root, "file", 1, 2);

    ADMIN(HEAD_AT(1), "{'do': 'quota-set', 'share': 'data', 'bytes': 8192}");
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, range_of(2), 0), -EDQUOT);
}

STORY(a_deleted_file_stays_on_its_quota_while_it_is_open_and_no_longer, 2)
{
    begin("'bytes': 409600");
    ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'undelete_seconds': 600}");
    wire_handle file = make_marked(HEAD_AT(2), root, "file", 1, 60);

    EXPECT_RESULT(ask_access(HEAD_AT(2), LOCAL_OPEN, (wire_access){file}), 0);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "file", 0), 0);
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 1, (struct range){60, 200}, WRITE_STABLE), -EDQUOT);
    expect_clean_check(HEAD_AT(1));
    EXPECT_RESULT(ask_access(HEAD_AT(2), LOCAL_CLOSE, (wire_access){file}), 0);
    fiber_sleep(SECOND);
    make_marked(HEAD_AT(3), root, "next", 2, 100);
    EXPECT_RESULT(count_in(ADMIN(HEAD_AT(1), "{'do': 'undelete-list', 'share': 'data'}"), "files"), 1);
    expect_clean_check(HEAD_AT(1));
}

static wire_handle make_for(uint32_t uid)
{
    wire_handle file = make_marked(HEAD_AT(1), root, numbered(uid), 1, 0);

    EXPECT_RESULT(ask_server(HEAD_AT(1), file,
                             (wire_arguments){CALL_SETATTR, .as.setting = {SET_UID, {.uid = uid}}}, NULL),
                  0);
    return file;
}

STORY(the_default_binds_each_user_but_root_where_he_has_no_limit_of_his_own, 2)
{
    begin("'user': 8, 'bytes': 81920");
    ADMIN(HEAD_AT(1), "{'do': 'quota-set', 'share': 'data', 'user': 9, 'files': 5}");
    ADMIN(HEAD_AT(1), "{'do': 'quota-set-default', 'share': 'data', 'bytes': 40960}");
    wire_handle files[] = {make_for(6), make_for(7), make_for(9), make_for(8)};

    for (unsigned i = 0; i < COUNT_OF(files); i++) {
        uint64_t blocks = i == 3 ? 20 : 10;

        EXPECT_RESULT(write_marked(HEAD_AT(2), files[i], 1, (struct range){0, blocks}, WRITE_STABLE), 0);
        EXPECT_RESULT(write_marked(HEAD_AT(3), files[i], 1, range_of(blocks), 0), -EDQUOT);
    }
    make_marked(HEAD_AT(2), root, "root's", 1, 50);
    EXPECT_RESULT(
        number_in(ADMIN(HEAD_AT(1),
                        "{'do': 'rehearse', 'of': 'quota-set-default', 'share': 'data', 'bytes': 4096}"),
                  "users_full"),
        3);
    ADMIN(HEAD_AT(1), "{'do': 'quota-set-default', 'share': 'data', 'bytes': 0}");
    EXPECT_RESULT(write_marked(HEAD_AT(3), files[0], 1, range_of(10), 0), 0);
}

STORY(under_a_soft_default_each_user_has_a_grace_time_that_outlives_the_server, 2)
{
    begin("'files': 0");
    ADMIN(HEAD_AT(1),
          "{'do': 'quota-set-default', 'share': 'data', 'soft_bytes': 8192, 'grace_seconds': 20}");
    wire_handle early = make_for(7);
    wire_handle late = make_for(8);

    EXPECT_RESULT(write_marked(HEAD_AT(2), early, 1, (struct range){0, 4}, WRITE_STABLE), 0);
    fiber_sleep(15 * SECOND);
    EXPECT_RESULT(write_marked(HEAD_AT(2), late, 1, (struct range){0, 4}, WRITE_STABLE), 0);
    relocate(other_head(0));
    fiber_sleep(6 * SECOND);
    EXPECT_RESULT(write_marked(HEAD_AT(2), early, 1, range_of(4), 0), -EDQUOT);
    EXPECT_RESULT(write_marked(HEAD_AT(2), late, 1, range_of(4), 0), 0);
    ADMIN(HEAD_AT(1), "{'do': 'quota-set-default', 'share': 'data', 'soft_bytes': 12288}");
    EXPECT_RESULT(write_marked(HEAD_AT(2), early, 1, range_of(4), 0), 0);
}

STORY(the_quotas_that_near_a_limit_are_found_among_many_a_page_at_a_time, 1)
{
    unsigned found = 0;
    unsigned pages = 0;

    begin("'files': 10000");
    ADMIN(HEAD_AT(1), "{'do': 'quota-set-default', 'share': 'data', 'bytes': 40960}");
    for (uint32_t uid = 1; uid <= 600; uid++) {
        wire_handle file = make_for(uid);

        if (uid % 100 == 0)
            EXPECT_RESULT(
                write_marked(HEAD_AT(1), file, 1, (struct range){0, uid == 100 ? 8 : 9}, WRITE_STABLE), 0);
    }
    for (const char *next = "0-0-0"; next; pages++) {
        json_t *page = ADMIN(HEAD_AT(2), "{'do': 'quota-near', 'percent': 90, 'after': '%s'}", next);

        found += count_in(page, "quotas");
        next = text_in(page, "next");
    }
    EXPECT(found == 5 && pages == 2, "%u are found on %u pages", found, pages);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(three_heads_fill_a_quota_and_do_not_pass_it),
        cmocka_unit_test(far_from_its_limit_a_head_spends_without_asking),
        cmocka_unit_test(a_full_quota_lets_a_file_be_overwritten_and_a_deletion_makes_room_at_once),
        cmocka_unit_test(a_lost_heads_share_comes_back_with_its_eviction),
        cmocka_unit_test(a_soft_limit_may_be_passed_for_its_grace_time),
        cmocka_unit_test(users_and_groups_have_limits_on_files_and_on_what_they_are_given),
        cmocka_unit_test(a_quota_binds_a_writer_that_had_its_token_before),
        cmocka_unit_test(a_deleted_file_stays_on_its_quota_while_it_is_open_and_no_longer),
        cmocka_unit_test(the_default_binds_each_user_but_root_where_he_has_no_limit_of_his_own),
        cmocka_unit_test(under_a_soft_default_each_user_has_a_grace_time_that_outlives_the_server),
        cmocka_unit_test(the_quotas_that_near_a_limit_are_found_among_many_a_page_at_a_time),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
