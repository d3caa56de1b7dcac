#include "fixture.h"

#include <sys/xattr.h>

#define assert_same_time(a, b) assert_true((a).tv_sec == (b).tv_sec && (a).tv_nsec == (b).tv_nsec)

static const struct timespec long_ago = {.tv_sec = 1000, .tv_nsec = 1};

static bool is_recent(struct timespec moment)
{
    return labs(time(NULL) - moment.tv_sec) < 60;
}

static void backdate(struct lernas_handle file)
{
    struct lernas_attributes values = {.accessed = long_ago, .modified = long_ago};
    assert_ok(lernas_setattr(session, NULL, &file, LERNAS_SET_ACCESSED | LERNAS_SET_MODIFIED, &values, NULL));
}

#define assert_modifies(file, action)                         \
    do {                                                      \
        backdate(file);                                       \
        action;                                               \
        assert_true(is_recent(attributes_of(file).modified)); \
    } while (0)

#define assert_changes(file, action)                      \
    do {                                                  \
        uint64_t before = attributes_of(file).change;     \
        action;                                           \
        assert_true(attributes_of(file).change > before); \
    } while (0)

static void a_new_file_is_empty_and_born_now(void **state)
{
    struct lernas_attributes new = attributes_of(make_file(here, "file"));
    assert_true(new.size == 0 && new.dos_attributes == 0);
    assert_true(is_recent(new.born) && is_recent(new.accessed) && is_recent(new.modified) &&
                is_recent(new.changed));
}

static void setattr_sets_the_fields_named_and_no_others(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    struct lernas_attributes values = {
        .mode = S_IFDIR | 0400, .uid = 4000000000, .gid = 7, .size = 99, .dos_attributes = 0x21};
    struct lernas_attributes result;
    assert_ok(
        lernas_setattr(session, NULL, &file, LERNAS_SET_UID | LERNAS_SET_DOS_ATTRIBUTES, &values, &result));
    assert_true(result.uid == 4000000000 && result.dos_attributes == 0x21);
    assert_true(result.gid == 0 && result.size == 0 && result.mode == (S_IFREG | 0644));
    assert_ok(lernas_setattr(session, NULL, &file, LERNAS_SET_MODE | LERNAS_SET_GID | LERNAS_SET_SIZE,
                             &values, NULL));
    result = attributes_of(file);
    assert_true(result.gid == 7 && result.size == 99 && result.mode == (S_IFREG | 0400));
}

static void times_keep_nanoseconds_before_1970_and_after_2106(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    struct lernas_attributes values = {
        .accessed = {-5000000000, 1}, .modified = {50000000000, 999999999}, .born = {0, 123456789}};
    uint32_t fields = LERNAS_SET_ACCESSED | LERNAS_SET_MODIFIED | LERNAS_SET_BORN;
    assert_ok(lernas_setattr(session, NULL, &file, fields, &values, NULL));
    stop_daemon();
    resume_daemon();
    struct lernas_attributes kept = attributes_of(file);
    assert_same_time(kept.accessed, values.accessed);
    assert_same_time(kept.modified, values.modified);
    assert_same_time(kept.born, values.born);
    assert_true(is_recent(kept.changed));

    assert_ok(lernas_setattr(session, NULL, &file, LERNAS_SET_ACCESSED_NOW | LERNAS_SET_MODIFIED_NOW, &values,
                             &kept));
    assert_true(is_recent(kept.accessed) && is_recent(kept.modified));
}

static void a_time_set_after_a_write_outlasts_the_writes_flush(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    write_pattern(file, 0, 100000, 1, 0);
    backdate(file);
    assert_ok(lernas_sync(session, &file));
    assert_ok(set_mode(NULL, file, 0600));
    assert_same_time(attributes_of(file).modified, long_ago);
}

static void reading_sets_an_old_access_time(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    write_pattern(file, 0, 100, 1, LERNAS_WRITE_STABLE);
    backdate(file);
    assert_pattern(file, 0, 100, 1);
    assert_eventually(is_recent(attributes_of(file).accessed));
    assert_same_time(attributes_of(file).modified, long_ago);
}

static void changing_contents_sets_the_modification_time(void **state)
{
    struct lernas_handle file, sub = make_directory(here, "sub");
    assert_modifies(here, file = make_file(here, "file"));
    assert_modifies(file, write_pattern(file, 0, 10000, 1, 0));
    assert_modifies(file, assert_ok(lernas_punch(session, &file, 0, 5000)));
    assert_modifies(file, assert_ok(set_size(NULL, file, 1)));
    assert_modifies(sub, assert_ok(lernas_link(session, NULL, &file, &sub, "link", 0)));
    assert_modifies(here, assert_ok(lernas_rename(session, NULL, &sub, "link", &here, "link", 0)));
    assert_modifies(here, assert_ok(lernas_rename(session, NULL, &here, "link", &sub, "link", 0)));
    assert_modifies(sub, assert_ok(lernas_remove(session, NULL, &sub, "link", 0)));
}

