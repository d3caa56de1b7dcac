#include <math.h>

#include "appliance/admin/events/forecast.h"
#include "appliance/admin/events/history_store.h"
#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "tests/appliance/unit.h"

#define FILESYSTEM "00000000000000aa"
#define TIB (INT64_C(1) << 40)

/* A midnight. */
enum { START = 20000 * DAY_SECONDS };

static char directory[sizeof "/tmp/lernas-history.XXXXXX"];

static int set_up(void **unused)
{
    strcpy(directory, "/tmp/lernas-history.XXXXXX");
    history_store_reset(mkdtemp(directory));
    return 0;
}

static int tear_down(void **unused)
{
    return directory_remove(directory);
}

static void add(int64_t time, int64_t bytes_read)
{
    json_t *sample = json_pack("{s:I, s:{s:I}, s:{s:[i, i]}}", "time", START + time, "traffic", "bytes_read",
                               bytes_read, "space", FILESYSTEM, 5, 9);

    assert_true(history_store_add(sample, &(struct refusal){0}));
    json_decref(sample);
}

static struct buckets *traffic(enum span span, enum series_measure measure)
{
    return own_memory(history_store_traffic(span, measure, history_store_latest()));
}

/* Counted from the last. */
static double rate(const struct buckets *buckets, size_t back)
{
    return buckets->each[buckets->count - 1 - back].values[TRAFFIC_BYTES_READ];
}

static void every_span_accounts_for_each_byte_up_to_the_latest_sample(void **state)
{
    int64_t end = DAY_SECONDS + 7200 + 300 + 20;

    for (int64_t time = DAY_SECONDS - 7190; time <= end; time += 10)
        add(time, time == end - 400 ? 9000 : 1000);
    for (enum span span = SPAN_DAY; span < SPANS; span++) {
        const struct buckets *means = traffic(span, SERIES_MEAN);
        const struct buckets *peaks = traffic(span, SERIES_PEAK);
        double bytes = 0;
        double peak = 0;

        for (size_t i = 0; i < means->count; i++) {
            int64_t known = MIN(means->each[i].seconds, means->each[i].end - (START + DAY_SECONDS - 7200));

            bytes += known > 0 ? means->each[i].values[TRAFFIC_BYTES_READ] * (double)known : 0;
            peak = fmax(peak, peaks->each[i].values[TRAFFIC_BYTES_READ]);
        }
        assert_int_equal(means->each[means->count - 1].end, START + end);
        assert_int_equal(llround(bytes), 100 * (7200 + 7200 + 320) + 8000);
        assert_int_equal(llround(peak), 900);
    }
}

static void a_late_sample_bridges_a_failover_but_not_an_outage(void **state)
{
    add(10, 100);
    add(40, 600);
    assert_true(rate(traffic(SPAN_HOUR, SERIES_MEAN), 2) == 20 &&
                rate(traffic(SPAN_HOUR, SERIES_MEAN), 3) == 10);
    add(640, 600);
    add(650, 70);
    assert_true(rate(traffic(SPAN_HOUR, SERIES_MEAN), 0) == 7 &&
                isnan(rate(traffic(SPAN_HOUR, SERIES_MEAN), 2)));
}

static void a_year_later_the_first_day_is_still_known(void **state)
{
    add(10, 100);
    add(365L * DAY_SECONDS, 0);
    assert_int_equal(llround(rate(traffic(SPAN_YEAR, SERIES_MEAN), 364)), 10);
    assert_true(isnan(rate(traffic(SPAN_YEAR, SERIES_MEAN), 363)));
}

static void a_package_brings_all_back_and_no_damage_to_it_goes_unnoticed(void **state)
{
    size_t size;

    add(10, 100);

    uint8_t *package = own_memory(history_store_pack(own_json(json_integer(7)), &size));
    json_t *contents = own_json(history_store_unpack(package, size));

    history_store_reset(directory);
    assert_true(history_store_replace(contents, &(struct refusal){0}));
    assert_true(rate(traffic(SPAN_HOUR, SERIES_MEAN), 0) == 10);
    for (size_t i = 0; i < size; i += 7) {
        package[i] ^= 4;

        json_t *damaged = history_store_unpack(package, size);

        assert_true(!damaged || json_equal(damaged, contents));
        assert_null(history_store_unpack(package, i));
        json_decref(damaged);
        package[i] ^= 4;
    }
}

