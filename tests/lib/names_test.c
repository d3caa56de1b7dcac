#include "fixture.h"

#include <sys/sysmacros.h>

static int move(struct lernas_handle from, const char *from_name, struct lernas_handle to,
                const char *to_name)
{
    return lernas_rename(session, NULL, &from, from_name, &to, to_name, 0);
}

static void every_type_of_file_keeps_what_it_was_created_with(void **state)
{
    static const uint32_t types[] = {S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK};
    for (unsigned i = 0; i < COUNT_OF(types); i++) {
        struct lernas_creation creation = {
            .mode = types[i] | 0751,
            .dos_attributes = 0x22,
            .device = S_ISCHR(types[i]) || S_ISBLK(types[i]) ? makedev(4095, 1048575) : 0,
            .verifier = 0xfedcba9876543210 + i,
            .target = S_ISLNK(types[i]) ? "target" : NULL,
        };
        struct lernas_attributes created, found;
        struct lernas_identity maker = {.uid = creation.device ? 0 : alice.uid, .gid = STAFF};
        if (creation.device)
            assert_result(lernas_create(session, &alice, &here, "device", &creation, NULL), -EPERM);
        assert_ok(lernas_create(session, &maker, &here, numbered("f", i), &creation, &created));
        assert_ok(lernas_lookup(session, NULL, &here, numbered("f", i), &found));
        assert_same_file(found.handle, created.handle);
        assert_result(found.mode & S_IFMT, types[i]);
        assert_true(S_ISLNK(types[i]) || found.mode == creation.mode);
        assert_result(found.links, S_ISDIR(types[i]) ? 2 : 1);
        assert_true(found.uid == maker.uid && found.gid == maker.gid && !found.has_acl);
        assert_result(found.dos_attributes, creation.dos_attributes);
        assert_result(found.device, creation.device);
        assert_result(found.verifier, creation.verifier);
    }
}

static void a_taken_name_is_refused(void **state)
{
    struct lernas_handle file = make_file(here, "a"), other = make_file(here, "b");
    assert_result(try_create(NULL, here, "a", S_IFREG), -EEXIST);
    assert_result(try_create(NULL, here, "a", S_IFDIR), -EEXIST);
    assert_result(lernas_link(session, NULL, &other, &here, "a", 0), -EEXIST);
    assert_result(lernas_rename(session, NULL, &here, "b", &here, "a", LERNAS_NO_REPLACE), -EEXIST);
    assert_names(here, "a", file);
    assert_names(here, "b", other);
}

static void an_overlong_name_is_refused_by_every_call(void **state)
{
    char name[LERNAS_NAME_MAX + 2] = "", stored[LERNAS_NAME_MAX + 1];
    memset(name, 'n', LERNAS_NAME_MAX);
    struct lernas_handle file = make_file(here, name);
    assert_names(here, name, file);
    make_file(here, "short");

    name[LERNAS_NAME_MAX] = 'n';
    assert_result(try_create(NULL, here, name, S_IFREG), -ENAMETOOLONG);
    assert_result(try_lookup(here, name), -ENAMETOOLONG);
    assert_result(lernas_lookup_any_case(session, NULL, &here, name, stored, NULL), -ENAMETOOLONG);
    assert_result(lernas_link(session, NULL, &file, &here, name, 0), -ENAMETOOLONG);
    assert_result(lernas_remove(session, NULL, &here, name, 0), -ENAMETOOLONG);
    assert_result(move(here, "short", here, name), -ENAMETOOLONG);
    assert_result(move(here, name, here, "short"), -ENAMETOOLONG);
    assert_ok(try_lookup(here, "short"));
}

static void what_is_not_a_name_cannot_be_made_or_removed(void **state)
{
    static const char *const bad[] = {"", ".", "..", "a/b", "/"};
    struct lernas_handle file = make_file(here, "file"), empty = make_directory(here, "empty");
    for (unsigned i = 0; i < COUNT_OF(bad); i++) {
        assert_true(try_create(NULL, empty, bad[i], S_IFDIR) < 0);
        assert_true(lernas_link(session, NULL, &file, &empty, bad[i], 0) < 0);
        assert_true(move(here, "file", empty, bad[i]) < 0);
        assert_true(move(empty, bad[i], here, "moved") < 0);
        assert_true(lernas_remove(session, NULL, &empty, bad[i], LERNAS_DIRECTORY) < 0);
    }
    assert_ok(lernas_remove(session, NULL, &here, "empty", LERNAS_DIRECTORY));
}

