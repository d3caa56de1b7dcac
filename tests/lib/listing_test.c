#include "fixture.h"

enum { ENTRIES = 1000, PAGE = 37 };

static void make_entries(void)
{
    for (unsigned i = 0; i < ENTRIES; i++)
        make_file(here, numbered("e", i));
}

/* Lists `here` a page at a time, calling `visit` in between, and wants each "e<number>" exactly once. */
static void assert_each_listed_once(void (*visit)(const struct lernas_entry *entry))
{
    struct lernas_entry entries[PAGE];
    unsigned seen[ENTRIES] = {0};
    uint64_t cookie = 0;
    for (bool end = false; !end;) {
        int count = lernas_list(session, NULL, &here, cookie, entries, PAGE, &end);
        assert_in_range(count, end ? 0 : 1, PAGE);
        for (int i = 0; i < count; i++) {
            assert_in_range(entries[i].cookie, 3, INT64_MAX);
            cookie = entries[i].cookie;
            if (entries[i].name[0] != 'e')
                continue;
            seen[atoi(entries[i].name + 1)]++;
            visit(&entries[i]);
        }
    }
    for (unsigned i = 0; i < ENTRIES; i++)
        assert_result(seen[i], 1);
}

static void remove_entry(const struct lernas_entry *entry)
{
    assert_ok(lernas_remove(session, NULL, &here, entry->name, 0));
}

static void churn(const struct lernas_entry *entry)
{
    static unsigned made;
    make_file(here, numbered("new", made));
    if (made % 2)
        assert_ok(lernas_remove(session, NULL, &here, numbered("new", made / 2), 0));
    made++;
}

static void an_empty_directory_lists_nothing(void **state)
{
    struct lernas_entry entry;
    bool end = false;
    assert_result(lernas_list(session, NULL, &here, 0, &entry, 1, &end), 0);
    assert_true(end);
}

static void an_entry_carries_its_files_present_attributes(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    struct lernas_entry entries[2];
    bool end;
    for (unsigned size = 5000; size <= 15000; size += 5000) {
        write_pattern(file, 0, size, 1, 0);
        assert_result(lernas_list(session, NULL, &here, 0, entries, 2, &end), 1);
        assert_string_equal(entries[0].name, "file");
        assert_same_file(entries[0].attributes.handle, file);
        assert_result(entries[0].attributes.size, size);
        assert_result(entries[0].attributes.change, attributes_of(file).change);
    }
}

static void removing_each_entry_as_it_is_listed_empties_the_directory(void **state)
{
    make_entries();
    assert_each_listed_once(remove_entry);
    an_empty_directory_lists_nothing(state);
}

static void entries_that_stay_are_listed_once_while_others_come_and_go(void **state)
{
    make_entries();
    assert_each_listed_once(churn);
}

static void names_that_differ_only_in_case_have_cookies_of_their_own(void **state)
{
    for (unsigned bits = 0; bits < 16; bits++) {
        char name[] = "abcd";
        for (unsigned i = 0; i < 4; i++)
            name[i] ^= (bits >> i & 1) << 5;
        make_file(here, name);
    }
    struct lernas_entry entry = {0};
    bool end;
    for (unsigned i = 0; i < 16; i++) {
        assert_result(lernas_list(session, NULL, &here, entry.cookie, &entry, 1, &end), 1);
        remove_entry(&entry);
    }
    an_empty_directory_lists_nothing(state);
}

static void cookies_outlive_a_restart(void **state)
{
    struct lernas_entry before[4], after;
    bool end;
    for (unsigned i = 0; i < 4; i++)
        make_file(here, numbered("e", i));
    assert_result(lernas_list(session, NULL, &here, 0, before, 4, &end), 4);
    stop_daemon();
    resume_daemon();
    assert_result(lernas_list(session, NULL, &here, before[1].cookie, &after, 1, &end), 1);
    assert_string_equal(after.name, before[2].name);
    assert_result(after.cookie, before[2].cookie);
    assert_false(end);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(an_empty_directory_lists_nothing),
        TEST(an_entry_carries_its_files_present_attributes),
        TEST(removing_each_entry_as_it_is_listed_empties_the_directory),
        TEST(entries_that_stay_are_listed_once_while_others_come_and_go),
        TEST(names_that_differ_only_in_case_have_cookies_of_their_own),
        TEST(cookies_outlive_a_restart),
    };
    return RUN_TESTS(tests);
}
