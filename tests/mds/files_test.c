/* Browsing: directory totals, searching by name, and a file's versions. */
#include "tests/sim/story.h"

#include <stdio.h>

enum { DIRECTORIES = 12, NAMES = 6, FILES_MAX = 400 };

static wire_handle root;

static void begin(unsigned heads)
{
    cluster_plan(2, 2, 512, 1024 * MIB);
    root = cluster_up(heads);
}

static wire_handle make(wire_handle directory, const char *name, uint32_t type)
{
    wire_handle made;

    EXPECT_RESULT(ask_create(HEAD_AT(1), directory, name, type | 0777, &made), 0);
    return made;
}

static int resize(wire_handle file, uint64_t size)
{
    return ask_access(HEAD_AT(1), LOCAL_RESIZE, (wire_access){file, size});
}

static wire_handle make_sized(wire_handle directory, const char *name, uint64_t size)
{
    wire_handle file = make(directory, name, S_IFREG);

    EXPECT_RESULT(resize(file, size), 0);
    return file;
}

static int move(wire_handle from, const char *name, wire_handle to, const char *new_name)
{
    return ask_server(HEAD_AT(1), from,
                      (wire_arguments){CALL_RENAME, .as.naming = {(char *)name, 0, to, (char *)new_name}},
                      NULL);
}

static int link_to(wire_handle file, wire_handle directory, const char *name)
{
    return ask_server(HEAD_AT(1), file,
                      (wire_arguments){CALL_LINK, .as.naming = {"", 0, directory, (char *)name}}, NULL);
}

static void take_snapshot(const char *name)
{
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'data', 'name': '%s'}", name);
}

static json_t *show(const char *path, const char *more)
{
    return entry_in(ADMIN(HEAD_AT(1), "{'do': 'file-show', 'share': 'data', 'path': '%s'%s}", path, more),
                    "files", 0);
}

static json_t *entry_named(const json_t *answer, const char *name)
{
    for (size_t i = 0; i < count_in(answer, "files"); i++) {
        if (strcmp(text_in(entry_in(answer, "files", i), "name"), name) == 0)
            return entry_in(answer, "files", i);
    }
    world_fail("\"%s\" is not listed", name);
}

static struct machine *shadow(void)
{
    return HEAD_AT(status_of(metadata_server()).shadow.number);
}

/* ---- Totals against a walk ---- */

/* Every size is a multiple of any number of links that a file can reach. */
#define SIZE_UNIT UINT64_C(720720)

struct sum {
    uint64_t bytes;
    uint64_t files;
};

/* Adds a tree up as a client would, and holds each directory's totals against that. */
static struct sum walk(wire_handle directory, const char *path, const char *options)
{
    struct sum sum = {0};
    wire_attributes file;
    char name[16];
    char below[512];

    for (unsigned i = 0; i < NAMES + DIRECTORIES; i++) {
        snprintf(name, sizeof name, i < NAMES ? "f%u" : "d%u", i < NAMES ? i : i - NAMES);
        if (ask_lookup(HEAD_AT(1), directory, name, &file))
            continue;
        snprintf(below, sizeof below, "%s/%s", path, name);
        struct sum part =
            S_ISDIR(file.mode) ? walk(file.handle, below, options) : (struct sum){file.size / file.links, 1};

        sum = (struct sum){sum.bytes + part.bytes, sum.files + part.files};
    }
    json_t *shown = show(path, options);

    EXPECT((uint64_t)number_in(shown, "bytes") == sum.bytes &&
               (uint64_t)number_in(shown, "files") == sum.files,
           "%s has %lu bytes in %lu files: %s", path, sum.bytes, sum.files, json_dumps(shown, 0));
    return sum;
}

static void change_something(const wire_handle *directories, wire_handle *files, unsigned *file_count)
{
    wire_handle here = directories[pick(0, DIRECTORIES)];
    wire_handle there = directories[pick(0, DIRECTORIES)];
    wire_attributes file;
    char names[3][16];

    snprintf(names[0], sizeof names[0], "f%u", (unsigned)pick(0, NAMES - 1));
    snprintf(names[1], sizeof names[1], "f%u", (unsigned)pick(0, NAMES - 1));
    snprintf(names[2], sizeof names[2], "d%u", (unsigned)pick(0, DIRECTORIES - 1));
    wire_handle some = files[pick(0, *file_count - 1)];

    switch (pick(0, 6)) {
    case 0:
    case 1:
        if (*file_count < FILES_MAX &&
            !ask_create(HEAD_AT(1), here, names[0], S_IFREG | 0666, &files[*file_count]))
            resize(files[(*file_count)++], pick(0, 99) * SIZE_UNIT);
        break;
    case 2:
        resize(some, pick(0, 99) * SIZE_UNIT);
        break;
    case 3:
        if (!ask_getattr(HEAD_AT(1), some, &file) && file.links < 16)
            link_to(some, here, names[0]);
        break;
    case 4:
        ask_remove(HEAD_AT(1), here, names[0], 0);
        break;
    case 5:
        move(here, names[0], there, names[1]);
        break;
    default:
        move(here, names[2], there, names[2]);
    }
}