static void names_are_stored_as_the_bytes_given(void **state)
{
    static const char *const names[] = {"a",        "A", "caf\xc3\xa9", "cafe\xcc\x81", "\xff\xfe",
                                        "\xff\xfd", " ", "a\nb",        "...",          "a\\b:*?"};
    struct lernas_handle files[COUNT_OF(names)];
    for (unsigned i = 0; i < COUNT_OF(names); i++)
        files[i] = make_file(here, names[i]);
    for (unsigned i = 0; i < COUNT_OF(names); i++) {
        char stored[LERNAS_NAME_MAX + 1];
        assert_names(here, names[i], files[i]);
        assert_ok(lernas_lookup_any_case(session, NULL, &here, names[i], stored, NULL));
        assert_string_equal(stored, names[i]);
    }
}

static void a_name_is_found_in_any_case_and_unicode_form(void **state)
{
    char stored[LERNAS_NAME_MAX + 1];
    struct lernas_attributes found;
    assert_result(lernas_lookup_any_case(session, NULL, &here, "CAFE\xcc\x81", stored, &found), -ENOENT);
    struct lernas_handle file = make_file(here, "Caf\xc3\xa9");
    assert_result(try_lookup(here, "CAFE\xcc\x81"), -ENOENT);
    assert_ok(lernas_lookup_any_case(session, NULL, &here, "CAFE\xcc\x81", stored, &found));
    assert_string_equal(stored, "Caf\xc3\xa9");
    assert_same_file(found.handle, file);
    assert_result(lernas_lookup_any_case(session, NULL, &here, "cafe", stored, &found), -ENOENT);
}

static void any_case_refuses_a_twin_but_lets_a_file_change_its_own_case(void **state)
{
    struct lernas_handle file = make_file(here, "a.txt"), other = make_file(here, "b");
    struct lernas_creation creation = {.mode = S_IFREG, .flags = LERNAS_ANY_CASE};
    assert_result(lernas_create(session, NULL, &here, "A.TXT", &creation, NULL), -EEXIST);
    assert_result(lernas_link(session, NULL, &other, &here, "A.TXT", LERNAS_ANY_CASE), -EEXIST);
    assert_result(lernas_rename(session, NULL, &here, "b", &here, "A.TXT", LERNAS_ANY_CASE), -EEXIST);
    assert_ok(lernas_rename(session, NULL, &here, "a.txt", &here, "A.TXT", LERNAS_ANY_CASE));
    assert_names(here, "A.TXT", file);
    assert_result(try_lookup(here, "a.txt"), -ENOENT);
}

static void dots_lead_to_the_directory_and_its_parent(void **state)
{
    assert_names(here, ".", here);
    assert_names(here, "..", share_root);
    assert_names(share_root, "..", share_root);
}

static void only_a_directory_holds_names(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    struct lernas_entry entry;
    bool end;
    assert_result(try_lookup(file, "a"), -ENOTDIR);
    assert_result(try_create(NULL, file, "a", S_IFREG), -ENOTDIR);
    assert_result(move(here, "file", file, "a"), -ENOTDIR);
    assert_result(lernas_list(session, NULL, &file, 0, &entry, 1, &end), -ENOTDIR);
}

