#include "appliance/admin/status/metrics_activity.h"

#include "appliance/admin/activity/inquiry.h"
#include "appliance/admin/activity/sampler.h"
#include "appliance/admin/activity/share_names.h"
#include "appliance/admin/events/metrics_text.h"
#include "appliance/services/replication/replica.h"

static const char *head_name(const json_t *reply)
{
    return row_text(replica_head((struct head_id){(uint32_t)row_number(reply, "head")}), "name");
}

static const json_t *total_of(const json_t *reply, unsigned protocol, unsigned kind)
{
    const json_t *protocols = json_object_get(json_object_get(reply, "answer"), "protocols");

    return json_object_get(json_object_get(protocols, sampler_protocols[protocol]), sampler_kinds[kind]);
}

static void write_histogram(FILE *out, const json_t *reply, unsigned protocol, unsigned kind)
{
#define SERIES \
    "head", head_name(reply), "protocol", sampler_protocols[protocol], "operation", sampler_kinds[kind]
    const json_t *total = total_of(reply, protocol, kind);
    int64_t count = 0;

    for (size_t bucket = 0; bucket <= ACTIVITY_BOUNDS; bucket++) {
        char bound[32] = "+Inf";

        if (bucket < ACTIVITY_BOUNDS)
            snprintf(bound, sizeof bound, "%g", (double)activity_bounds[bucket] / SECOND);
        count += json_integer_value(json_array_get(json_object_get(total, "buckets"), bucket));
        metrics_count(out, "request_duration_seconds_bucket", LABELS(SERIES, "le", bound), count);
    }
    metrics_seconds(out, "request_duration_seconds_sum", LABELS(SERIES),
                    (uint64_t)row_number(total, "nanoseconds"));
    metrics_count(out, "request_duration_seconds_count", LABELS(SERIES), count);
#undef SERIES
}

static void write_bytes(FILE *out, const json_t *replies, enum activity_kind kind, const char *name,
                        const char *help)
{
    metrics_family(out, name, "counter", help);
    rows_for_each (reply, replies)
        for (unsigned protocol = 0; protocol < ACTIVITY_PROTOCOLS; protocol++)
            metrics_count(out, name,
                          LABELS("head", head_name(reply), "protocol", sampler_protocols[protocol]),
                          row_number(total_of(reply, protocol, kind), "bytes"));
}

static void write_protocols(FILE *out, const json_t *replies)
{
    metrics_family(out, "request_duration_seconds", "histogram",
                   "How long the head took over its clients' requests");
    rows_for_each (reply, replies)
        for (unsigned protocol = 0; protocol < ACTIVITY_PROTOCOLS; protocol++)
            for (unsigned kind = 0; kind < ACTIVITY_KINDS; kind++)
                write_histogram(out, reply, protocol, kind);
    write_bytes(out, replies, ACTIVITY_READ, "protocol_read_bytes_total",
                "Read by clients, from the cache too");
    write_bytes(out, replies, ACTIVITY_WRITE, "protocol_written_bytes_total", "Written by clients");
}

enum share_counter { REQUESTS, BYTES_READ, BYTES_WRITTEN, TIME, SHARE_COUNTERS };

static const struct {
    const char *name;
    const char *help;
} share_counters[SHARE_COUNTERS] = {
    {"share_requests_total", "Clients' requests in the share"},
    {"share_read_bytes_total", "Read from the share by clients, from the cache too"},
    {"share_written_bytes_total", "Written to the share by clients"},
    {"share_request_seconds_total", "The time that those requests took"},
};

static void write_share(FILE *out, enum share_counter counter, const json_t *reply,
                        const struct activity_entry *entry)
{
    const json_t *share = share_names_find(&entry->key);
    const char *const *labels = LABELS("share", row_text(share, "name"), "head", head_name(reply));
    const uint64_t values[] = {entry->counts.operations, entry->counts.bytes_read,
                               entry->counts.bytes_written};

    if (!share)
        return;
    if (counter == TIME)
        metrics_seconds(out, share_counters[counter].name, labels, entry->counts.nanoseconds);
    else
        metrics_count(out, share_counters[counter].name, labels, (int64_t)values[counter]);
}

static void write_shares(FILE *out, const json_t *replies)
{
    struct activity_entry entry;

    for (unsigned counter = 0; counter < SHARE_COUNTERS; counter++) {
        metrics_family(out, share_counters[counter].name, "counter", share_counters[counter].help);
        rows_for_each (reply, replies)
            rows_for_each (encoded, json_object_get(json_object_get(reply, "answer"), "shares"))
                if (tally_decode(encoded, &entry))
                    write_share(out, counter, reply, &entry);
    }
}

void metrics_write_activity(FILE *out)
{
    json_t *replies = inquiry_ask(NULL);

    metrics_family(out, "head_counted", "gauge",
                   "Whether the head's clients are in these metrics, and in top");
    rows_for_each (head, replica_table("heads"))
        metrics_count(out, "head_counted", LABELS("head", row_text(head, "name")),
                      rows_find_number(replies, "head", head_of(head).number) != NULL);
    write_protocols(out, replies);
    write_shares(out, replies);
    json_decref(replies);
}
