#include "fixture.h"

#include <isa-l/crc64.h>
#include <utf8proc.h>

#include "common/long_name.h"

typedef char long_name[2 * LERNAS_LONG_NAME_MAX];

static const struct lernas_creation regular = {.mode = S_IFREG | 0644, .flags = LERNAS_ANY_CASE};

/* It lasts for a few calls. */
static const char *repeated(const char *piece, unsigned count, const char *end)
{
    static long_name names[16];
    static unsigned turn;
    char *name = names[turn++ % COUNT_OF(names)], *next = name;

    while (count--)
        next = stpcpy(next, piece);
    strcpy(next, end);
    return name;
}

static const char *entry_of(const char *name)
{
    char entry[LERNAS_NAME_MAX + 1];

    assert_ok(lernas_short_name(name, entry));
    return repeated("", 0, entry);
}

static struct lernas_handle make(struct lernas_handle directory, const char *name, uint32_t type)
{
    struct lernas_attributes made;

    assert_ok(lernas_create_long(session, &alice, &directory, name,
                                 &(struct lernas_creation){type | 0755, LERNAS_ANY_CASE}, &made));
    return made.handle;
}

/* By a listing, which mends nothing. */
static void assert_only_name(struct lernas_handle directory, const char *name)
{
    struct lernas_entry entries[2];
    long_name listed;

    assert_result(lernas_list(session, NULL, &directory, 0, entries, COUNT_OF(entries), NULL), 1);
    assert_ok(lernas_long_name(session, &entries->attributes.handle, entries->name, listed));
    assert_string_equal(listed, name);
}

static void assert_found_as(const char *typed, const char *stored)
{
    long_name found;

    assert_ok(lernas_lookup_long(session, &alice, &here, typed, found, NULL));
    assert_string_equal(found, stored);
}

static long names_kept(struct lernas_handle file)
{
    return lernas_list_xattrs(session, NULL, &file, NULL, 0) / LONG_NAME_XATTR_BYTES;
}

static int rename_here(const char *from, const char *to)
{
    return lernas_rename_long(session, &alice, &here, from, &here, to, LERNAS_NO_REPLACE | LERNAS_ANY_CASE);
}

static void a_name_has_255_characters_in_any_script_and_no_more(void **state)
{
    static const char *const characters[] = {"a", "é", "я", "日", "한", "ᾂ", "😀", "\U0001d160"};

    for (size_t i = 0; i < COUNT_OF(characters); i++) {
        const char *name = repeated(characters[i], 255, ""), *longer = repeated(characters[i], 256, "");
        struct lernas_handle file = make(here, name, S_IFREG);

        assert_result(lernas_create_long(session, NULL, &here, longer, &regular, NULL), -ENAMETOOLONG);
        assert_result(lernas_lookup_long(session, NULL, &here, longer, NULL, NULL), -ENAMETOOLONG);
        assert_result(lernas_link_long(session, NULL, &file, &here, longer, 0), -ENAMETOOLONG);
        assert_result(rename_here(name, longer), -ENAMETOOLONG);
        assert_only_name(here, name);
        assert_names(here, entry_of(name), file);
        assert_ok(lernas_remove(session, &alice, &here, entry_of(name), 0));
    }
    assert_result(lernas_create_long(session, NULL, &here, repeated("é", 200, "\xff"), &regular, NULL),
                  -ENAMETOOLONG);
    assert_result(
        lernas_create_long(session, NULL, &here, repeated("é", 200, "/and more than that"), &regular, NULL),
        -EINVAL);
}

static void a_long_name_is_found_and_taken_in_any_case_and_form(void **state)
{
    const char *name = repeated("Ёж", 80, ".Docx");

    make(here, name, S_IFREG);
    assert_found_as(repeated("ёЖ", 80, ".dOCX"), name);
    assert_found_as(repeated("е\u0308ж", 80, ".docx"), name);
    assert_found_as(entry_of(name), name);
    assert_result(lernas_create_long(session, NULL, &here, repeated("ЁЖ", 80, ".docx"), &regular, NULL),
                  -EEXIST);
    assert_result(lernas_lookup_long(session, NULL, &here, repeated("Ёж", 79, "Ёз.Docx"), NULL, NULL),
                  -ENOENT);
}