static void a_symbolic_link_holds_a_target_up_to_the_limit(void **state)
{
    static char target[LERNAS_SYMLINK_MAX + 2], read_back[LERNAS_SYMLINK_MAX + 1];
    struct lernas_creation creation = {.mode = S_IFLNK | 0777, .target = target};
    struct lernas_attributes link;
    memset(target, '/', LERNAS_SYMLINK_MAX + 1);
    assert_result(lernas_create(session, NULL, &here, "link", &creation, &link), -ENAMETOOLONG);
    target[LERNAS_SYMLINK_MAX] = '\0';
    assert_ok(lernas_create(session, NULL, &here, "link", &creation, &link));
    assert_result(link.size, LERNAS_SYMLINK_MAX);
    assert_result(lernas_readlink(session, &link.handle, read_back), LERNAS_SYMLINK_MAX);
    assert_string_equal(read_back, target);
    assert_result(lernas_readlink(session, &here, read_back), -EINVAL);
}

static void a_file_lives_until_its_last_link_goes(void **state)
{
    struct lernas_handle file = make_file(here, "a"), sub = make_directory(here, "sub");
    struct lernas_attributes attributes;
    write_pattern(file, 0, 10000, 1, 0);
    assert_ok(lernas_link(session, NULL, &file, &sub, "b", 0));
    assert_result(attributes_of(file).links, 2);
    assert_ok(lernas_remove(session, NULL, &here, "a", 0));
    assert_result(try_lookup(here, "a"), -ENOENT);
    assert_result(attributes_of(file).links, 1);
    assert_pattern(file, 0, 10000, 1);
    assert_ok(lernas_remove(session, NULL, &sub, "b", 0));
    assert_result(lernas_getattr(session, &file, &attributes), -ESTALE);
    assert_result(lernas_link(session, NULL, &sub, &here, "again", 0), -EPERM);
}

static void a_dead_handle_never_names_a_later_file(void **state)
{
    struct lernas_handle dead = make_file(here, "a");
    struct lernas_attributes attributes;
    char byte = 0;
    assert_ok(lernas_remove(session, NULL, &here, "a", 0));
    struct lernas_handle living = make_file(here, "a");
    struct lernas_handle stale[] = {dead, living, living, living, living, {0}};
    stale[1].generation++;
    stale[2].inode += 1 << 30;
    stale[3].share += 1 << 30;
    stale[4].filesystem++;
    for (unsigned i = 0; i < COUNT_OF(stale); i++) {
        assert_result(lernas_getattr(session, &stale[i], &attributes), -ESTALE);
        assert_result(lernas_read(session, &stale[i], 0, &byte, 1), -ESTALE);
        assert_result(lernas_write(session, &stale[i], 0, &byte, 1, 0), -ESTALE);
        assert_result(lernas_open(session, NULL, &stale[i], 0), -ESTALE);
        assert_result(set_mode(NULL, stale[i], 0), -ESTALE);
    }
}

static void remove_tells_files_from_directories(void **state)
{
    struct lernas_handle sub = make_directory(here, "sub");
    make_file(sub, "file");
    assert_result(attributes_of(here).links, 3);
    assert_result(lernas_remove(session, NULL, &here, "none", 0), -ENOENT);
    assert_result(lernas_remove(session, NULL, &here, "sub", 0), -EISDIR);
    assert_result(lernas_remove(session, NULL, &here, "sub", LERNAS_DIRECTORY), -ENOTEMPTY);
    assert_result(lernas_remove(session, NULL, &sub, "file", LERNAS_DIRECTORY), -ENOTDIR);
    assert_ok(lernas_remove(session, NULL, &sub, "file", 0));
    assert_ok(lernas_remove(session, NULL, &here, "sub", LERNAS_DIRECTORY));
    assert_result(attributes_of(here).links, 2);
    assert_result(try_create(NULL, sub, "late", S_IFREG), -ESTALE);
}

static void a_removed_directory_that_is_still_open_takes_no_names(void **state)
{
    struct lernas_handle sub = make_directory(here, "sub"), file = make_file(here, "file");
    assert_ok(lernas_open(session, NULL, &sub, 0));
    assert_ok(lernas_remove(session, NULL, &here, "sub", LERNAS_DIRECTORY));
    assert_true(try_create(NULL, sub, "late", S_IFREG) < 0);
    assert_true(lernas_link(session, NULL, &file, &sub, "late", 0) < 0);
    assert_true(move(here, "file", sub, "late") < 0);
    assert_ok(lernas_close(session, &sub));
}

