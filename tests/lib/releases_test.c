/* The two promises: what a release has stored opens whole, and a program that was built against it still
 * runs.
 *
 * formats/ has a filesystem of each format version, as its lernasd left it when it was killed. `releases_test
 * FILE` makes one with this version. None is ever made anew, and symbols.txt stays as it was released:
 * new-symbols.txt has what came since.
 */
#include "fixture.h"

#include <glob.h>
#include <limits.h>
#include <sys/sysmacros.h>

enum { LARGE_BYTES = 300000, FAR = 1 << 30, NAMES = 300 };

static const struct lernas_acl acl = {
    .count = 2,
    .entries = {{LERNAS_ACE_ALLOW, 0, LERNAS_READ_DATA, 1003},
                {LERNAS_ACE_ALLOW, LERNAS_ACE_SPECIAL, LERNAS_READ_DATA, LERNAS_WHO_OWNER}}};
static const char *new_sample;

static void run_with_directory(const char *format, const char *other)
{
    char line[2 * PATH_MAX];

    snprintf(line, sizeof line, format, daemon_directory, other);
    assert_ok(system(line));
}

static struct lernas_attributes find(const char *path)
{
    struct lernas_attributes found = {.handle = share_root};
    char copy[PATH_MAX];

    snprintf(copy, sizeof copy, "%s", path);
    for (char *rest = copy; rest;)
        assert_ok(lernas_lookup(session, NULL, &found.handle, strsep(&rest, "/"), &found));
    return found;
}

static void assert_answer(const char *request, const char *words)
{
    const char *answer;

    assert_ok(try_admin(&answer, "%s", request));
    assert_non_null(strstr(answer, words));
}

static void make_files(void)
{
    struct lernas_handle directory = make_directory(share_root, "directory");
    struct lernas_handle file = create_as(&alice, share_root, "large", S_IFREG | 0640);
    struct lernas_handle streams;

    write_pattern(file, 0, LARGE_BYTES, 1, 0);
    write_pattern(file, FAR, 10, 1, 0);
    assert_ok(lernas_link(session, NULL, &file, &directory, "link", 0));
    assert_ok(lernas_set_xattr(session, NULL, &file, "user.colour", "green", 5, 0));
    assert_ok(lernas_streams(session, &file, true, &streams));
    write_pattern(make_file(streams, "stream"), 0, 5000, 2, 0);
    file = make_file(share_root, "Straße ÆØÅ");
    write_pattern(file, 0, 100, 3, 0);
    assert_ok(lernas_set_acl(session, NULL, &file, &acl));
    assert_ok(lernas_setattr(session, NULL, &file, LERNAS_SET_MODIFIED,
                             &(struct lernas_attributes){.modified = {1000000000, 5}}, NULL));
    assert_ok(lernas_create(session, NULL, &share_root, "symlink",
                            &(struct lernas_creation){.mode = S_IFLNK, .target = "large"}, NULL));
    assert_ok(lernas_create(session, NULL, &share_root, "device",
                            &(struct lernas_creation){.mode = S_IFCHR, .device = makedev(1, 3)}, NULL));
    for (unsigned i = 0; i < NAMES; i++)
        make_file(directory, numbered("name", i));
    write_pattern(make_file(share_root, "deleted"), 0, 9000, 4, 0);
    write_pattern(make_file(share_root, "offline"), 0, 9000, 5, 0);
}

static void make_sample(void **state)
{
    make_files();
    run_with_directory("mkdir %s/archive", NULL);
    assert_ok(try_admin(NULL, "{'do': 'feature-enable', 'name': 'archive'}"));
    assert_ok(try_admin(NULL, "{'do': 'tier-set', 'directory': '%s/archive'}", daemon_directory));
    assert_ok(try_admin(NULL, "{'do': 'tier-out', 'share': 'data', 'path': 'offline'}"));
    assert_eventually(find("offline").offline);
    assert_ok(try_admin(NULL, "{'do': 'share-set', 'share': 'data', 'undelete_seconds': 9000000000}"));
    assert_ok(try_admin(NULL, "{'do': 'quota-set', 'share': 'data', 'user': 1001, 'bytes': 12345678}"));
    assert_ok(try_admin(NULL, "{'do': 'snapshot-create', 'share': 'data', 'name': 'then'}"));
    assert_ok(lernas_remove(session, NULL, &share_root, "deleted", 0));
    write_pattern(find("large").handle, 0, BLOCK_BYTES, 6, LERNAS_WRITE_STABLE);
    kill_daemon();
    run_with_directory("tar -C %s --sparse --hole-detection=raw --owner=0 --group=0 --numeric-owner -cJf %s "
                       "id incarnation rosters disk1 disk2 archive",
                       new_sample);
    resume_daemon();
}

