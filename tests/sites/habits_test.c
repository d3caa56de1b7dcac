/* What the ransomware guard takes for a burst, and what not. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "appliance/admin/audit/habits.h"

enum { START = 1000000, HOUR = 3600, MONTH = 30 * 86400 };

static bool take(json_t *record, int64_t time, const char *operation, int file, int64_t usual)
{
    json_t *entry = json_pack("{s:I, s:s, s:o}", "time", (json_int_t)time, "operation", operation, "path",
                              json_sprintf("%d", file));
    bool bursts = habit_take(record, entry, usual);

    json_decref(entry);
    return bursts;
}

/* The number of alerts that so many deletions raise, at so many a second. */
static int delete_files(json_t *record, int64_t time, int count, int rate, int64_t usual)
{
    int alerts = 0;

    for (int i = 0; i < count; i++)
        alerts += take(record, time + i / rate, "delete", i, usual);
    return alerts;
}

static void a_burst_is_told_once_until_its_user_has_been_quiet(void **state)
{
    json_t *record = json_object();

    assert_int_equal(delete_files(record, START, 5000, 10, 0), 1);
    assert_int_equal(delete_files(record, START + HOUR, 100, 10, 0), 1);
    json_decref(record);
}

static void a_habit_raises_the_bar_and_fades(void **state)
{
    json_t *record = json_object();

    assert_int_equal(delete_files(record, START, 99, 10, 0), 0);
    assert_int_equal(delete_files(record, START + HOUR, 989, 100, 0), 0);
    assert_int_equal(delete_files(record, START + 12 * MONTH, 1, 1, 0), 0);
    assert_int_equal(delete_files(record, START + 24 * MONTH, 100, 100, 0), 1);
    assert_int_equal(delete_files(record, START + 25 * MONTH, 999, 100, 100), 0);
    json_decref(record);
}

static void temporary_files_and_plain_writes_do_not_count(void **state)
{
    json_t *record = json_object();

    for (int i = 0; i < 1000; i++)
        assert_false(take(record, START, "create", i, 0) || take(record, START, "write", i, 0) ||
                     take(record, START, "rename", i, 0));
    assert_int_equal(delete_files(record, START, 100, 100, 0), 1);
    json_decref(record);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_burst_is_told_once_until_its_user_has_been_quiet),
        cmocka_unit_test(a_habit_raises_the_bar_and_fades),
        cmocka_unit_test(temporary_files_and_plain_writes_do_not_count),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
