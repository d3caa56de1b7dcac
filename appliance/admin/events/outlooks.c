#include "appliance/admin/events/outlooks.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/events/forecast.h"
#include "appliance/admin/events/history_store.h"
#include "appliance/admin/events/recorder.h"
#include "appliance/config/zone.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "base/macros.h"

/* A warning ends later than it begins, so that it does not come and go. */
enum { WARN_SECONDS = 2 * WEEK_SECONDS, RELAX_SECONDS = 3 * WEEK_SECONDS };

enum { JUDGE_PERIOD_SECONDS = 300 };

/* Filesystem's id -> {"period", "replacements", "warned"}. */
static json_t *verdicts;

/* NULL while lernasd does not know its size. */
static const json_t *state_of(const json_t *filesystem)
{
    const json_t *state =
        rows_find(json_object_get(daemon_status(), "filesystems"), "id", row_text(filesystem, "id"));

    return row_number(state, "bytes_total") ? state : NULL;
}

static struct forecast forecast_for(const json_t *state)
{
    struct buckets *spans[FORECAST_SPANS];

    for (int span = 0; span < FORECAST_SPANS; span++)
        spans[span] = history_store_space(row_text(state, "id"), (enum span)span, recorder_end());

    struct forecast forecast = forecast_of(spans, row_number(state, "bytes_free"));

    for (int span = 0; span < FORECAST_SPANS; span++)
        free(spans[span]);
    return forecast;
}

/* To its largest unit, since a forecast is no more exact than that. */
static const char *roughly(int64_t seconds, char text[DURATION_TEXT_MAX])
{
    static const struct {
        int64_t seconds;
        const char *name;
    } units[] = {{DAY_SECONDS, "day"}, {HOUR_SECONDS, "hour"}, {MINUTE_SECONDS, "minute"}};
    size_t unit = 0;

    while (unit + 1 < COUNT_OF(units) && seconds < 2 * units[unit].seconds)
        unit++;

    int64_t count = MAX((seconds + units[unit].seconds / 2) / units[unit].seconds, 1);

    snprintf(text, DURATION_TEXT_MAX, "%ld %s%s", count, units[unit].name, plural(count));
    return text;
}

static json_t *sentence_of(const struct forecast *forecast, const char *date)
{
    char judged[DURATION_TEXT_MAX];
    char left[DURATION_TEXT_MAX];

    roughly(forecast->seconds_judged, judged);
    switch (forecast->outlook) {
    case OUTLOOK_FULL:
        return json_string("it is full");
    case OUTLOOK_FILLING:
        return json_sprintf("full on %s, in about %s, if it grows as in the last %s", date,
                            roughly(forecast->seconds_left, left), judged);
    case OUTLOOK_FAR_OFF:
        return json_sprintf("not full within 8 years, if it grows as in the last %s", judged);
    case OUTLOOK_NOT_GROWING:
        return json_sprintf("no steady growth in the last %s", judged);
    default:
        if (!forecast->seconds_judged)
            return json_string("too little history to tell when it will be full");
        return json_sprintf("growing slowly; the last %s cannot tell when it will be full", judged);
    }
}

static json_t *describe(json_t *filesystem)
{
    static const char *const names[] = {
        [OUTLOOK_TOO_LITTLE_HISTORY] = "too little history",
        [OUTLOOK_NOT_GROWING] = "not growing",
        [OUTLOOK_FAR_OFF] = "far off",
        [OUTLOOK_FILLING] = "filling",
        [OUTLOOK_FULL] = "full",
    };
    const json_t *state = state_of(filesystem);
    char date[TIME_TEXT_MAX];

    if (!state)
        return json_pack("{s:s, s:s, s:n, s:s}", "filesystem", row_text(filesystem, "name"), "outlook",
                         "unknown", "full_on", "forecast", "this head does not serve it just now");

    struct forecast forecast = forecast_for(state);
    bool is_filling = forecast.outlook == OUTLOOK_FILLING;

    zone_format(row_text(replica_table("cluster"), "time_zone"), recorder_end() + forecast.seconds_left,
                date);
    date[strcspn(date, "T")] = '\0';
    return json_pack("{s:s, s:I, s:I, s:I, s:s, s:s?, s:o*, s:I, s:o}", "filesystem",
                     row_text(filesystem, "name"), "bytes_used",
                     row_number(state, "bytes_total") - row_number(state, "bytes_free"), "bytes_total",
                     row_number(state, "bytes_total"), "bytes_growth_a_day", forecast.bytes_a_day, "outlook",
                     names[forecast.outlook], "full_on", is_filling ? date : NULL, "seconds_left",
                     is_filling ? json_integer(forecast.seconds_left) : NULL, "seconds_judged",
                     forecast.seconds_judged, "forecast", sentence_of(&forecast, date));
}

json_t *outlooks_describe(void)
{
    return rows_map(replica_table("filesystems"), describe);
}

/* The first copying into a new filesystem is no reason to warn, so it takes a day of history. */
static bool fills_soon(const json_t *state, bool was_warned)
{
    struct forecast forecast = forecast_for(state);

    if (forecast.outlook == OUTLOOK_FULL)
        return was_warned;
    return forecast.outlook == OUTLOOK_FILLING && forecast.seconds_known >= DAY_SECONDS &&
           forecast.seconds_left <= (was_warned ? RELAX_SECONDS : WARN_SECONDS);
}

/* All heads judge at the same sample, so they log the event together. */
json_t *outlooks_warning(const json_t *filesystem)
{
    const json_t *state = state_of(filesystem);
    const json_t *verdict = json_object_get(verdicts, row_text(filesystem, "id"));
    int64_t period = recorder_end() / JUDGE_PERIOD_SECONDS;
    int64_t replacements = (int64_t)recorder_replacements();
    bool warned = row_flag(verdict, "warned");

    if (!verdicts)
        verdicts = json_object();
    if (state &&
        (row_number(verdict, "period") != period || row_number(verdict, "replacements") != replacements)) {
        warned = fills_soon(state, warned);
        json_object_set_new(
            verdicts, row_text(filesystem, "id"),
            json_pack("{s:I, s:I, s:b}", "period", period, "replacements", replacements, "warned", warned));
    }
    if (!warned)
        return NULL;
    return json_sprintf(
        "filesystem %s will be full within three weeks if it goes on growing; see \"lernas history "
        "forecast\"",
        row_text(filesystem, "name"));
}