static void a_name_that_is_long_in_only_one_case_or_form_is_found_by_the_other(void **state)
{
    static const char *const pairs[][2] = {{"é", "e\u0301"}, {"Ⱥ", "ⱥ"}, {"가a", "\u1100\u1161A"}};
    static const unsigned counts[] = {100, 100, 60};

    for (size_t i = 0; i < 2 * COUNT_OF(pairs); i++) {
        const char *name = repeated(pairs[i / 2][i % 2], counts[i / 2], "");

        make(here, name, S_IFREG);
        assert_found_as(repeated(pairs[i / 2][!(i % 2)], counts[i / 2], ""), name);
        assert_ok(lernas_remove(session, NULL, &here, entry_of(name), 0));
    }
}

static void a_rename_leaves_the_file_its_new_name_alone(void **state)
{
    const char *first = repeated("я", 200, "a"), *second = repeated("я", 200, "A");
    const char *taken = repeated("ю", 200, "");
    struct lernas_handle file = make(here, first, S_IFREG), other = make_directory(here, "other");

    assert_ok(rename_here(first, second));
    make(here, taken, S_IFREG);
    assert_result(rename_here(second, taken), -EEXIST);
    assert_ok(lernas_rename_long(session, NULL, &here, second, &other, second, 0));
    assert_only_name(other, second);
    assert_result(names_kept(file), 1);
    assert_ok(lernas_rename_long(session, NULL, &other, second, &other, "short", 0));
    assert_result(names_kept(file), 0);
}

static void each_link_has_its_own_spelling(void **state)
{
    const char *lower = repeated("я", 200, "a"), *upper = repeated("я", 200, "A");
    struct lernas_handle one = make_directory(here, "one"), two = make_directory(here, "two");
    struct lernas_handle file = make(here, lower, S_IFREG);

    assert_ok(lernas_link_long(session, NULL, &file, &one, lower, 0));
    assert_ok(lernas_link_long(session, NULL, &file, &two, upper, 0));
    assert_ok(rename_here(lower, "short"));
    kill_daemon();
    resume_daemon();
    assert_only_name(one, lower);
    assert_only_name(two, upper);
}

static void a_file_with_no_room_for_another_name_keeps_the_one_that_it_has(void **state)
{
    static const char filling[LERNAS_XATTR_SIZE_MAX - 500];
    const char *name = repeated("я", 200, "");
    struct lernas_handle file = make(here, name, S_IFREG);

    assert_ok(lernas_set_xattr(session, NULL, &file, "user.a", filling, sizeof filling, 0));
    assert_ok(lernas_set_xattr(session, NULL, &file, "user.b", filling, sizeof filling, 0));
    assert_result(rename_here(name, repeated("日", 255, "")), -ENOSPC);
    assert_only_name(here, name);
}

static void a_create_that_was_cut_short_is_finished_by_the_next_lookup(void **state)
{
    const char *name = repeated("я", 200, "");

    make_file(here, entry_of(name));
    assert_only_name(here, entry_of(name));
    assert_found_as(name, name);
    assert_only_name(here, name);
}

static void a_kept_name_counts_only_for_its_own_entry(void **state)
{
    const char *name = repeated("я", 200, ""), *renamed = repeated(entry_of(name), 1, ".old");
    struct lernas_handle file = make(here, name, S_IFREG);

    assert_result(lernas_list_xattrs(session, &alice, &file, NULL, 0), 0);
    assert_ok(lernas_rename(session, NULL, &here, entry_of(name), &here, renamed, 0));
    assert_only_name(here, renamed);
}

