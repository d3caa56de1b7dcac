#include "charts_axes.h"

#include <stdbool.h>
#include <string.h>
#include <time.h>

#include "appliance/config/text.h"
#include "appliance/config/zone.h"
#include "base/macros.h"

enum { INTERVALS_MAX = 4, LABEL_MAX = 32, QUARTER_HOUR = 15 * MINUTE_SECONDS };

/* A label that is centred nearer to an edge would be cut off. */
#define EDGE_PERCENT 3.0

static json_t *three_digits(double value, const char *unit)
{
    return json_sprintf(value < 999.5 ? "%.3g%s" : "%.0f%s", value, unit);
}

static json_t *size_of(int64_t bytes, const char *suffix)
{
    char size[SIZE_TEXT_MAX];
    char *idle_digit = strstr(size_format((uint64_t)bytes, size), ".0 ");

    if (idle_digit)
        memmove(idle_digit, idle_digit + 2, strlen(idle_digit + 2) + 1);
    return json_sprintf("%s%s", size, suffix);
}

json_t *axis_value(enum chart_unit unit, int64_t value)
{
    if (unit == UNIT_BYTES || unit == UNIT_BYTES_A_SECOND)
        return size_of(value, unit == UNIT_BYTES ? "" : "/s");
    if (unit == UNIT_REQUESTS_A_SECOND)
        return value < 10000 ? json_sprintf("%ld/s", value) : three_digits((double)value / 1e3, "k/s");
    return value < 1000000 ? three_digits((double)value / 1e3, " ms")
                           : three_digits((double)value / 1e6, " s");
}

/* Bytes go by powers of two, and the rest by 1, 2, 5, 10. */
static int64_t round_step(enum chart_unit unit, int64_t highest)
{
    static const int64_t least[] = {
        [UNIT_BYTES] = 256 << 10,
        [UNIT_BYTES_A_SECOND] = 256 << 10,
        [UNIT_REQUESTS_A_SECOND] = 10,
        [UNIT_MICROSECONDS] = 10,
    };
    bool is_binary = unit == UNIT_BYTES || unit == UNIT_BYTES_A_SECOND;
    int64_t step = least[unit];

    for (int turn = 0; step * INTERVALS_MAX < highest; turn++)
        step = !is_binary && turn % 3 == 1 ? step / 2 * 5 : step * 2;
    return step;
}

static void add_mark(json_t *marks, double percent, json_t *label)
{
    json_array_append_new(marks,
                          json_pack("{s:o, s:o}", "at", json_sprintf("%.2f", percent), "label", label));
}

json_t *axis_of_values(enum chart_unit unit, int64_t highest, int64_t *top)
{
    highest = MIN(MAX(highest, 1), INT64_MAX / 16);

    int64_t step = round_step(unit, highest);
    int64_t intervals = MAX((highest + step - 1) / step, 2);
    json_t *marks = json_array();

    *top = intervals * step;
    for (int64_t i = 0; i <= intervals; i++)
        add_mark(marks, 100 - 100 * (double)i / (double)intervals,
                 i ? axis_value(unit, i * step) : json_string("0"));
    return marks;
}

static struct tm calendar_of(int64_t local)
{
    struct tm parts;

    gmtime_r(&(time_t){local}, &parts);
    return parts;
}

static json_t *spell(const char *format, int64_t local)
{
    struct tm parts = calendar_of(local);
    char text[LABEL_MAX];

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wformat-nonliteral"
    strftime(text, sizeof text, format, &parts);
#pragma GCC diagnostic pop
    return json_string(text);
}

static void add_time(json_t *marks, const struct chart_window *window, int64_t instant, const char *format)
{
    double percent = 100 * (double)(instant - window->from) / (double)(window->to - window->from);

    if (percent >= EDGE_PERCENT && percent <= 100 - EDGE_PERCENT)
        add_mark(marks, percent, spell(format, zone_local(window->zone, instant)));
}

/* It walks through instants, since summer time skips some local times and shows others twice. */
static void mark_clock(json_t *marks, const struct chart_window *window, int64_t period)
{
    int64_t step = period < HOUR_SECONDS ? MINUTE_SECONDS : QUARTER_HOUR;

    for (int64_t instant = window->from - window->from % step; instant <= window->to; instant += step) {
        int64_t local = zone_local(window->zone, instant);

        if (local % period == 0)
            add_time(marks, window, instant, local % DAY_SECONDS || period < HOUR_SECONDS ? "%H:%M" : "%a");
    }
}

/* Mondays, or every other month. */
static void mark_calendar(json_t *marks, const struct chart_window *window, bool by_months)
{
    int64_t first = zone_local(window->zone, window->from) / DAY_SECONDS;
    int64_t last = zone_local(window->zone, window->to) / DAY_SECONDS;

    for (int64_t midnight = first * DAY_SECONDS; midnight <= last * DAY_SECONDS; midnight += DAY_SECONDS) {
        struct tm day = calendar_of(midnight);

        if (by_months && day.tm_mday == 1 && day.tm_mon % 2 == 0)
            add_time(marks, window, zone_instant(window->zone, midnight), day.tm_mon ? "%b" : "%Y");
        else if (!by_months && day.tm_wday == 1)
            add_time(marks, window, zone_instant(window->zone, midnight), "%-d %b");
    }
}

json_t *axis_of_time(const struct chart_window *window)
{
    int64_t seconds = window->to - window->from;
    json_t *marks = json_array();

    if (seconds <= QUARTER_HOUR)
        mark_clock(marks, window, 2L * MINUTE_SECONDS);
    else if (seconds <= HOUR_SECONDS)
        mark_clock(marks, window, QUARTER_HOUR);
    else if (seconds <= DAY_SECONDS)
        mark_clock(marks, window, 4L * HOUR_SECONDS);
    else
        mark_calendar(marks, window, seconds > 10L * WEEK_SECONDS);
    return marks;
}

json_t *axis_moment(const struct chart_window *window, int64_t end, int64_t seconds)
{
    int64_t length = window->to - window->from;

    if (length > 10L * WEEK_SECONDS)
        return spell("%-d %b %Y", zone_local(window->zone, end - seconds / 2));
    if (length > DAY_SECONDS)
        return spell("%-d %b %H:%M", zone_local(window->zone, end - seconds));
    return spell(length > HOUR_SECONDS ? "%a %H:%M" : "%H:%M:%S", zone_local(window->zone, end - seconds));
}