static void the_change_counter_grows_with_every_change(void **state)
{
    struct lernas_handle file;
    assert_changes(here, file = make_file(here, "file"));
    for (int i = 0; i < 3; i++)
        assert_changes(file, write_pattern(file, 0, 10000, 1, 0));
    assert_changes(file, write_pattern(file, 0, 1, 1, LERNAS_WRITE_STABLE));
    assert_changes(file, assert_ok(lernas_punch(session, &file, 0, 5000)));
    assert_changes(file, assert_ok(lernas_allocate(session, &file, 0, 20000)));
    assert_changes(file, assert_ok(set_size(NULL, file, 1)));
    assert_changes(file, assert_ok(set_mode(NULL, file, 0600)));
    assert_changes(file, assert_ok(lernas_set_xattr(session, NULL, &file, "user.a", "", 0, 0)));
    assert_changes(file, assert_ok(lernas_remove_xattr(session, NULL, &file, "user.a")));
    assert_changes(file, assert_ok(lernas_link(session, NULL, &file, &here, "link", 0)));
    assert_changes(here, assert_ok(lernas_rename(session, NULL, &here, "link", &here, "moved", 0)));
    assert_changes(file, assert_ok(lernas_remove(session, NULL, &here, "moved", 0)));
}

/* An NFS client throws its cache away whenever the counter moves. */
static void the_change_counter_stands_through_a_read_a_sync_and_a_restart(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    write_pattern(file, 0, 10000, 1, 0);
    uint64_t change = attributes_of(file).change;
    assert_pattern(file, 0, 10000, 1);
    assert_ok(lernas_sync(session, &file));
    assert_result(attributes_of(file).change, change);
    stop_daemon();
    resume_daemon();
    assert_result(attributes_of(file).change, change);
}

static void an_xattr_follows_the_conventions_of_getxattr(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    char value[8];
    assert_result(lernas_get_xattr(session, NULL, &file, "user.a", value, sizeof value), -ENODATA);
    assert_result(lernas_set_xattr(session, NULL, &file, "user.a", "x", 1, XATTR_REPLACE), -ENODATA);
    assert_ok(lernas_set_xattr(session, NULL, &file, "user.a", "x", 1, XATTR_CREATE));
    assert_result(lernas_set_xattr(session, NULL, &file, "user.a", "y", 1, XATTR_CREATE), -EEXIST);
    assert_ok(lernas_set_xattr(session, NULL, &file, "user.a", "a\0b", 3, XATTR_REPLACE));
    assert_result(lernas_get_xattr(session, NULL, &file, "user.a", NULL, 0), 3);
    assert_result(lernas_get_xattr(session, NULL, &file, "user.a", value, 2), -ERANGE);
    assert_result(lernas_get_xattr(session, NULL, &file, "user.a", value, sizeof value), 3);
    assert_memory_equal(value, "a\0b", 3);
    assert_ok(lernas_remove_xattr(session, NULL, &file, "user.a"));
    assert_result(lernas_get_xattr(session, NULL, &file, "user.a", value, sizeof value), -ENODATA);
    assert_result(lernas_remove_xattr(session, NULL, &file, "user.a"), -ENODATA);
}

static void xattrs_are_listed_by_name(void **state)
{
    char names[32];
    assert_result(lernas_list_xattrs(session, NULL, &here, names, sizeof names), 0);
    assert_ok(lernas_set_xattr(session, NULL, &here, "user.a", "", 0, 0));
    assert_ok(lernas_set_xattr(session, NULL, &here, "user.A", "1", 1, 0));
    assert_result(lernas_get_xattr(session, NULL, &here, "user.a", names, sizeof names), 0);
    assert_result(lernas_list_xattrs(session, NULL, &here, NULL, 0), 14);
    assert_result(lernas_list_xattrs(session, NULL, &here, names, 13), -ERANGE);
    assert_result(lernas_list_xattrs(session, NULL, &here, names, sizeof names), 14);
    assert_true(memmem(names, 14, "user.a", 7) && memmem(names, 14, "user.A", 7));
}

static void xattrs_past_a_limit_are_refused_and_the_rest_kept(void **state)
{
    static uint8_t value[LERNAS_XATTR_SIZE_MAX + 1], read_back[LERNAS_XATTR_SIZE_MAX];
    struct lernas_handle file = make_file(here, "file");
    fill_pattern(value, 0, sizeof value, 1);
    assert_result(lernas_set_xattr(session, NULL, &file, "user.a", value, sizeof value, 0), -E2BIG);
    for (int i = 0; i < 3; i++)
        assert_ok(lernas_set_xattr(session, NULL, &file, "user.a", value, LERNAS_XATTR_SIZE_MAX, 0));
    assert_result(lernas_set_xattr(session, NULL, &file, "user.b", value, LERNAS_XATTR_SIZE_MAX, 0), -ENOSPC);
    assert_ok(lernas_set_xattr(session, NULL, &file, "user.b", value, 60000, 0));
    kill_daemon();
    resume_daemon();
    assert_result(lernas_get_xattr(session, NULL, &file, "user.a", read_back, sizeof read_back),
                  sizeof read_back);
    assert_memory_equal(read_back, value, sizeof read_back);
    assert_ok(lernas_remove(session, NULL, &here, "file", 0));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_new_file_is_empty_and_born_now),
        TEST(setattr_sets_the_fields_named_and_no_others),
        TEST(times_keep_nanoseconds_before_1970_and_after_2106),
        TEST(a_time_set_after_a_write_outlasts_the_writes_flush),
        TEST(reading_sets_an_old_access_time),
        TEST(changing_contents_sets_the_modification_time),
        TEST(the_change_counter_grows_with_every_change),
        TEST(the_change_counter_stands_through_a_read_a_sync_and_a_restart),
        TEST(an_xattr_follows_the_conventions_of_getxattr),
        TEST(xattrs_are_listed_by_name),
        TEST(xattrs_past_a_limit_are_refused_and_the_rest_kept),
    };
    return RUN_TESTS(tests);
}
