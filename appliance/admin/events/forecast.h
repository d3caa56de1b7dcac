/* When a filesystem will be full, if it goes on as it has.
 *
 * Its growth over a span is the median of the slopes between all pairs of points (the Theil-Sen estimator),
 * so one large copy or deletion does not pass for a trend. The longest span that has history decides, unless
 * a shorter one shows the filesystem about to fill. No date is given that lies more than FORECAST_REACH times
 * as far ahead as the history behind it reaches back.
 */
#pragma once

#include "appliance/admin/events/series.h"

enum { FORECAST_REACH = 100, FORECAST_SPANS = SPAN_MONTH + 1 };

enum outlook {
    OUTLOOK_TOO_LITTLE_HISTORY,
    OUTLOOK_NOT_GROWING,
    OUTLOOK_FAR_OFF, /* beyond the reach of a whole month */
    OUTLOOK_FILLING,
    OUTLOOK_FULL,
};

struct forecast {
    enum outlook outlook;
    int64_t bytes_a_day;    /* 0 unless it grows */
    int64_t seconds_left;   /* if it is filling */
    int64_t seconds_judged; /* the history that decided */
    int64_t seconds_known;  /* all that there is, up to a month */
};

/* `spans` are the hour, the day and the month of a series of space. */
struct forecast forecast_of(struct buckets *const spans[FORECAST_SPANS], int64_t bytes_free);
