#include "webui-cgi/charts.h"

#include "appliance/config/rows.h"
#include "appliance/config/text.h"
#include "tests/appliance/unit.h"

/* 2030-10-27T01:00:00Z, a Sunday, when Berlin's clocks go back from 03:00 to 02:00. */
enum { AUTUMN = 1919293200 };

static json_t *label_of(json_t *mark)
{
    return json_incref(json_object_get(mark, "label"));
}

static const char *labels(json_t *marks)
{
    return own_memory(value_text(own_json(rows_map(own_json(marks), label_of))));
}

static const char *times(const char *zone, int64_t to, int64_t seconds)
{
    return labels(axis_of_time(&(struct chart_window){zone, to - seconds, to}));
}

static void times_are_round_by_the_clocks_of_the_zone(void **state)
{
    assert_string_equal(times("Europe/Berlin", AUTUMN + 1500, HOUR_SECONDS), "02:30, 02:45, 02:00, 02:15");
    assert_string_equal(times("Asia/Kathmandu", AUTUMN, DAY_SECONDS),
                        "08:00, 12:00, 16:00, 20:00, Sun, 04:00");
    assert_string_equal(times("UTC", AUTUMN, 31L * DAY_SECONDS), "30 Sep, 7 Oct, 14 Oct, 21 Oct");
    assert_string_equal(times("UTC", AUTUMN, 366L * DAY_SECONDS), "2030, Mar, May, Jul, Sep");
}

static void values_are_round_and_reach_above_the_highest(void **state)
{
    int64_t top;

    assert_string_equal(labels(axis_of_values(UNIT_BYTES_A_SECOND, 70 << 20, &top)),
                        "0, 32 MiB/s, 64 MiB/s, 96 MiB/s");
    assert_int_equal(top, 96 << 20);
    assert_string_equal(labels(axis_of_values(UNIT_MICROSECONDS, 1600000, &top)),
                        "0, 500 ms, 1 s, 1.5 s, 2 s");
    assert_string_equal(labels(axis_of_values(UNIT_REQUESTS_A_SECOND, 0, &top)), "0, 10/s, 20/s");
    labels(axis_of_values(UNIT_REQUESTS_A_SECOND, INT64_MAX, &top));
    assert_true(top > 0);
}

static void a_line_has_a_gap_where_nothing_is_known(void **state)
{
    static const int ends[] = {10, 20, 50};
    json_t *rows = own_json(json_array());

    for (size_t i = 0; i < COUNT_OF(ends); i++)
        json_array_append_new(rows,
                              json_pack("{s:i, s:i, s:i}", "unix_time", ends[i], "seconds", 10, "reads", 10));

    json_t *chart = own_json(chart_model(CHART_REQUESTS, rows, &(struct chart_window){"UTC", 0, 100}, false));
    const json_t *line = json_array_get(json_object_get(chart, "lines"), 0);

    assert_string_equal(row_text(line, "path"), "M100.0 500L100.0 500L200.0 500");
    assert_string_equal(row_text(line, "dots"), "M500.0 500L500.0 500");
    assert_string_equal(row_text(json_array_get(json_object_get(line, "figures"), 0), "value"), "unknown");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(times_are_round_by_the_clocks_of_the_zone),
        cmocka_unit_test(values_are_round_and_reach_above_the_highest),
        cmocka_unit_test(a_line_has_a_gap_where_nothing_is_known),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