static void a_deleted_filesystem_is_forgotten_and_one_that_is_not_served_is_not(void **state)
{
    add(10, 0);
    for (int deleted = 0; deleted <= 1; deleted++) {
        json_t *sample = json_pack("{s:i, s:{s:o*}}", "time", START + 20 + 10 * deleted, "space", FILESYSTEM,
                                   deleted ? NULL : json_null());

        assert_true(history_store_add(own_json(sample), &(struct refusal){0}));

        const struct buckets *space = own_memory(history_store_space(FILESYSTEM, SPAN_HOUR, START + 10));

        assert_int_equal(space->each[space->count - 1].values[SPACE_USED] == 5, !deleted);
    }
}

/* ---- Forecasts. `used` gives the bytes at so many days from now, which is 0. ---- */

static struct forecast forecast_after(double days, double (*used)(double day), int64_t bytes_free)
{
    static const int64_t shapes[FORECAST_SPANS][2] = {{10, 360}, {300, 288}, {7200, 372}};
    struct buckets *spans[FORECAST_SPANS];

    for (size_t span = 0; span < FORECAST_SPANS; span++) {
        int64_t seconds = shapes[span][0];

        spans[span] = own_memory(memory_new(sizeof(struct buckets)));
        for (int64_t end = seconds * (1 - shapes[span][1]); end <= 0; end += seconds) {
            double day = ((double)end - (double)seconds / 2) / DAY_SECONDS;

            spans[span]->each[spans[span]->count++] =
                (struct bucket){START + end, seconds, {day < -days ? NAN : used(day)}};
        }
    }
    return forecast_of(spans, bytes_free);
}

static double a_tib_a_day(double day)
{
    return (100 + day) * (double)TIB;
}

static double shrinking(double day)
{
    return a_tib_a_day(-day);
}

static double one_large_copy(double day)
{
    return a_tib_a_day(day < -6 ? 0 : 50);
}

static double one_large_deletion(double day)
{
    return a_tib_a_day(day < -3 ? day + 50 : day);
}

static double runaway(double day)
{
    return a_tib_a_day(day < -0.05 ? 0 : 24 * (day + 0.05));
}

static void steady_growth_gives_the_day_though_much_was_deleted_once(void **state)
{
    assert_int_equal(llround((double)forecast_after(31, a_tib_a_day, 40 * TIB).seconds_left / HOUR_SECONDS),
                     40 * 24);
    assert_int_equal(
        llround((double)forecast_after(31, one_large_deletion, 40 * TIB).seconds_left / DAY_SECONDS), 40);
}

static void there_is_no_date_without_a_trend_or_beyond_what_the_history_can_tell(void **state)
{
    assert_int_equal(forecast_after(31, shrinking, TIB).outlook, OUTLOOK_NOT_GROWING);
    assert_int_equal(forecast_after(31, one_large_copy, TIB).outlook, OUTLOOK_NOT_GROWING);
    assert_int_equal(forecast_after(0.001, a_tib_a_day, 1).outlook, OUTLOOK_TOO_LITTLE_HISTORY);
    assert_int_equal(forecast_after(0.1, a_tib_a_day, 40 * TIB).outlook, OUTLOOK_TOO_LITTLE_HISTORY);
    assert_int_equal(forecast_after(0.1, a_tib_a_day, 4 * TIB).outlook, OUTLOOK_FILLING);
    assert_int_equal(forecast_after(31, a_tib_a_day, 4000 * TIB).outlook, OUTLOOK_FAR_OFF);
    assert_int_equal(forecast_after(31, a_tib_a_day, 0).outlook, OUTLOOK_FULL);
}

static void a_runaway_writer_counts_only_if_it_is_about_to_fill_the_filesystem(void **state)
{
    assert_int_equal(llround((double)forecast_after(31, runaway, 3 * TIB).seconds_left / MINUTE_SECONDS),
                     180);
    assert_int_equal(forecast_after(31, runaway, 30 * TIB).outlook, OUTLOOK_NOT_GROWING);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(every_span_accounts_for_each_byte_up_to_the_latest_sample, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_late_sample_bridges_a_failover_but_not_an_outage, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_year_later_the_first_day_is_still_known, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_package_brings_all_back_and_no_damage_to_it_goes_unnoticed, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_deleted_filesystem_is_forgotten_and_one_that_is_not_served_is_not,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(steady_growth_gives_the_day_though_much_was_deleted_once, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(there_is_no_date_without_a_trend_or_beyond_what_the_history_can_tell,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_runaway_writer_counts_only_if_it_is_about_to_fill_the_filesystem,
                                        set_up, tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
