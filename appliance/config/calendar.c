#include "appliance/config/calendar.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/config/rows.h"
#include "appliance/config/zone.h"
#include "base/macros.h"

enum { DATE_MAX = 31, YEAR_MONTHS = 12, EPOCH_YEAR = 70 /* as struct tm counts */ };

static const char *const weekdays[] = {"Monday", "Tuesday",  "Wednesday", "Thursday",
                                       "Friday", "Saturday", "Sunday"};

/* ---- Reading ---- */

/* strptime would take "2:3" for 02:03. */
bool calendar_parse_time(const char *text, struct calendar *calendar)
{
    static const char *const formats[] = {" %H:%M ", " %I:%M %p ", " %I %p "};
    const char *colon = strchr(text, ':');

    if (colon && strspn(colon + 1, "0123456789") != 2)
        return false;
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        struct tm time = {0};
        const char *rest = strptime(text, formats[i], &time);

        if (rest && !*rest) {
            calendar->at = time.tm_hour * HOUR_SECONDS + time.tm_min * MINUTE_SECONDS;
            return true;
        }
    }
    return false;
}

static int weekday_in(const char *word)
{
    struct tm time = {0};
    const char *rest = strptime(word, "%a", &time);

    if (!rest || *rest)
        return 0;
    return time.tm_wday ? time.tm_wday : (int)COUNT_OF(weekdays);
}

static int date_in(const char *word)
{
    static const char *const endings[] = {"", "st", "nd", "rd", "th"};
    char *ending;
    long date = strtol(word, &ending, 10);

    if (strcasecmp(word, "last") == 0)
        return DATE_MAX;
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        if (isdigit((unsigned char)*word) && date <= DATE_MAX && strcasecmp(ending, endings[i]) == 0)
            return (int)date;
    return 0;
}

bool calendar_parse_day(const char *text, struct calendar *calendar)
{
    json_t *words = list_split(text);
    bool ok = json_array_size(words);

    calendar->weekday = calendar->date = 0;
    rows_for_each (word, words) {
        int weekday = weekday_in(json_string_value(word));
        int date = date_in(json_string_value(word));

        if (weekday && !calendar->weekday)
            calendar->weekday = weekday;
        else if (date && !calendar->date)
            calendar->date = date;
        else
            ok = false;
    }
    json_decref(words);
    return ok;
}

const char *calendar_weekday_name(const struct calendar *calendar)
{
    return weekdays[MAX(calendar->weekday, 1) - 1];
}

/* ---- Periods ---- */

bool calendar_fits(int64_t length)
{
    if (length <= HOUR_SECONDS)
        return length > 0 && HOUR_SECONDS % length == 0;
    return length % DAY_SECONDS == 0 || (length % HOUR_SECONDS == 0 && DAY_SECONDS % length == 0);
}

/* By the clock's minutes and seconds, how far `instant` is into a period of an hour or less. */
static int64_t elapsed(const struct calendar *calendar, int64_t length, int64_t instant)
{
    return ((zone_local(calendar->zone, instant) - calendar->at) % length + length) % length;
}

/* CALENDAR2. Each loop takes a further step only where the clocks have changed by part of a period. */
static struct period short_period(const struct calendar *calendar, int64_t length, int64_t instant)
{
    struct period period = {instant, instant + 1};
    int64_t past;

    while ((past = elapsed(calendar, length, period.start)))
        period.start -= past;
    while ((past = elapsed(calendar, length, period.end)))
        period.end += length - past;
    return period;
}

/* CALENDAR3. timegm carries months into years, and takes day 0 for the last of the month before. */
static int64_t local_date(const struct calendar *calendar, int64_t months)
{
    struct tm wanted = {.tm_year = EPOCH_YEAR, .tm_mon = (int)months, .tm_mday = MAX(calendar->date, 1)};
    struct tm last = {.tm_year = EPOCH_YEAR, .tm_mon = (int)months + 1};
    int64_t on_date = timegm(&wanted);
    int64_t on_last = timegm(&last);

    return MIN(on_date, on_last);
}

/* When the period of that number begins. */
static int64_t start_of(const struct calendar *calendar, int64_t length, int64_t number)
{
    int64_t local = FIRST_MONDAY + number * length;

    if (length == CALENDAR_YEAR)
        local = local_date(calendar, number * YEAR_MONTHS);
    else if (length == CALENDAR_MONTH)
        local = local_date(calendar, number);
    else if (length % WEEK_SECONDS == 0 && calendar->weekday)
        local += (int64_t)(calendar->weekday - 1) * DAY_SECONDS;
    return zone_instant(calendar->zone, local + calendar->at);
}

static int64_t rough_number(int64_t length, int64_t local)
{
    struct tm date = {0};

    gmtime_r(&(time_t){local}, &date);
    if (length == CALENDAR_YEAR)
        return date.tm_year - EPOCH_YEAR;
    if (length == CALENDAR_MONTH)
        return (int64_t)(date.tm_year - EPOCH_YEAR) * YEAR_MONTHS + date.tm_mon;
    return (local - FIRST_MONDAY) / length;
}

struct period calendar_period(const struct calendar *calendar, int64_t length, int64_t instant)
{
    if (length <= HOUR_SECONDS)
        return short_period(calendar, length, instant);

    int64_t number = rough_number(length, zone_local(calendar->zone, instant) - calendar->at);
    struct period period = {start_of(calendar, length, number), start_of(calendar, length, number + 1)};

    while (period.start > instant)
        period = (struct period){start_of(calendar, length, --number), period.start};
    while (period.end <= instant)
        period = (struct period){period.end, start_of(calendar, length, ++number + 1)};
    return period;
}