STORY(totals_are_what_a_walk_finds_after_any_changes, 12)
{
    wire_handle directories[DIRECTORIES + 1];
    wire_handle files[FILES_MAX];
    unsigned file_count = 1;
    char name[16];

    begin((unsigned)pick(1, 3));
    ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'undelete_seconds': %u}", one_in(2) ? 3600 : 0);
    directories[0] = root;
    for (unsigned i = 0; i < DIRECTORIES; i++) {
        snprintf(name, sizeof name, "d%u", i);
        directories[i + 1] = make(directories[pick(0, i)], name, S_IFDIR);
    }
    files[0] = make_sized(root, "f0", SIZE_UNIT);
    for (unsigned round = 0; round < 6; round++) {
        for (unsigned i = 0; i < 150; i++)
            change_something(directories, files, &file_count);
        EXPECT(walk(root, "", "").bytes, "the changes leave no data");
        if (round == 2)
            take_snapshot("then");
    }
    walk(find_path(HEAD_AT(1), root, ".snapshots/then"), "", ", 'snapshot': 'then'");
}

STORY(the_names_of_a_file_share_its_size_to_the_byte, 1)
{
    begin(2);
    wire_handle first = make(root, "first", S_IFDIR);
    wire_handle second = make(root, "second", S_IFDIR);
    wire_handle file = make_sized(first, "a", 1001);

    EXPECT_RESULT(link_to(file, second, "b"), 0);
    EXPECT_RESULT(number_in(show("", ""), "bytes"), 1001);
    EXPECT_RESULT(number_in(show("first", ""), "bytes"), 500);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), second, "b", 0), 0);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "second", NAME_DIRECTORY), 0);
    EXPECT_RESULT(number_in(show("first", ""), "bytes"), 1001);
}

STORY(totals_have_what_a_head_has_not_flushed, 1)
{
    begin(3);
    wire_handle file = make(make(root, "new", S_IFDIR), "file", S_IFREG);

    EXPECT_RESULT(write_marked(other_head(0), file, 1, (struct range){0, 5}, 0), 0);
    EXPECT_RESULT(number_in(show("new", ""), "bytes_used"), 5 * BLOCK_BYTES);
}

/* ---- Their cost ---- */

enum { MANY = 20000 };

static uint64_t bytes_read_to_show(const char *options, uint64_t files)
{
    fiber_sleep(2 * SECOND);
    struct machine *reader = shadow();
    uint64_t before = reader->bytes_read;

    EXPECT_RESULT(number_in(show("many", options), "files"), (long long)files);
    return reader->bytes_read - before;
}

STORY(totals_are_kept_up_from_what_changed_and_serve_snapshots_too, 1)
{
    begin(3);
    wire_handle many = make(root, "many", S_IFDIR);

    make_files(HEAD_AT(1), many, (struct range){0, MANY}, 0);
    uint64_t at_first = bytes_read_to_show("", MANY);

    take_snapshot("then");
    EXPECT_RESULT(ask_remove(HEAD_AT(1), many, numbered(MANY / 2), 0), 0);
    uint64_t later = bytes_read_to_show("", MANY - 1);
    uint64_t of_snapshot = bytes_read_to_show(", 'snapshot': 'then'", MANY);

    EXPECT(later < at_first / 15 && of_snapshot < at_first / 15, "it reads %lu, %lu and %lu bytes", at_first,
           later, of_snapshot);
}

STORY(a_long_count_goes_on_by_itself_and_old_totals_say_their_age, 1)
{
    const char *hurried = "{'do': 'file-show', 'share': 'data', 'patience_seconds': 0}";

    begin(3);
    wire_handle many = make(root, "many", S_IFDIR);

    make_files(HEAD_AT(1), many, (struct range){0, MANY}, 0);
    json_t *answer = ADMIN(HEAD_AT(1), "%s", hurried);

    EXPECT(json_is_true(json_object_get(answer, "counting")) &&
               json_is_null(json_object_get(entry_in(answer, "files", 0), "bytes")),
           "it has totals at once");
    fiber_sleep(100 * SECOND);
    make_sized(many, "late", 5);
    json_t *old = entry_named(ADMIN(HEAD_AT(1), "{'do': 'file-list', 'share': 'data'}"), "many");

    EXPECT(number_in(old, "files") == MANY && number_in(old, "seconds_since_counted") >= 90, "%s",
           json_dumps(old, 0));
    fiber_sleep(600 * SECOND);
    json_t *kept_up = entry_named(ADMIN(HEAD_AT(1), "{'do': 'file-list', 'share': 'data'}"), "many");

    EXPECT_RESULT(number_in(kept_up, "bytes"), 5);
}

