#include "appliance/config/calendar.h"

#include <stdio.h>
#include <time.h>

#include "appliance/config/zone.h"
#include "tests/appliance/unit.h"

/* Summer time at midnight, by half an hour, by two hours, backwards, for Ramadan, or given up. */
static const char *const zones[] = {
    "Europe/Berlin",    "America/New_York",   "America/Santiago",
    "America/Havana",   "America/Sao_Paulo",  "America/Nuuk",
    "America/St_Johns", "Australia/Sydney",   "Australia/Lord_Howe",
    "Antarctica/Troll", "Europe/Dublin",      "Africa/Casablanca",
    "Africa/Cairo",     "Asia/Tehran",        "Asia/Kathmandu",
    "Pacific/Chatham",  "Pacific/Kiritimati", "UTC",
};

static unsigned seed;
static unsigned state_of_chance;

static int pick(int lowest, int highest)
{
    return lowest + rand_r(&state_of_chance) % (highest - lowest + 1);
}

static int64_t utc(const char *text)
{
    struct tm date = {0};

    assert_non_null(strptime(text, "%F %R", &date));
    return timegm(&date);
}

/* The C library's own view, by another way than the product's. */
static struct tm clock_in(const char *zone, int64_t instant)
{
    setenv("TZ", zone, true);
    return *localtime(&(time_t){instant});
}

static void assert_starts(struct calendar calendar, int64_t length, const char *from, const char *expected)
{
    char starts[400] = "";
    char text[TIME_TEXT_MAX];

    for (int64_t instant = utc(from); strlen(starts) < strlen(expected);) {
        instant = calendar_period(&calendar, length, instant).end;
        strcat(strcat(starts, zone_format(calendar.zone, instant, text)), " ");
    }
    assert_string_equal(starts, expected);
}

static void a_skipped_time_comes_an_hour_later_and_a_repeated_one_once(void **state)
{
    struct calendar night = {"Europe/Berlin", .at = 2 * HOUR_SECONDS + 30 * MINUTE_SECONDS};

    assert_starts(night, DAY_SECONDS, "2024-03-30 00:00",
                  "2024-03-30T02:30:00+01:00 2024-03-31T03:30:00+02:00 2024-04-01T02:30:00+02:00 ");
    assert_starts(night, DAY_SECONDS, "2024-10-26 00:00",
                  "2024-10-26T02:30:00+02:00 2024-10-27T02:30:00+02:00 2024-10-28T02:30:00+01:00 ");
    assert_starts(night, HOUR_SECONDS, "2024-10-27 00:00",
                  "2024-10-27T02:30:00+02:00 2024-10-27T02:30:00+01:00 2024-10-27T03:30:00+01:00 ");
    assert_starts(night, 12 * HOUR_SECONDS, "2024-10-26 12:00",
                  "2024-10-26T14:30:00+02:00 2024-10-27T02:30:00+02:00 2024-10-27T14:30:00+01:00 ");
}

static void a_short_month_has_its_last_day_for_the_31st(void **state)
{
    assert_starts((struct calendar){"America/St_Johns", .date = 31}, CALENDAR_MONTH, "2024-01-01 00:00",
                  "2024-01-31T00:00:00-03:30 2024-02-29T00:00:00-03:30 2024-03-31T00:00:00-02:30 "
                  "2024-04-30T00:00:00-02:30 ");
    assert_starts((struct calendar){"UTC", .date = 30}, CALENDAR_MONTH, "2023-02-01 00:00",
                  "2023-02-28T00:00:00Z 2023-03-30T00:00:00Z ");
    assert_starts((struct calendar){"UTC"}, CALENDAR_YEAR, "2023-02-01 00:00",
                  "2024-01-01T00:00:00Z 2025-01-01T00:00:00Z ");
}

