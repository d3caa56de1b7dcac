#include "appliance/admin/events/forecast.h"

#include <math.h>
#include <stdlib.h>

#include "appliance/admin/events/history_store.h"
#include "appliance/config/text.h"
#include "base/macros.h"

enum { POINTS_MIN = 12, POINTS_MAX = 60 };

/* A shorter span decides if the filesystem fills within so many times its length. */
enum { URGENT_REACH = 7 };

enum { WHOLE_MONTH_SECONDS = 30 * DAY_SECONDS };

struct trend {
    int64_t seconds; /* 0 if there are too few points */
    double bytes_a_second;
};

static int compare_slopes(const void *a, const void *b)
{
    return ORDER_OF(*(const double *)a, *(const double *)b);
}

/* A bucket's mean belongs to its middle. */
static double slope_between(const struct bucket *early, const struct bucket *late)
{
    double seconds = (double)(late->end - early->end) - (double)(late->seconds - early->seconds) / 2;

    return (late->values[SPACE_USED] - early->values[SPACE_USED]) / seconds;
}

static struct trend trend_of(const struct buckets *buckets)
{
    const struct bucket *known[SERIES_BUCKETS_MAX];
    double slopes[POINTS_MAX * (POINTS_MAX - 1) / 2];
    size_t count = 0;
    size_t pairs = 0;

    for (size_t i = 0; i < buckets->count; i++)
        if (!isnan(buckets->each[i].values[SPACE_USED]))
            known[count++] = &buckets->each[i];
    if (count < POINTS_MIN)
        return (struct trend){0};

    size_t points = MIN(count, POINTS_MAX);

    for (size_t late = 1; late < points; late++)
        for (size_t early = 0; early < late; early++)
            slopes[pairs++] = slope_between(known[early * (count - 1) / (points - 1)],
                                            known[late * (count - 1) / (points - 1)]);
    qsort(slopes, pairs, sizeof *slopes, compare_slopes);
    return (struct trend){known[count - 1]->end - known[0]->end, slopes[pairs / 2]};
}

/* Less than a byte a day is the rounding of the means. */
static double seconds_to_fill(struct trend trend, int64_t bytes_free)
{
    return trend.bytes_a_second * DAY_SECONDS >= 1 ? (double)bytes_free / trend.bytes_a_second : INFINITY;
}

static enum outlook outlook_of(struct trend trend, int64_t bytes_free)
{
    double left = seconds_to_fill(trend, bytes_free);

    if (!bytes_free)
        return OUTLOOK_FULL;
    if (!trend.seconds)
        return OUTLOOK_TOO_LITTLE_HISTORY;
    if (isinf(left))
        return OUTLOOK_NOT_GROWING;
    if (left <= FORECAST_REACH * (double)trend.seconds)
        return OUTLOOK_FILLING;
    return trend.seconds >= WHOLE_MONTH_SECONDS ? OUTLOOK_FAR_OFF : OUTLOOK_TOO_LITTLE_HISTORY;
}

struct forecast forecast_of(struct buckets *const spans[FORECAST_SPANS], int64_t bytes_free)
{
    struct forecast forecast = {0};
    struct trend chosen = {0};

    for (int span = FORECAST_SPANS - 1; span >= 0; span--) {
        struct trend trend = trend_of(spans[span]);
        double left = seconds_to_fill(trend, bytes_free);
        bool is_urgent = left <= URGENT_REACH * (double)trend.seconds;

        /* Where the spans roughly agree, the longer is the steadier. */
        if (!chosen.seconds || (is_urgent && 2 * left < seconds_to_fill(chosen, bytes_free)))
            chosen = trend;
        forecast.seconds_known = MAX(forecast.seconds_known, trend.seconds);
    }
    forecast.outlook = outlook_of(chosen, bytes_free);
    forecast.seconds_judged = chosen.seconds;
    forecast.bytes_a_day = (int64_t)fmax(chosen.bytes_a_second * DAY_SECONDS, 0);
    if (forecast.outlook == OUTLOOK_FILLING)
        forecast.seconds_left = (int64_t)seconds_to_fill(chosen, bytes_free);
    return forecast;
}