static void show_in_background(void *files)
{
    json_t *answer = ADMIN(metadata_server(), "{'do': 'file-show', 'share': 'data'}");

    *(json_int_t *)files = number_in(entry_in(answer, "files", 0), "files");
}

STORY(a_count_outlives_its_shadow, 4)
{
    json_int_t files = 0;

    begin(3);
    make_files(HEAD_AT(1), root, (struct range){0, 5000}, 0);
    struct machine *counter = shadow();
    uint64_t before = counter->bytes_read;

    fiber_start(NULL, show_in_background, &files);
    while (counter->bytes_read < before + 10 * NODE_BYTES)
        fiber_sleep(MILLISECOND / 10);
    machine_crash(counter, true);
    while (!files)
        fiber_sleep(SECOND);
    EXPECT_RESULT(files, 5000);
}

static void make_directories(wire_handle in, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        make_sized(make(in, numbered(i), S_IFDIR), "file", 1);
}

STORY(totals_make_room_for_others_and_say_when_they_do_not_fit, 1)
{
    char options[32];

    world.totals_bytes = 128 * KIB;
    begin(2);
    make_directories(make(root, "some", S_IFDIR), 200);
    for (unsigned i = 0; i < 20; i++) {
        take_snapshot(numbered(i));
        snprintf(options, sizeof options, ", 'snapshot': '%u'", i);
        EXPECT_RESULT(number_in(show("", options), "bytes"), 200);
    }
    make_directories(make(root, "too many", S_IFDIR), 2000);
    json_t *answer = ADMIN(HEAD_AT(1), "{'do': 'file-show', 'share': 'data'}");

    EXPECT(json_is_true(json_object_get(answer, "too_large")) &&
               json_is_null(json_object_get(entry_in(answer, "files", 0), "bytes")),
           "%s", json_dumps(answer, 0));
    EXPECT_RESULT(count_in(ADMIN(HEAD_AT(1), "{'do': 'file-list', 'share': 'data'}"), "files"), 2);
    EXPECT_RESULT(number_in(show("", options), "bytes"), 200);
}

/* ---- Growth ---- */

STORY(growth_shows_against_a_snapshot_and_within_a_time, 1)
{
    const char *options = ", 'since': 'then', 'within_seconds': 60";

    begin(2);
    wire_handle calm = make(root, "calm", S_IFDIR);
    wire_handle deep = make(make(root, "busy", S_IFDIR), "deep", S_IFDIR);

    make_sized(calm, "large", 9000);
    make_sized(calm, "doomed", 50);
    make_sized(deep, "old", 100);
    take_snapshot("then");
    EXPECT_RESULT(number_in(show("", options), "bytes_changed"), 9150);
    fiber_sleep(100 * SECOND);
    EXPECT_RESULT(number_in(show("", options), "bytes_changed"), 0);
    make_sized(deep, "new", 700);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), calm, "doomed", 0), 0);
    EXPECT_RESULT(number_in(show("", options), "bytes_grown"), 650);
    json_t *listed = ADMIN(HEAD_AT(1), "{'do': 'file-list', 'share': 'data'%s}", options);

    EXPECT_RESULT(number_in(entry_named(listed, "busy"), "bytes_grown"), 700);
    EXPECT_RESULT(number_in(entry_named(listed, "busy"), "bytes_changed"), 700);
    EXPECT_RESULT(number_in(entry_named(listed, "calm"), "bytes_grown"), -50);
    EXPECT_RESULT(number_in(entry_named(listed, "calm"), "bytes_changed"), 0);
    EXPECT_RESULT(number_in(entry_named(ADMIN(HEAD_AT(1), "{'do': 'file-shares'}"), "data"), "bytes"), 9800);
    expect_refusal("{'do': 'file-show', 'share': 'data', 'within_seconds': 9999999}", "31 days");
}

/* ---- Searches and versions ---- */

/* Follows a list in pages of two, and joins one field of each entry to another. */
static const char *join(const char *request, const char *field, const char *other)
{
    struct bytes text = {0};
    const char *after = "0-0-0";

    bytes_print(&text, "%s", "");
    while (after) {
        json_t *page = ADMIN(HEAD_AT(1), "{%s, 'share': 'data', 'limit': 2, 'after': '%s'}", request, after);

        for (size_t i = 0; i < count_in(page, "files"); i++) {
            const json_t *entry = entry_in(page, "files", i);

            bytes_print(&text, "%s@%s ", text_in(entry, field),
                        text_in(entry, other) ? text_in(entry, other) : "");
        }
        after = text_in(page, "next");
    }
    return (const char *)text.data;
}

