#include "fixture.h"

#include <sys/resource.h>

static const struct lernas_lock whole_file = {.kind = LERNAS_LOCK_EXCLUSIVE};

static bool is_gone(struct lernas_handle file)
{
    struct lernas_attributes attributes;
    return lernas_getattr(session, &file, &attributes) == -ESTALE;
}

static void the_socket_comes_from_the_argument_or_else_the_environment(void **state)
{
    struct lernas *other;
    setenv("LERNAS_SOCKET", socket_path, 1);
    assert_result(lernas_connect("/dev/null/none", &other), -ENOTDIR);
    assert_ok(lernas_connect(NULL, &other));
    assert_ok(lernas_lookup(other, NULL, &here, ".", NULL));
    lernas_disconnect(other);
}

static void an_unlinked_file_stays_until_its_last_close(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    struct lernas *other = new_session();
    write_pattern(file, 0, 50000, 1, 0);
    assert_ok(lernas_open(other, NULL, &file, LERNAS_OPEN_READ));
    assert_ok(lernas_open(other, NULL, &file, LERNAS_OPEN_WRITE));
    assert_ok(lernas_remove(session, NULL, &here, "file", 0));
    assert_ok(lernas_close(other, &file));

    assert_result(try_lookup(here, "file"), -ENOENT);
    assert_result(attributes_of(file).links, 0);
    write_pattern(file, 50000, 50000, 1, LERNAS_WRITE_STABLE);
    assert_pattern(file, 0, 100000, 1);
    assert_ok(lernas_close(other, &file));
    assert_eventually(is_gone(file));
    lernas_disconnect(other);
}

static void an_open_file_outlives_being_renamed_over(void **state)
{
    struct lernas_handle old = make_file(here, "old");
    write_pattern(old, 0, 50000, 1, 0);
    assert_ok(lernas_open(session, NULL, &old, LERNAS_OPEN_READ));
    make_file(here, "new");
    assert_ok(lernas_rename(session, NULL, &here, "new", &here, "old", 0));
    assert_pattern(old, 0, 50000, 1);
}

static void hold_everything_and_write(struct lernas_handle file)
{
    static uint8_t data[MIB];
    assert_ok(lernas_open(session, NULL, &file, LERNAS_OPEN_WRITE));
    assert_eventually(lernas_lock(session, &file, &whole_file, 0, NULL) == 0);
    child_ready();
    for (unsigned i = 0; i < 100000; i++) {
        memset(data, i, sizeof data);
        assert_result(lernas_write(session, &file, 0, data, sizeof data, i % 2 ? LERNAS_WRITE_STABLE : 0),
                      sizeof data);
        assert_result(lernas_read(session, &file, 0, data, sizeof data), sizeof data);
    }
}

static void a_client_killed_in_mid_write_leaves_nothing_stuck_or_torn(void **state)
{
    static uint8_t data[MIB];
    struct lernas_handle file = make_file(here, "file");
    assert_ok(set_size(NULL, file, sizeof data));
    for (unsigned round = 0; round < 40; round++) {
        pid_t child = start_child(hold_everything_and_write, file);
        usleep(round * 300);
        kill_child(child);
        assert_result(lernas_read(session, &file, 0, data, sizeof data), sizeof data);
        assert_true(memcmp(data, data + 1, sizeof data - 1) == 0);
    }
    assert_eventually(lernas_lock(session, &file, &whole_file, LERNAS_LOCK_TEST, NULL) == 0);
    write_pattern(file, 0, sizeof data, 1, LERNAS_WRITE_STABLE);
    assert_pattern(file, 0, sizeof data, 1);
    assert_ok(lernas_remove(session, NULL, &here, "file", 0));
    assert_eventually(is_gone(file));
}

static bool read_everything(struct lernas_handle file)
{
    static uint8_t data[3 * BLOCK_BYTES];
    struct lernas_attributes attributes;
    return lernas_getattr(session, &file, &attributes) == 0 && try_lookup(here, "file") == 0 &&
           lernas_read(session, &file, 100, data, sizeof data) == sizeof data;
}

/* A call that asks lernasd sleeps until the answer, and the kernel counts that. */
static void cached_attributes_names_and_data_are_read_without_asking_the_daemon(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    struct rusage before, after;
    write_pattern(file, 0, 100000, 1, LERNAS_WRITE_STABLE);
    assert_true(read_everything(file));
    getrusage(RUSAGE_THREAD, &before);
    for (unsigned i = 0; i < 10000; i++)
        assert_true(read_everything(file));
    getrusage(RUSAGE_THREAD, &after);
    assert_in_range(after.ru_nvcsw - before.ru_nvcsw, 0, 100);
}

static void a_dead_daemon_is_noticed_and_nothing_is_served_from_its_cache(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    struct lernas_attributes attributes;
    char byte;
    write_pattern(file, 0, 10, 1, 0);
    kill_daemon();
    assert_result(lernas_write(session, &file, 0, "x", 1, 0), -ENOTCONN);
    assert_result(lernas_sync(session, &file), -ENOTCONN);
    assert_result(lernas_getattr(session, &file, &attributes), -ENOTCONN);
    assert_result(lernas_read(session, &file, 0, &byte, 1), -ENOTCONN);
    resume_daemon();
}

