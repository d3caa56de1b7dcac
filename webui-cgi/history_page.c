#include "history_page.h"

#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "base/macros.h"
#include "charts.h"
#include "naming.h"
#include "quoting.h"
#include "section_page.h"

enum { BRIEF_SECONDS = 10 * MINUTE_SECONDS, SOON_SECONDS = 3 * WEEK_SECONDS };

static const struct span {
    const char *name;
    const char *label;
    int seconds;
    const char *point;
} spans[] = {
    {"hour", "Hour", HOUR_SECONDS, "10 seconds"},
    {"day", "Day", DAY_SECONDS, "5 minutes"},
    {"month", "Month", 31 * DAY_SECONDS, "2 hours"},
    {"year", "Year", 366 * DAY_SECONDS, "a day"},
};

/* The span that the query names, or else the hour. */
static const struct span *span_asked(const struct context *context)
{
    for (const struct span *span = spans; span < spans + COUNT_OF(spans); span++)
        if (row_is(context->request.fields, "span", span->name))
            return span;
    return spans;
}

static json_t *address_of(const char *page, const struct span *span, const char *filesystem)
{
    json_t *address = json_string(page);

    quote_into_query(&address, "span", span->name);
    if (*filesystem)
        quote_into_query(&address, "filesystem", filesystem);
    return address;
}

static const char *zone_of(const json_t *cluster)
{
    return *row_text(cluster, "time_zone") ? row_text(cluster, "time_zone") : "UTC";
}

json_t *history_brief_charts(const struct context *context)
{
    static const enum chart_kind kinds[] = {CHART_THROUGHPUT, CHART_LATENCY};
    json_t *cluster = context_ask(context, "cluster show", NULL);
    json_t *rows = context_ask(context, "history show", NULL);
    struct chart_window window = chart_window_of(zone_of(cluster), rows, BRIEF_SECONDS);
    json_t *charts = json_array();

    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        json_array_append_new(charts, chart_model(kinds[i], rows, &window, false));
    json_decref(rows);
    json_decref(cluster);
    return charts;
}

json_t *history_outlook_model(const json_t *forecast)
{
    const char *tone = "accent";

    if (row_is(forecast, "outlook", "full"))
        tone = "bad";
    else if (row_is(forecast, "outlook", "filling") && row_number(forecast, "seconds_left") <= SOON_SECONDS)
        tone = "warning";
    return json_pack("{s:s, s:o}", "tone", tone, "sentence", naming_sentence(row_text(forecast, "forecast")));
}

static json_t *filesystem_model(const json_t *forecast, const struct span *span)
{
    const char *name = row_text(forecast, "filesystem");
    int64_t used = row_number(forecast, "bytes_used");
    int64_t total = row_number(forecast, "bytes_total");
    int64_t growth = row_number(forecast, "bytes_growth_a_day");

    return json_pack("{s:s, s:o, s:o, s:o, s:o?, s:o?, s:i}", "name", name, "href",
                     address_of("/history", span, name), "outlook", history_outlook_model(forecast), "used",
                     axis_value(UNIT_BYTES, used), "total", total ? axis_value(UNIT_BYTES, total) : NULL,
                     "growth", growth ? axis_value(UNIT_BYTES, growth) : NULL, "used_permille",
                     total ? (int)(1000 * (double)used / (double)total) : 0);
}

static json_t *filesystem_models(const struct context *context, const struct span *span)
{
    json_t *forecasts = context_ask(context, "history forecast", NULL);
    json_t *models = json_array();

    rows_for_each (forecast, forecasts)
        json_array_append_new(models, filesystem_model(forecast, span));
    json_decref(forecasts);
    return models;
}

static json_t *span_models(const struct span *shown, const char *filesystem)
{
    json_t *models = json_array();

    for (const struct span *span = spans; span < spans + COUNT_OF(spans); span++)
        json_array_append_new(models,
                              json_pack("{s:s, s:o, s:b}", "label", span->label, "href",
                                        address_of("/history", span, filesystem), "current", span == shown));
    return models;
}

static json_t *chart_models(const json_t *rows, const struct chart_window *window, const char *filesystem)
{
    json_t *charts = json_array();

    for (enum chart_kind kind = CHART_THROUGHPUT; kind < CHART_KINDS; kind++)
        json_array_append_new(charts, chart_model(kind, rows, window, true));
    if (*filesystem)
        json_object_set_new(json_array_get(charts, CHART_SPACE), "heading",
                            json_sprintf("Space of %s", filesystem));
    return charts;
}

static json_t *page_model(const struct context *context, const struct section *section, const json_t *rows)
{
    const struct span *span = span_asked(context);
    const char *filesystem = row_text(context->request.fields, "filesystem");
    json_t *cluster = context_ask(context, "cluster show", NULL);
    struct chart_window window = chart_window_of(zone_of(cluster), rows, span->seconds);
    json_t *filesystems = filesystem_models(context, span);
    json_t *model =
        json_pack("{s:s, s:s, s:s, s:o?, s:o, s:s, s:s, s:o, s:b, s:o, s:o, s:o?}", "title", section->label,
                  "home", section->path, "stylesheet", "charts", "health", section_page_alarm(context),
                  "spans", span_models(span, filesystem), "point", span->point, "zone", window.zone, "charts",
                  chart_models(rows, &window, filesystem), "several", json_array_size(filesystems) > 1,
                  "filesystems", filesystems, "table", address_of("/do/history/show", span, filesystem),
                  "whole", *filesystem ? address_of("/history", span, "") : NULL);

    json_decref(cluster);
    return model;
}

void history_page_serve(const struct context *context, const struct section *section)
{
    const char *filesystem = row_text(context->request.fields, "filesystem");
    json_t *arguments = json_pack("{s:s, s:s*}", "span", span_asked(context)->name, "filesystem",
                                  *filesystem ? filesystem : NULL);
    struct refusal refusal = {0};
    json_t *rows = admin_call("history show", arguments, context->token, &refusal);

    if (rows)
        context_show(context, HTTP_OK, "history", page_model(context, section, rows));
    else
        context_show_problem(context, refusal_status(&refusal), section->label, refusal.reason);
    json_decref(rows);
    json_decref(arguments);
}
