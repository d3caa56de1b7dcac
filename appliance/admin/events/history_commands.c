/* The operations on the history of traffic and space. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/events/handlers.h"
#include "appliance/admin/events/history_store.h"
#include "appliance/admin/events/outlooks.h"
#include "appliance/admin/events/recorder.h"
#include "appliance/config/zone.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define CATCH_UP_WAIT (3 * SECOND)
#define AGREEMENT_WAIT (20 * SECOND)

struct field {
    const char *name;
    enum traffic_value value;
    enum traffic_value count; /* of a time: the requests that took it */
};

static const struct field rates[] = {
    {"bytes_read", .value = TRAFFIC_BYTES_READ},
    {"bytes_written", .value = TRAFFIC_BYTES_WRITTEN},
    {"reads", .value = TRAFFIC_READS},
    {"writes", .value = TRAFFIC_WRITES},
    {"others", .value = TRAFFIC_OTHERS},
    {"disk_bytes_read", .value = TRAFFIC_DISK_BYTES_READ},
    {"disk_bytes_written", .value = TRAFFIC_DISK_BYTES_WRITTEN},
};

static const struct field latencies[] = {
    {"microseconds_read_latency", TRAFFIC_READ_TIME, TRAFFIC_READS},
    {"microseconds_write_latency", TRAFFIC_WRITE_TIME, TRAFFIC_WRITES},
    {"microseconds_other_latency", TRAFFIC_OTHER_TIME, TRAFFIC_OTHERS},
    {"microseconds_disk_read_latency", TRAFFIC_DISK_READ_TIME, TRAFFIC_DISK_READS},
    {"microseconds_disk_write_latency", TRAFFIC_DISK_WRITE_TIME, TRAFFIC_DISK_WRITES},
};

static enum span span_asked(const struct call *call)
{
    static const char *const names[SPANS] = {"hour", "day", "month", "year"};

    for (enum span span = SPAN_HOUR; span < SPANS; span++)
        if (strcmp(call_text(call, "span"), names[span]) == 0)
            return span;
    return SPAN_HOUR;
}

/* A head that has just come back is about to get what it has missed. */
static void catch_up(void)
{
    uint64_t deadline = monotonic_now() + CATCH_UP_WAIT;

    while (quorum_held() && !recorder_is_current() && event_loop_await(deadline))
        continue;
}

static json_t *describe_traffic(const char *zone, const struct bucket *mean, const struct bucket *peak)
{
    char time[TIME_TEXT_MAX];
    json_t *row = json_pack("{s:s, s:I, s:I}", "time", zone_format(zone, mean->end, time), "unix_time",
                            mean->end, "seconds", mean->seconds);

    for (const struct field *field = rates; field < rates + COUNT_OF(rates); field++) {
        char *peak_name = text_format("peak_%s", field->name);

        json_object_set_new(row, field->name, json_integer(llround(mean->values[field->value])));
        json_object_set_new(
            row, peak_name,
            json_integer(llround(fmax(peak->values[field->value], mean->values[field->value]))));
        free(peak_name);
    }
    for (const struct field *field = latencies; field < latencies + COUNT_OF(latencies); field++)
        if (mean->values[field->count] > 0)
            json_object_set_new(
                row, field->name,
                json_integer(llround(mean->values[field->value] / mean->values[field->count])));
    return row;
}

/* While a filesystem is not served, it counts with what it last held. `rows` has one for each bucket. */
static void add_space(const json_t *rows, const json_t *filesystem, enum span span, int64_t end)
{
    static const char *const names[SPACE_VALUES] = {"bytes_used", "bytes_total"};
    struct buckets *space = history_store_space(row_text(filesystem, "id"), span, end);
    const struct bucket *known = NULL;

    rows_for_each (row, rows) {
        if (!isnan(space->each[row_index].values[SPACE_USED]))
            known = &space->each[row_index];
        for (size_t i = 0; known && i < SPACE_VALUES; i++)
            json_object_set_new(row, names[i],
                                json_integer(row_number(row, names[i]) + llround(known->values[i])));
    }
    free(space);
}

bool handle_history_show(struct call *call)
{
    if (*call_text(call, "filesystem") && !call_find(call, "filesystems", "filesystem", "filesystem"))
        return false;
    catch_up();

    const char *zone = row_text(call_table(call, "cluster"), "time_zone");
    enum span span = span_asked(call);
    int64_t end = recorder_end();
    struct buckets *means = history_store_traffic(span, SERIES_MEAN, end);
    struct buckets *peaks = history_store_traffic(span, SERIES_PEAK, end);
    json_t *rows = config_keep(call->config, json_array());
    json_t *known = json_array();

    for (size_t i = 0; i < means->count; i++)
        json_array_append_new(rows, isnan(means->each[i].values[0])
                                        ? json_null()
                                        : describe_traffic(zone, &means->each[i], &peaks->each[i]));
    free(peaks);
    free(means);
    rows_for_each (filesystem, call_table(call, "filesystems"))
        if (!*call_text(call, "filesystem") || row_is(filesystem, "name", call_text(call, "filesystem")))
            add_space(rows, filesystem, span, end);
    rows_for_each (row, rows)
        if (json_is_object(row))
            json_array_append(known, row);
    return call_answer(call, known);
}

bool handle_history_forecast(struct call *call)
{
    catch_up();
    return call_answer(call, outlooks_describe());
}

bool preview_history_clear(struct call *call)
{
    return call_need_quorum(call) &&
           preview_add(call, EFFECT_DESTROYS, 1,
                       "the history of throughput, latency and space, on every head");
}

bool handle_history_clear(struct call *call)
{
    if (!call_need_quorum(call))
        return false;
    if (!row_flag(call->arguments, "yes"))
        return call_refuse(
            call, "yes",
            "this deletes the history of throughput, latency and space for good; use --yes to do it");
    catch_up();
    if (!recorder_is_current())
        return call_refuse_as(call, REFUSAL_BUSY, NULL,
                              "this head is still taking the history from the others; try again");
    recorder_clear();

    uint64_t deadline = monotonic_now() + AGREEMENT_WAIT;

    while (!recorder_is_agreed() && event_loop_await(deadline))
        continue;
    if (!recorder_is_agreed())
        return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                              "the history is cleared here, but not every head has followed yet");
    return call_say(call, "the history is cleared, and begins again now");
}