#define assert_in_walk(condition)                                                                  \
    do {                                                                                           \
        if (!(condition))                                                                          \
            fail_msg("LERNAS_SEED=%u: %s, every %ld s from %ld: %s", seed, calendar->zone, length, \
                     period.start, #condition);                                                    \
    } while (0)

/* Whether the wall calendar, read day by day, has a run on that day. */
static bool has_run(const struct calendar *calendar, int64_t length, int64_t day)
{
    struct tm today = *gmtime(&(time_t){day});
    struct tm tomorrow = *gmtime(&(time_t){day + DAY_SECONDS});

    if (length == WEEK_SECONDS)
        return today.tm_wday == calendar->weekday % 7;
    if (length == CALENDAR_MONTH)
        return today.tm_mday == calendar->date || (today.tm_mday < calendar->date && tomorrow.tm_mday == 1);
    return true;
}

static void walk_days(const struct calendar *calendar, int64_t length, int64_t first_day)
{
    struct period period = {0};

    for (int64_t day = first_day; day < first_day + CALENDAR_YEAR; day += DAY_SECONDS) {
        if (!has_run(calendar, length, day))
            continue;

        int64_t local = day + calendar->at;
        int64_t previous_end = period.end;
        int64_t within = local - clock_in(calendar->zone, local).tm_gmtoff + pick(3, 18) * HOUR_SECONDS;

        period = calendar_period(calendar, length, within);

        long offset = clock_in(calendar->zone, period.start).tm_gmtoff;
        long old_offset = clock_in(calendar->zone, period.start - 3 * HOUR_SECONDS).tm_gmtoff;
        bool skipped = offset > old_offset && period.start + old_offset == local &&
                       clock_in(calendar->zone, local - offset).tm_gmtoff == old_offset;

        assert_in_walk(!previous_end || period.start == previous_end);
        assert_in_walk(period.start + offset == local || skipped);
        assert_in_walk(calendar_period(calendar, length, period.end - 1).start == period.start);
    }
}

static void walk_hours(const struct calendar *calendar, int64_t length, int64_t from)
{
    int64_t longest = strstr(calendar->zone, "Lord_Howe") ? length + HOUR_SECONDS / 2 : length;
    struct period period = calendar_period(calendar, length, from);

    while (period.end < from + CALENDAR_YEAR) {
        struct period next = calendar_period(calendar, length, period.end + pick(0, (int)length - 1));

        assert_in_walk(next.start == period.end);
        assert_in_walk(next.end - next.start >= length && next.end - next.start <= longest);
        period = next;
    }
    assert_in_walk(clock_in(calendar->zone, period.start).tm_min == calendar->at % HOUR_SECONDS / 60);
}

static void summer_time_neither_skips_nor_doubles_a_run(void **state)
{
    unsigned first = getenv("LERNAS_SEED") ? (unsigned)atoi(getenv("LERNAS_SEED")) : 1;
    unsigned count = getenv("LERNAS_SEED") ? 1 : 10 * COUNT_OF(zones);

    for (seed = first; seed < first + count; seed++) {
        state_of_chance = seed;

        /* Clocks change between 23:00 and 04:00. */
        int minutes = pick(0, 3) ? (23 * 60 + 15 * pick(0, 19)) % (24 * 60) : pick(0, 24 * 60 - 1);
        struct calendar calendar = {zones[seed % COUNT_OF(zones)], minutes * 60, pick(1, 7), pick(1, 31)};
        int64_t day = utc("2005-01-01 00:00") + (int64_t)pick(0, 40 * 365) * DAY_SECONDS;

        assert_true(zone_exists(calendar.zone));
        walk_days(&calendar, DAY_SECONDS, day);
        walk_days(&calendar, WEEK_SECONDS, day);
        walk_days(&calendar, CALENDAR_MONTH, day);
        if (seed % 5 == 0)
            walk_hours(&calendar, HOUR_SECONDS, day);
    }
}

static void times_and_days_are_read_as_people_write_them(void **state)
{
    static const char *const times[] = {"14:00", "2pm", "2 PM", "2:00 pm", " 14:00 "};
    static const char *const no_times[] = {"",     "2",        "24:00", "2:3",  "2:60",
                                           "14pm", "14:00:00", "2h",    "-1:00"};
    static const char *const no_days[] = {"", "0", "32", "-1", "+1", "1x", "sunny", "mon,tue", "1,2"};
    struct calendar calendar = {0};

    for (size_t i = 0; i < COUNT_OF(times); i++)
        assert_true(calendar_parse_time(times[i], &calendar) && calendar.at == 14 * HOUR_SECONDS);
    assert_true(calendar_parse_time("12am", &calendar) && calendar.at == 0);
    for (size_t i = 0; i < COUNT_OF(no_times); i++)
        assert_false(calendar_parse_time(no_times[i], &calendar));
    assert_true(calendar_parse_day("SUN, last", &calendar) && calendar.weekday == 7 && calendar.date == 31);
    assert_true(calendar_parse_day("2nd", &calendar) && calendar.weekday == 0 && calendar.date == 2);
    for (size_t i = 0; i < COUNT_OF(no_days); i++)
        assert_false(calendar_parse_day(no_days[i], &calendar));
}

static void only_places_are_zones(void **state)
{
    static const char *const none[] = {"",          "Europe",   "Europe/Atlantis", "localtime",
                                       "right/UTC", "zone.tab", "Europe/../UTC",   "/etc/localtime",
                                       "UTC+1"};

    for (size_t i = 0; i < COUNT_OF(none); i++)
        assert_false(zone_exists(none[i]) || zone_guess(none[i]));
}

static void a_misspelt_zone_is_recognised(void **state)
{
    assert_string_equal(own_memory(zone_guess("europe/berlin")), "Europe/Berlin");
    assert_string_equal(own_memory(zone_guess("new york")), "America/New_York");
    assert_string_equal(own_memory(zone_guess("utc")), "UTC");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_skipped_time_comes_an_hour_later_and_a_repeated_one_once),
        cmocka_unit_test(a_short_month_has_its_last_day_for_the_31st),
        cmocka_unit_test(summer_time_neither_skips_nor_doubles_a_run),
        cmocka_unit_test(times_and_days_are_read_as_people_write_them),
        cmocka_unit_test(only_places_are_zones),
        cmocka_unit_test(a_misspelt_zone_is_recognised),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
