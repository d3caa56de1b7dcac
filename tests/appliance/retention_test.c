#include "appliance/config/retention.h"

#include "appliance/config/text.h"
#include "tests/appliance/unit.h"

/* A Monday. */
#define MIDNIGHT 1893974400 /* 2030-01-07T00:00:00Z */

static json_t *schedule(int every, int offset, int keep, int cap)
{
    return own_json(json_pack("{s:s, s:i, s:i, s:i, s:i}", "name", "daily", "every", every, "offset", offset,
                              "keep", keep, "cap", cap));
}

static json_t *snapshot(const char *name, json_int_t created, int held)
{
    return json_pack("{s:s, s:I, s:i}", "name", name, "created", created, "bytes_held", held);
}

static void periods_begin_at_midnight_on_monday_and_the_offset(void **state)
{
    assert_int_equal(retention_period(schedule(WEEK_SECONDS, 0, 1, 0), MIDNIGHT + 6 * DAY_SECONDS), MIDNIGHT);
    assert_int_equal(retention_period(schedule(DAY_SECONDS, 7200, 1, 0), MIDNIGHT + 7200), MIDNIGHT + 7200);
    assert_int_equal(retention_period(schedule(DAY_SECONDS, 7200, 1, 0), MIDNIGHT + 7199),
                     MIDNIGHT + 7200 - DAY_SECONDS);
    assert_string_equal(json_string_value(own_json(retention_name(schedule(1, 0, 1, 0), MIDNIGHT + 61))),
                        "daily-2030-01-07-000101");
}

static void only_its_own_snapshot_from_this_period_satisfies_a_schedule(void **state)
{
    json_t *daily = schedule(DAY_SECONDS, 0, 1, 0);
    json_t *others =
        own_json(json_pack("[o, o, o]", snapshot("daily-2030-01-06-235959", MIDNIGHT - 1, 0),
                           snapshot("daily-mine", MIDNIGHT, 0),
                           snapshot("daily-2031-01-07-000000", MIDNIGHT + 365 * DAY_SECONDS, 0)));

    assert_false(retention_satisfied(daily, others, MIDNIGHT + 5));
    json_array_append_new(others, snapshot("daily-2030-01-07-000000", MIDNIGHT, 0));
    assert_true(retention_satisfied(daily, others, MIDNIGHT + 5));
}

static void the_oldest_go_but_never_the_newest_nor_another_s(void **state)
{
    json_t *snapshots = own_json(
        json_pack("[o, o, o, o, o]", snapshot("daily", 0, 900), snapshot("daily-2030-01-01-000000", 1, 10),
                  snapshot("daily-2-2030-01-01-000000", 2, 900), snapshot("daily-2030-01-02-000000", 3, 20),
                  snapshot("daily-2030-01-03-000000", 4, 30)));

    assert_string_equal(own_memory(value_text(own_json(retention_surplus(schedule(1, 0, 3, 60), snapshots)))),
                        "");
    assert_string_equal(own_memory(value_text(own_json(retention_surplus(schedule(1, 0, 2, 0), snapshots)))),
                        "daily-2030-01-01-000000");
    assert_string_equal(own_memory(value_text(own_json(retention_surplus(schedule(1, 0, 3, 59), snapshots)))),
                        "daily-2030-01-01-000000");
    assert_string_equal(own_memory(value_text(own_json(retention_surplus(schedule(1, 0, 3, 1), snapshots)))),
                        "daily-2030-01-01-000000, daily-2030-01-02-000000");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(periods_begin_at_midnight_on_monday_and_the_offset),
        cmocka_unit_test(only_its_own_snapshot_from_this_period_satisfies_a_schedule),
        cmocka_unit_test(the_oldest_go_but_never_the_newest_nor_another_s),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
