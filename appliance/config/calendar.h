/* Times that recur on a zone's calendar, such as each Sunday at 02:30. A period runs from one to the next.
 *
 * CALENDAR1. Each day, week, month and year has one period, whatever summer time does. zone_instant says when
 *            it begins if its time is skipped or repeated.
 * CALENDAR2. Periods of an hour or less follow the time that passes, so the hour that is repeated has its
 *            own.
 * CALENDAR3. A month that lacks the date has its last day in its place.
 */
#pragma once

#include "appliance/config/text.h"

/* These two lengths stand for the calendar's own months and years. */
enum { CALENDAR_MONTH = 31 * DAY_SECONDS, CALENDAR_YEAR = 366 * DAY_SECONDS };

/* Periods are counted from here. */
enum { FIRST_MONDAY = 4 * DAY_SECONDS };

/* Where periods begin. Zeroed, that is at midnight, on Monday, and on the 1st. Years begin in January. */
struct calendar {
    const char *zone;
    int at;      /* seconds after midnight */
    int weekday; /* 1 for Monday, to 7; or 0 */
    int date;    /* 1 to 31; or 0 */
};

struct period {
    int64_t start;
    int64_t end; /* the next one's start */
};

/* 14:30, 2:30pm, "2 AM". */
bool calendar_parse_time(const char *text, struct calendar *calendar);

/* A weekday, a date, or both: sunday, Sun, 15, 31st, last, "friday, last". */
bool calendar_parse_day(const char *text, struct calendar *calendar);

const char *calendar_weekday_name(const struct calendar *calendar);

/* Whether periods of this length begin at the same times each day, or last whole days. */
bool calendar_fits(int64_t length);

/* The period that holds `instant`. Its length must fit. */
struct period calendar_period(const struct calendar *calendar, int64_t length, int64_t instant);
