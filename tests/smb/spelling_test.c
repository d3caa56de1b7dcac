#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <errno.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "vfs-samba/spelling.h"

enum { NAMES = 200000, PIECES_MAX = 5 };

/* Pieces that combine into every kind of name: forbidden, broken, and looking like a substitute. */
static void random_name(char *name)
{
    static const char *const pieces[] = {
        "a",    ".",    " ",    ":", "\\", "\x01", "\xc3", "\xa9", "\xed",   "\xa0",   "\xef",   "\x80",
        "\xf4", "\x90", "\xff", "é", "😀",  "\xc0", "\xee", "\xbf", "\uf022", "\uf029", "\uefc3", "\uefa9"};

    *name = '\0';
    for (long count = 1 + random() % PIECES_MAX; count > 0; count--)
        name = stpcpy(name, pieces[random() % (sizeof pieces / sizeof *pieces)]);
}

static void every_stored_name_is_shown_as_one_that_windows_allows_and_that_leads_back(void **state)
{
    char name[LERNAS_NAME_MAX + 1], shown[SHOWN_NAME_MAX + 1], back[LERNAS_LONG_NAME_MAX + 1];

    assert_non_null(setlocale(LC_CTYPE, "C.UTF-8"));
    for (int i = 0; i < NAMES; i++) {
        random_name(name);
        spelling_show(name, shown);
        assert_int_not_equal(mbstowcs(NULL, shown, 0), (size_t)-1);
        assert_null(strpbrk(shown, ":\\\x01"));
        if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
            assert_null(strchr(". ", shown[strlen(shown) - 1]));
        assert_int_equal(spelling_store(shown, strlen(shown), back), 0);
        assert_string_equal(back, name);
    }
}

static void a_second_spelling_of_a_name_is_refused(void **state)
{
    static const char *const aliases[] = {"\uf029", ".\uf029", "\uefc3\uefa9"};
    char stored[LERNAS_LONG_NAME_MAX + 1];

    for (size_t i = 0; i < sizeof aliases / sizeof *aliases; i++)
        assert_int_equal(spelling_store(aliases[i], strlen(aliases[i]), stored), -EILSEQ);
}

static void a_path_is_shown_name_by_name(void **state)
{
    char shown[SHOWN_NAME_MAX + 1];

    spelling_show("../a.b./.././c:d", shown);
    assert_string_equal(shown, "../a.b\uf029/.././c\uf022d");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_stored_name_is_shown_as_one_that_windows_allows_and_that_leads_back),
        cmocka_unit_test(a_second_spelling_of_a_name_is_refused),
        cmocka_unit_test(a_path_is_shown_name_by_name),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