STORY(a_search_finds_names_in_any_case_and_those_that_only_snapshots_have, 1)
{
    wire_handle in[5];

    begin(2);
    for (unsigned i = 0; i < COUNT_OF(in); i++)
        in[i] = make(root, numbered(i), S_IFDIR);
    make(in[0], "Übersicht", S_IFREG);
    make(in[1],
         "U\xcc\x88"
         "BER",
         S_IFDIR);
    make(in[2], "über \xe9", S_IFREG);
    make(in[3], "drüber", S_IFREG);
    make(in[4], "hinüber", S_IFREG);
    make(in[4], "other", S_IFREG);
    take_snapshot("first");
    EXPECT_RESULT(ask_remove(HEAD_AT(1), in[3], "drüber", 0), 0);
    EXPECT_RESULT(move(in[4], "other", in[0], "Übersicht"), 0);
    take_snapshot("second");
    EXPECT_RESULT(ask_remove(HEAD_AT(1), in[4], "hinüber", 0), 0);
    EXPECT_TEXT(join("'do': 'file-search', 'text': 'über'", "path", "snapshot"),
                "0/Übersicht@ 1/U\xcc\x88"
                "BER@ 2/über \\xE9@ 4/hinüber@second 3/drüber@first ");
    EXPECT_TEXT(
        join("'do': 'file-search', 'text': 'über', 'path': '3', 'snapshot': 'first'", "path", "snapshot"),
        "3/drüber@ ");
    EXPECT_TEXT(join("'do': 'file-search', 'text': '\\\\xE9'", "path", "type"), "2/über \\xE9@file ");
    expect_refusal("{'do': 'file-search', 'share': 'data', 'text': 'a/b'}", "no slash");
}

STORY(versions_are_listed_once_each_across_replacements_and_renames, 1)
{
    begin(2);
    take_snapshot("before");
    wire_handle file = make_sized(root, "draft", 1);

    take_snapshot("drafted");
    EXPECT_RESULT(move(root, "draft", root, "plan"), 0);
    take_snapshot("monday");
    take_snapshot("tuesday");
    EXPECT_RESULT(resize(file, 2), 0);
    take_snapshot("wednesday");
    EXPECT_TEXT(join("'do': 'file-versions', 'path': 'plan'", "path", "snapshot"),
                "plan@ plan@wednesday plan@tuesday draft@drafted ");
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "plan", 0), 0);
    EXPECT_TEXT(join("'do': 'file-versions', 'path': 'plan'", "path", "snapshot"),
                "plan@wednesday plan@tuesday ");
    expect_refusal("{'do': 'file-versions', 'share': 'data', 'path': 'never'}", "No such file");
}

STORY(a_list_has_each_entry_once_across_its_pages, 1)
{
    enum { FILES = 1000 };
    bool seen[FILES] = {false};
    unsigned count = 0;

    begin(2);
    make_files(HEAD_AT(1), root, (struct range){0, FILES}, 0);
    for (const char *after = "0-0-0"; after;) {
        json_t *page =
            ADMIN(HEAD_AT(1), "{'do': 'file-list', 'share': 'data', 'limit': 300, 'after': '%s'}", after);

        for (size_t i = 0; i < count_in(page, "files"); i++, count++) {
            unsigned long number = strtoul(text_in(entry_in(page, "files", i), "name"), NULL, 10);

            EXPECT(!seen[number], "%lu is listed twice", number);
            seen[number] = true;
        }
        after = text_in(page, "next");
    }
    EXPECT_RESULT(count, FILES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(totals_are_what_a_walk_finds_after_any_changes),
        cmocka_unit_test(the_names_of_a_file_share_its_size_to_the_byte),
        cmocka_unit_test(totals_have_what_a_head_has_not_flushed),
        cmocka_unit_test(totals_are_kept_up_from_what_changed_and_serve_snapshots_too),
        cmocka_unit_test(a_long_count_goes_on_by_itself_and_old_totals_say_their_age),
        cmocka_unit_test(a_count_outlives_its_shadow),
        cmocka_unit_test(totals_make_room_for_others_and_say_when_they_do_not_fit),
        cmocka_unit_test(growth_shows_against_a_snapshot_and_within_a_time),
        cmocka_unit_test(a_search_finds_names_in_any_case_and_those_that_only_snapshots_have),
        cmocka_unit_test(versions_are_listed_once_each_across_replacements_and_renames),
        cmocka_unit_test(a_list_has_each_entry_once_across_its_pages),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