static void rename_replaces_its_target(void **state)
{
    struct lernas_handle new = make_file(here, "new"), old = make_file(here, "old");
    struct lernas_attributes attributes;
    write_pattern(old, 0, 10000, 1, 0);
    assert_ok(move(here, "new", here, "old"));
    assert_names(here, "old", new);
    assert_result(try_lookup(here, "new"), -ENOENT);
    assert_result(lernas_getattr(session, &old, &attributes), -ESTALE);
    assert_result(move(here, "new", here, "old"), -ENOENT);
}

static void rename_between_two_names_of_one_file_does_nothing(void **state)
{
    struct lernas_handle file = make_file(here, "a");
    assert_ok(lernas_link(session, NULL, &file, &here, "b", 0));
    assert_ok(move(here, "a", here, "a"));
    assert_ok(move(here, "a", here, "b"));
    assert_names(here, "a", file);
    assert_names(here, "b", file);
    assert_result(attributes_of(file).links, 2);
}

static void a_directory_replaces_only_an_empty_directory(void **state)
{
    struct lernas_handle moving = make_directory(here, "moving");
    make_file(make_directory(here, "full"), "file");
    make_directory(here, "empty");
    make_file(here, "file");
    assert_result(move(here, "moving", here, "file"), -ENOTDIR);
    assert_result(move(here, "file", here, "empty"), -EISDIR);
    assert_result(move(here, "moving", here, "full"), -ENOTEMPTY);
    assert_ok(move(here, "moving", here, "empty"));
    assert_names(here, "empty", moving);
    assert_result(attributes_of(here).links, 4);
}

static void a_moved_directory_has_a_new_parent_and_never_lies_under_itself(void **state)
{
    struct lernas_handle a = make_directory(here, "a"), b = make_directory(a, "b"),
                         c = make_directory(b, "c");
    assert_names(c, "..", b);
    assert_result(move(here, "a", a, "loop"), -EINVAL);
    assert_result(move(here, "a", c, "loop"), -EINVAL);
    assert_ok(move(b, "c", here, "c"));
    assert_names(c, "..", here);
    assert_result(attributes_of(b).links, 2);
    assert_result(attributes_of(here).links, 4);
    assert_ok(move(here, "a", c, "a"));
}

static void a_file_takes_links_up_to_the_limit(void **state)
{
    struct lernas_handle file = make_file(here, "link0");
    for (unsigned i = 1; i < LERNAS_LINK_MAX; i++)
        assert_ok(lernas_link(session, NULL, &file, &here, numbered("link", i), 0));
    assert_result(lernas_link(session, NULL, &file, &here, "one-more", 0), -EMLINK);
    assert_result(attributes_of(file).links, LERNAS_LINK_MAX);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(every_type_of_file_keeps_what_it_was_created_with),
        TEST(a_taken_name_is_refused),
        TEST(an_overlong_name_is_refused_by_every_call),
        TEST(what_is_not_a_name_cannot_be_made_or_removed),
        TEST(names_are_stored_as_the_bytes_given),
        TEST(a_name_is_found_in_any_case_and_unicode_form),
        TEST(any_case_refuses_a_twin_but_lets_a_file_change_its_own_case),
        TEST(dots_lead_to_the_directory_and_its_parent),
        TEST(only_a_directory_holds_names),
        TEST(a_symbolic_link_holds_a_target_up_to_the_limit),
        TEST(a_file_lives_until_its_last_link_goes),
        TEST(a_dead_handle_never_names_a_later_file),
        TEST(remove_tells_files_from_directories),
        TEST(a_removed_directory_that_is_still_open_takes_no_names),
        TEST(rename_replaces_its_target),
        TEST(rename_between_two_names_of_one_file_does_nothing),
        TEST(a_directory_replaces_only_an_empty_directory),
        TEST(a_moved_directory_has_a_new_parent_and_never_lies_under_itself),
    };
    const struct CMUnitTest long_tests[] = {TEST(a_file_takes_links_up_to_the_limit)};
    return RUN_TESTS(tests) || (getenv("LERNAS_TEST_FULL") && RUN_TESTS(long_tests));
}