static void expect_files(void)
{
    struct lernas_attributes file = find("large");
    struct lernas_handle streams;
    struct lernas_acl found;
    char text[LERNAS_SYMLINK_MAX + 1];

    assert_true(file.size == FAR + 10 && file.links == 2 && file.uid == alice.uid &&
                file.mode == (S_IFREG | 0640));
    assert_result(find("directory/link").handle.inode, file.handle.inode);
    assert_pattern(file.handle, 0, BLOCK_BYTES, 6);
    assert_pattern(file.handle, BLOCK_BYTES, LARGE_BYTES - BLOCK_BYTES, 1);
    assert_pattern(file.handle, LARGE_BYTES, 100000, 0);
    assert_pattern(file.handle, FAR, 10, 1);
    assert_result(lernas_get_xattr(session, NULL, &file.handle, "user.colour", text, sizeof text), 5);
    assert_ok(lernas_streams(session, &file.handle, false, &streams));
    assert_ok(lernas_lookup(session, NULL, &streams, "stream", &file));
    assert_pattern(file.handle, 0, 5000, 2);
    assert_ok(lernas_lookup_any_case(session, NULL, &share_root, "STRAßE æøå", text, &file));
    assert_true(file.modified.tv_sec == 1000000000 && file.modified.tv_nsec == 5);
    assert_pattern(file.handle, 0, 100, 3);
    assert_ok(lernas_get_acl(session, &file.handle, &found));
    assert_memory_equal(found.entries, acl.entries, acl.count * sizeof *acl.entries);
    file = find("symlink");
    assert_result(lernas_readlink(session, &file.handle, text), 5);
    assert_result(find("device").device, makedev(1, 3));
    for (unsigned i = 0; i < NAMES; i++)
        find(numbered("directory/name", i));
}

static void expect_services(void)
{
    assert_pattern(find(".snapshots/then/large").handle, 0, LARGE_BYTES, 1);
    assert_pattern(find(".snapshots/then/deleted").handle, 0, 9000, 4);
    assert_answer("{'do': 'undelete-list', 'share': 'data'}", "\"path\":\"deleted\"");
    assert_answer("{'do': 'quota-list', 'share': 'data'}", "\"bytes\":12345678");
    assert_answer("{'do': 'job-list'}", "\"kind\":\"tier\"");
    assert_true(find("offline").offline);
    assert_ok(try_admin(NULL, "{'do': 'tier-set', 'directory': '%s/archive'}", daemon_directory));
    assert_pattern(find("offline").handle, 0, 9000, 5);
}

static void open_sample(const char *path)
{
    stop_daemon();
    run_with_directory("cd %s && rm -rf disk* archive", NULL);
    run_with_directory("tar -C %s -xf %s", path);
    resume_daemon();
    assert_ok(lernas_root(session, "main", "data", &share_root));
}

static void a_filesystem_of_every_format_version_opens_whole(void **state)
{
    glob_t samples;

    assert_ok(glob("tests/lib/formats/*.tar.xz", 0, NULL, &samples));
    for (size_t i = 0; i < samples.gl_pathc; i++) {
        open_sample(samples.gl_pathv[i]);
        expect_files();
        expect_services();
        write_pattern(make_file(share_root, "new"), 0, LARGE_BYTES, 7, LERNAS_WRITE_STABLE);
        assert_ok(lernas_check(session, "main", NULL));
    }
    globfree(&samples);
}

static bool conversion_is_done(void)
{
    const char *jobs;

    assert_ok(try_admin(&jobs, "{'do': 'job-list'}"));
    return strstr(jobs, "\"kind\":\"convert\",\"subject\":\"pool\",\"state\":\"done\"");
}

/* The restart leaves nothing in a cache: all is read from what the conversion wrote. */
static void the_filesystem_of_format_1_is_whole_after_its_conversion(void **state)
{
    open_sample("tests/lib/formats/1.tar.xz");
    expect_files();
    assert_answer("{'do': 'feature-list'}", "\"format-2\",\"enabled\":false");
    assert_ok(try_admin(NULL, "{'do': 'feature-enable', 'name': 'format-2'}"));
    assert_eventually(conversion_is_done());
    assert_ok(lernas_check(session, "main", NULL));
    kill_daemon();
    resume_daemon();
    assert_answer("{'do': 'feature-list'}", "\"format-2\",\"enabled\":true");
    expect_files();
    expect_services();
    write_pattern(make_file(share_root, "new"), 0, LARGE_BYTES, 7, LERNAS_WRITE_STABLE);
    assert_pattern(find("new").handle, 0, LARGE_BYTES, 7);
}

static void the_library_exports_the_symbols_that_are_listed_and_no_others(void **state)
{
    assert_ok(system("bash -c 'diff <(sort tests/lib/*symbols.txt) "
                     "<(nm --dynamic --defined-only --just-symbols build/lib/liblernas.so | sort)'"));
}

static void the_structures_that_programs_allocate_keep_their_sizes(void **state)
{
    const size_t sizes[][2] = {
        {sizeof(struct lernas_handle), 32},      {sizeof(struct lernas_identity), 24},
        {sizeof(struct lernas_attributes), 160}, {sizeof(struct lernas_space), 32},
        {sizeof(struct lernas_acl), 16392},      {sizeof(struct lernas_creation), 40},
        {sizeof(struct lernas_entry), 424},      {sizeof(struct lernas_lock), 40},
        {sizeof(struct lernas_event), 4160},     {sizeof(struct lernas_volume_plan), 40},
    };

    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        assert_int_equal(sizes[i][0], sizes[i][1]);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest making[] = {TEST(make_sample)};
    const struct CMUnitTest tests[] = {
        TEST(the_library_exports_the_symbols_that_are_listed_and_no_others),
        TEST(the_structures_that_programs_allocate_keep_their_sizes),
        TEST(a_filesystem_of_every_format_version_opens_whole),
        TEST(the_filesystem_of_format_1_is_whole_after_its_conversion),
    };

    new_sample = count > 1 ? arguments[1] : NULL;
    setenv("DISK_SIZE", "256M", 1);
    return new_sample ? RUN_TESTS(making) : RUN_TESTS(tests);
}
