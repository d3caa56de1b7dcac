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
    assert_int_equal(retention_period(schedule(WEEK_SECONDS, 0, 1, 0), MIDNIGHT + 6 * DAY_SECONDS).start,
                     MIDNIGHT);
    assert_int_equal(retention_period(schedule(DAY_SECONDS, 7200, 1, 0), MIDNIGHT + 7200).start,
                     MIDNIGHT + 7200);
    assert_int_equal(retention_period(schedule(DAY_SECONDS, 7200, 1, 0), MIDNIGHT + 7199).start,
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

/* `settings` is JSON. */
static json_t *in_berlin(const char *settings)
{
    json_t *row = own_json(json_pack("{s:s, s:i}", "name", "s", "keep", 1));

    json_object_update(row, own_json(json_loads(settings, 0, NULL)));
    if (!json_object_get(row, "every"))
        json_object_set_new(row, "every", json_integer(retention_implied_every(row)));
    return own_json(retention_in_zone(row, own_json(json_pack("{s:s}", "time_zone", "Europe/Berlin"))));
}

/* Does as the scheduler does, from `now` until `end`. */
static void run(const json_t *schedule, json_t *snapshots, int64_t now, int64_t end)
{
    for (; now < end; now = retention_period(schedule, now).end) {
        assert_false(retention_satisfied(schedule, snapshots, now));

        json_t *name = retention_name(schedule, now + 1);

        assert_null(rows_find(snapshots, "name", json_string_value(name)));
        json_array_append_new(snapshots, snapshot(json_string_value(name), now + 1, 10));
        assert_true(retention_satisfied(schedule, snapshots, retention_period(schedule, now).end - 1));

        json_t *surplus = retention_surplus(schedule, snapshots);

        for (size_t i = json_array_size(snapshots); i-- > 0;)
            if (list_has(surplus, row_text(json_array_get(snapshots, i), "name")))
                json_array_remove(snapshots, i);
        json_decref(surplus);
        json_decref(name);
    }
}

static const char *name_at(const json_t *snapshots, size_t index)
{
    return row_text(json_array_get(snapshots, index), "name");
}

static void one_policy_keeps_hours_days_and_months(void **state)
{
    json_t *policy = in_berlin("{\"hourly\": 24, \"daily\": 30, \"monthly\": 12, \"at\": \"02:00\"}");
    json_t *snapshots = own_json(json_array());

    run(policy, snapshots, MIDNIGHT, MIDNIGHT + 400 * DAY_SECONDS);
    /* One snapshot serves both an hour and a day, and one both a day and a month. */
    assert_int_equal(json_array_size(snapshots), 24 + 29 + 11);
    assert_string_equal(name_at(snapshots, 0), "s-2030-03-01-020001+0100");
    assert_string_equal(name_at(snapshots, 1), "s-2030-04-01-020001+0200");
    assert_string_equal(name_at(snapshots, 10), "s-2031-01-01-020001+0100");
    assert_string_equal(name_at(snapshots, 11), "s-2031-01-12-020001+0100");
    assert_string_equal(name_at(snapshots, 40), "s-2031-02-10-010001+0100");
    assert_int_equal(retention_last_run(policy, snapshots), MIDNIGHT + 400 * DAY_SECONDS - HOUR_SECONDS + 1);

    json_object_set_new(policy, "monthly", json_integer(3));
    assert_int_equal(json_array_size(own_json(retention_surplus(policy, snapshots))), 9);
    json_object_set_new(policy, "cap", json_integer(50));
    assert_int_equal(json_array_size(own_json(retention_surplus(policy, snapshots))), 64 - 5);
}

static void a_month_has_its_run_between_the_weekly_ones(void **state)
{
    json_t *snapshots = own_json(json_array());

    run(in_berlin("{\"weekly\": 2, \"monthly\": 2, \"day\": \"sunday,last\"}"), snapshots, MIDNIGHT,
        MIDNIGHT + 65 * DAY_SECONDS);
    assert_int_equal(json_array_size(snapshots), 4);
    assert_string_equal(name_at(snapshots, 0), "s-2030-01-31-000001+0100");
    assert_string_equal(name_at(snapshots, 1), "s-2030-02-28-000001+0100");
    assert_string_equal(name_at(snapshots, 2), "s-2030-03-03-000001+0100");
}

static void an_outage_expires_nothing(void **state)
{
    json_t *policy = in_berlin("{\"daily\": 7}");
    json_t *snapshots = own_json(json_array());

    run(policy, snapshots, MIDNIGHT, MIDNIGHT + 5 * DAY_SECONDS);
    run(policy, snapshots, MIDNIGHT + CALENDAR_YEAR, MIDNIGHT + CALENDAR_YEAR + 1);
    assert_int_equal(json_array_size(snapshots), 7);
}

static void a_schedule_without_calendar_ignores_the_zone(void **state)
{
    json_t *plain = in_berlin("{\"every\": 86400, \"offset\": 7200}");

    assert_int_equal(retention_period(plain, MIDNIGHT).end, MIDNIGHT + 7200);
    assert_string_equal(json_string_value(own_json(retention_name(plain, MIDNIGHT))), "s-2030-01-07-000000");
}

static void the_period_follows_from_the_other_settings(void **state)
{
    static const struct {
        const char *settings;
        int every;
    } cases[] = {
        {"{\"keep\": 3}", 0},
        {"{\"at\": \"2am\"}", DAY_SECONDS},
        {"{\"day\": \"friday\"}", WEEK_SECONDS},
        {"{\"day\": \"31\"}", CALENDAR_MONTH},
        {"{\"yearly\": 3, \"monthly\": 6}", CALENDAR_MONTH},
        {"{\"keep\": 7, \"monthly\": 6, \"day\": \"15\"}", DAY_SECONDS},
        {"{\"keep\": 7, \"monthly\": 6, \"day\": \"friday\"}", WEEK_SECONDS},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_int_equal(row_number(in_berlin(cases[i].settings), "every"), cases[i].every);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(periods_begin_at_midnight_on_monday_and_the_offset),
        cmocka_unit_test(only_its_own_snapshot_from_this_period_satisfies_a_schedule),
        cmocka_unit_test(the_oldest_go_but_never_the_newest_nor_another_s),
        cmocka_unit_test(one_policy_keeps_hours_days_and_months),
        cmocka_unit_test(a_month_has_its_run_between_the_weekly_ones),
        cmocka_unit_test(an_outage_expires_nothing),
        cmocka_unit_test(a_schedule_without_calendar_ignores_the_zone),
        cmocka_unit_test(the_period_follows_from_the_other_settings),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
