/* What the simulator stands in for: real disks that are added, and a real archive. And sharing blocks. */
#include "fixture.h"

#include <limits.h>

static void run_in_directory(const char *command)
{
    char line[2 * PATH_MAX];

    snprintf(line, sizeof line, "cd %s && %s", daemon_directory, command);
    assert_ok(system(line));
}

static bool jobs_have_ended(void)
{
    const char *jobs;

    assert_ok(try_admin(&jobs, "{'do': 'job-list'}"));
    return !strstr(jobs, "\"ended\":null");
}

static void a_range_is_cloned_at_any_offsets_and_shares_blocks_where_they_agree(void **state)
{
    enum { SIZE = 8 * MIB + 100 };
    struct lernas_handle from = make_file(here, "from");
    const uint64_t cases[][3] = {
        {0, 0, 2 * SIZE}, {5, 5, 20000}, {BLOCK_BYTES, 70 * BLOCK_BYTES, SIZE}, {1, 2, 9000}, {0, 0, 10}};
    uint8_t *copied = malloc(SIZE + 1);
    uint8_t *expected = malloc(SIZE + 1);

    write_pattern(from, 0, SIZE, 1, LERNAS_WRITE_STABLE);
    uint64_t before = bytes_free();

    for (unsigned i = 0; i < COUNT_OF(cases); i++) {
        struct lernas_handle to = make_file(here, numbered("to", i));
        size_t length = MIN(cases[i][2], SIZE - cases[i][0]);

        write_pattern(to, 0, 30000, 2, 0);
        assert_result(lernas_clone_range(session, &from, cases[i][0], &to, cases[i][1], cases[i][2]), length);
        assert_result(lernas_read(session, &to, cases[i][1], copied, length), length);
        fill_pattern(expected, cases[i][0], length, 1);
        assert_memory_equal(copied, expected, length);
        assert_result(attributes_of(to).size, MAX(30000, cases[i][1] + length));
        assert_pattern(to, 0, MIN(cases[i][1], 30000), 2);
        if (cases[i][1] + length < 30000)
            assert_pattern(to, cases[i][1] + length, 30000 - cases[i][1] - length, 2);
    }
    assert_true(before - bytes_free() < SIZE);
    assert_result(lernas_clone_range(session, &from, 0, &from, 100, 200), -EINVAL);
    free(copied);
    free(expected);
}

static void a_file_goes_to_a_directory_and_comes_back_only_while_that_is_there(void **state)
{
    struct lernas_handle file = make_file(share_root, "cold");
    const char *reason;

    write_pattern(file, 0, 3 * MIB + 1, 1, 0);
    assert_ok(try_admin(NULL, "{'do': 'feature-enable', 'name': 'archive'}"));
    assert_result(try_admin(&reason, "{'do': 'tier-set', 'directory': '%s/archive'}", daemon_directory),
                  -EIO);
    run_in_directory("mkdir archive");
    assert_ok(try_admin(NULL, "{'do': 'tier-set', 'directory': '%s/archive'}", daemon_directory));
    assert_ok(try_admin(NULL, "{'do': 'tier-out', 'share': 'data', 'path': 'cold'}"));
    assert_eventually(jobs_have_ended());
    assert_true(attributes_of(file).offline && attributes_of(file).bytes_used == BLOCK_BYTES);
    run_in_directory("mv archive unmounted && mkdir archive");
    assert_result(lernas_read(session, &file, 0, &(char){0}, 1), -EIO);
    run_in_directory("rmdir archive && mv unmounted archive");
    assert_eventually(lernas_read(session, &file, 0, &(char){0}, 1) == 1);
    assert_pattern(file, 0, 3 * MIB + 1, 1);
}

static void an_outside_program_takes_the_directorys_place(void **state)
{
    struct lernas_handle file = make_file(share_root, "taped");

    run_in_directory("printf '%s\\n' '#!/bin/sh' 'cd $(dirname $0)' 'case $1 in put) cat >tape.$3 ;; get) "
                     "cat tape.$3 ;; delete) rm tape.$3 ;; esac' >robot && chmod +x robot");
    write_pattern(file, 0, 100000, 1, 0);
    assert_ok(try_admin(NULL, "{'do': 'feature-enable', 'name': 'archive'}"));
    assert_ok(try_admin(NULL, "{'do': 'tier-set', 'program': '%s/robot'}", daemon_directory));
    assert_ok(try_admin(NULL, "{'do': 'tier-out', 'share': 'data', 'path': 'taped'}"));
    assert_eventually(jobs_have_ended());
    run_in_directory("test -s tape.*");
    assert_pattern(file, 0, 100000, 1);
}

static void a_disk_is_replaced_by_its_path_and_one_in_use_is_refused(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    const char *answer;

    write_pattern(file, 0, 10 * MIB, 1, LERNAS_WRITE_STABLE);
    run_in_directory("truncate -s 2G disk3 hidden && truncate -s 10M disk4");
    assert_result(
        try_admin(&answer, "{'do': 'disk-add', 'path': '%s/disk2', 'force': true}", daemon_directory),
        -EBUSY);
    assert_result(try_admin(&answer, "{'do': 'disk-add', 'path': '%s/disk4'}", daemon_directory), -ENOSPC);
    for (unsigned i = 0; i < 2; i++)
        assert_result(try_admin(&answer, "{'do': 'disk-add', 'path': '%s/hidden'}", daemon_directory),
                      -ENODEV);
    assert_ok(try_admin(&answer, "{'do': 'disk-add', 'path': '%s/disk3', 'replaces': 2}", daemon_directory));
    assert_eventually(jobs_have_ended());
    stop_daemon();
    run_in_directory("rm disk2");
    resume_daemon();
    assert_pattern(file, 0, 10 * MIB, 1);
    assert_ok(try_admin(&answer, "{'do': 'volume-show'}"));
    assert_non_null(strstr(answer, "\"whole\":true"));
}

static void a_file_is_created_open_with_its_share_mode(void **state)
{
    struct lernas *smb = new_session();
    struct lernas_attributes created;

    assert_ok(lernas_serve_smb(smb));
    assert_result(lernas_create_smb(smb, NULL, &here, "new", &(struct lernas_creation){.mode = S_IFREG}, 1,
                                    "label", LERNAS_OPEN_WRITE, LERNAS_OPEN_READ, LERNAS_LEASE_NONE,
                                    &created),
                  LERNAS_LEASE_NONE);
    assert_result(lernas_share_mode(session, &created.handle, 2, NULL, LERNAS_OPEN_READ, 0,
                                    LERNAS_LOCK_TEST | LERNAS_LOCK_MANDATORY),
                  -EBUSY);
    assert_ok(lernas_close_smb(smb, &created.handle, 1));
    assert_ok(lernas_share_mode(session, &created.handle, 2, NULL, LERNAS_OPEN_READ, 0, 0));
    lernas_disconnect(smb);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_range_is_cloned_at_any_offsets_and_shares_blocks_where_they_agree),
        TEST(a_file_goes_to_a_directory_and_comes_back_only_while_that_is_there),
        TEST(an_outside_program_takes_the_directorys_place),
        TEST(a_disk_is_replaced_by_its_path_and_one_in_use_is_refused),
        TEST(a_file_is_created_open_with_its_share_mode),
    };

    return RUN_TESTS(tests);
}