static void a_crash_keeps_every_name_and_every_stable_write(void **state)
{
    struct lernas_handle stable = make_file(here, "stable"), synced = make_file(here, "before");
    struct lernas_handle orphan = make_file(here, "orphan");
    write_pattern(orphan, 0, 100000, 3, LERNAS_WRITE_STABLE);
    assert_ok(lernas_open(session, NULL, &orphan, 0));
    write_pattern(stable, 0, 100000, 1, LERNAS_WRITE_STABLE);
    write_pattern(synced, 0, 5 * MIB, 2, 0);
    assert_ok(lernas_sync(session, &synced));
    assert_ok(lernas_remove(session, NULL, &here, "orphan", 0));
    assert_ok(lernas_rename(session, NULL, &here, "before", &here, "after", 0));
    kill_daemon();
    resume_daemon();
    assert_names(here, "after", synced);
    assert_result(try_lookup(here, "before"), -ENOENT);
    assert_result(try_lookup(here, "orphan"), -ENOENT);
    assert_pattern(stable, 0, 100000, 1);
    assert_pattern(synced, 0, 5 * MIB, 2);
}

static void shares_are_separate_trees(void **state)
{
    struct lernas_handle root, file = make_file(here, "file");
    assert_result(lernas_root(session, "none", "data", &root), -ENOENT);
    assert_result(lernas_root(session, "main", "other", &root), -ENOENT);
    assert_ok(lernas_share_create(session, "main", "other", 0750));
    assert_result(lernas_share_create(session, "main", "other", 0750), -EEXIST);
    assert_ok(lernas_root(session, "main", "other", &root));
    assert_true(attributes_of(root).mode == (S_IFDIR | 0750) && attributes_of(root).uid == 0);
    assert_result(lernas_link(session, NULL, &file, &root, "file", 0), -EXDEV);
    assert_result(lernas_rename(session, NULL, &here, "file", &root, "file", 0), -EXDEV);
}

static void a_deleted_share_takes_its_handles_with_it(void **state)
{
    struct lernas_handle root;
    assert_ok(lernas_share_create(session, "main", "brief", 0777));
    assert_ok(lernas_root(session, "main", "brief", &root));
    struct lernas_handle file = make_file(root, "file");
    write_pattern(file, 0, MIB, 1, 0);
    assert_ok(lernas_share_delete(session, "main", "brief"));
    assert_result(lernas_share_delete(session, "main", "brief"), -ENOENT);
    assert_ok(lernas_share_create(session, "main", "brief", 0777));
    assert_true(is_gone(file) && is_gone(root));
    assert_ok(lernas_root(session, "main", "brief", &root));
    assert_result(try_lookup(root, "file"), -ENOENT);
}

static void status_names_the_filesystem_and_its_server(void **state)
{
    char *json, reason[LERNAS_REASON_MAX] = "";
    assert_ok(lernas_reload(session, reason));
    assert_ok(lernas_status(session, &json));
    assert_true(strstr(json, "\"main\"") && strstr(json, "\"metadata_server\""));
    free(json);
}

static void relocating_to_a_head_that_is_not_there_is_refused_with_a_reason(void **state)
{
    char reason[LERNAS_REASON_MAX] = "";
    assert_true(lernas_relocate(session, "main", 9, reason) < 0);
    assert_non_null(strstr(reason, "9"));
    assert_true(lernas_relocate(session, "none", 1, reason) < 0);
    assert_non_null(strstr(reason, "none"));
    make_file(here, "still-served");
}

static void a_volume_overwrites_a_used_disk_only_by_force(void **state)
{
    char path[256], command[1024], reason[LERNAS_REASON_MAX] = "";
    uint64_t filesystem = 0;
    snprintf(path, sizeof path, "%s/used", daemon_directory);
    snprintf(command, sizeof command, "truncate -s 1G %s && chmod 600 %s && mkswap --quiet %s 2>/dev/null",
             path, path, path);
    assert_ok(system(command));
    struct lernas_volume_plan plan = {
        .name = "second", .disks = (const char *[]){path}, .disk_count = 1, .copies = 1};
    assert_true(lernas_volume_create(session, &plan, &filesystem, reason) < 0);
    assert_true(strstr(reason, path) && strstr(reason, "swap"));
    plan.force = true;
    assert_ok(lernas_volume_create(session, &plan, &filesystem, reason));
    assert_true(filesystem != 0 && filesystem != here.filesystem);
    plan.force = false;
    assert_true(lernas_volume_create(session, &plan, &filesystem, reason) < 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_socket_comes_from_the_argument_or_else_the_environment),
        TEST(an_unlinked_file_stays_until_its_last_close),
        TEST(an_open_file_outlives_being_renamed_over),
        TEST(a_client_killed_in_mid_write_leaves_nothing_stuck_or_torn),
        TEST(cached_attributes_names_and_data_are_read_without_asking_the_daemon),
        TEST(a_dead_daemon_is_noticed_and_nothing_is_served_from_its_cache),
        TEST(a_crash_keeps_every_name_and_every_stable_write),
        TEST(shares_are_separate_trees),
        TEST(a_deleted_share_takes_its_handles_with_it),
        TEST(status_names_the_filesystem_and_its_server),
        TEST(relocating_to_a_head_that_is_not_there_is_refused_with_a_reason),
        TEST(a_volume_overwrites_a_used_disk_only_by_force),
    };
    return RUN_TESTS(tests);
}