static void a_path_is_told_in_long_names_or_not_at_all(void **state)
{
    const char *folder = repeated("日", 255, ""), *name = repeated("я", 255, "");
    struct lernas_handle inner = make_directory(make(here, folder, S_IFDIR), "inner");
    char entries[1024], expected[2048], path[2048];

    make(inner, name, S_IFREG);
    snprintf(entries, sizeof entries, "%s/inner/%s", entry_of(folder), entry_of(name));
    snprintf(expected, sizeof expected, "%s/inner/%s", folder, name);
    for (int removed = 0; removed < 2; removed++) {
        assert_ok(lernas_long_path(session, &here, entries, path, sizeof path));
        assert_string_equal(path, expected);
        lernas_remove(session, NULL, &inner, entry_of(name), 0);
    }
    assert_result(lernas_long_path(session, &here, entries, path, strlen(expected)), -ERANGE);
    assert_result(lernas_long_path(session, &here, entry_of(repeated("ы", 255, "")), path, sizeof path),
                  -ENOENT);
}

/* Volumes and backups hold short forms. If this fails, long names no longer find their files. */
static void short_forms_are_those_of_every_release(void **state)
{
    uint64_t sum = 0;
    char name[LERNAS_LONG_NAME_MAX + 1];

    assert_string_equal(entry_of(repeated("Отчёт ", 30, "2027.docx")),
                        "Отчёт Отчёт Отчёт Отчёт Отчёт Отчё~XdNMgOmQVEqlFOJCXWqMrTapbDpKSWZe.docx");
    for (int32_t point = 0x80; point < 0x110000;) {
        char *end = name;

        for (int i = 0; i < 128; i++, point++)
            end += utf8proc_encode_char(utf8proc_codepoint_valid(point) ? point : 0xfffd, (uint8_t *)end);
        *end = '\0';
        const char *entry = entry_of(name);

        sum = crc64_ecma_refl(sum, (const uint8_t *)entry, strlen(entry));
    }
    assert_int_equal(sum, 0x9716bea4e7dbbfa);
}

/* The filesystem's own folding finds the entry, so it must agree on every letter. */
static void every_letter_is_found_in_its_other_case(void **state)
{
    char names[2][LERNAS_LONG_NAME_MAX + 1], *ends[2] = {names[0], names[1]};
    unsigned count = 0;

    for (int32_t point = 0x80; point < 0x20000; point++) {
        int32_t lower = utf8proc_tolower(point);

        if (lower == point || utf8proc_toupper(lower) != point)
            continue;
        ends[0] += utf8proc_encode_char(point, (uint8_t *)ends[0]);
        ends[1] += utf8proc_encode_char(lower, (uint8_t *)ends[1]);
        if (++count % 12)
            continue;
        for (int i = 0; i < 2; i++) {
            strcpy(ends[i], repeated("日", 90, ""));
            ends[i] = names[i];
        }
        make(here, names[0], S_IFREG);
        assert_found_as(names[1], names[0]);
    }
}

static void a_link_that_is_refused_leaves_its_file_alone(void **state)
{
    struct lernas_handle directory = make(here, "hers", S_IFDIR), file = make(directory, "file", S_IFREG);
    struct lernas_attributes before, after;

    assert_ok(lernas_getattr(session, &file, &before));
    assert_result(lernas_link_long(session, &bob, &file, &directory, repeated("語", 255, ""), 0), -EACCES);
    assert_result(
        lernas_rename_long(session, &bob, &directory, "file", &directory, repeated("語", 255, ""), 0),
        -EACCES);
    assert_ok(lernas_getattr(session, &file, &after));
    assert_int_equal(after.change, before.change);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_name_has_255_characters_in_any_script_and_no_more),
        TEST(a_long_name_is_found_and_taken_in_any_case_and_form),
        TEST(a_name_that_is_long_in_only_one_case_or_form_is_found_by_the_other),
        TEST(a_rename_leaves_the_file_its_new_name_alone),
        TEST(each_link_has_its_own_spelling),
        TEST(a_file_with_no_room_for_another_name_keeps_the_one_that_it_has),
        TEST(a_link_that_is_refused_leaves_its_file_alone),
        TEST(a_create_that_was_cut_short_is_finished_by_the_next_lookup),
        TEST(a_kept_name_counts_only_for_its_own_entry),
        TEST(a_path_is_told_in_long_names_or_not_at_all),
        TEST(short_forms_are_those_of_every_release),
        TEST(every_letter_is_found_in_its_other_case),
    };

    return RUN_TESTS(tests);
}
