#include "appliance/admin/sites/replica_status.h"

#include <time.h>

#include "appliance/admin/events/metrics_text.h"
#include "appliance/admin/sites/replicator.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"

/* A replica is behind once it has missed a whole run, and this much more. */
enum { SLACK_SECONDS = 10 };

static bool is_behind(const json_t *replica, const json_t *outcome)
{
    int64_t as_of = row_number(outcome, "as_of");

    return as_of ? time(NULL) - as_of > 2 * row_number(replica, "every") + SLACK_SECONDS
                 : *row_text(outcome, "problem") != '\0';
}

static const char *state_of(const json_t *replica, const json_t *outcome, bool transfers)
{
    if (!outcome)
        return "unknown";
    if (transfers)
        return "copying";
    if (row_flag(replica, "paused"))
        return "paused";
    if (*row_text(outcome, "problem"))
        return "failing";
    if (!row_number(outcome, "as_of"))
        return "waiting";
    return is_behind(replica, outcome) ? "behind" : "current";
}

static json_t *describe(json_t *replica)
{
    const json_t *outcome = replicator_outcome(row_text(replica, "share"));
    const json_t *progress = replicator_progress(row_text(replica, "share"));
    int64_t as_of = row_number(outcome, "as_of");
    json_t *row = json_copy(replica);
    char text[TIME_TEXT_MAX];

    json_object_del(row, "manifest");
    json_object_del(row, "asked");
    json_object_update_new(
        row,
        json_pack("{s:s, s:b, s:O, s:s?, s:o?, s:O?, s:O?, s:O?, s:O?}", "state",
                  state_of(replica, outcome, progress), "behind", is_behind(replica, outcome),
                  "seconds_every", json_object_get(replica, "every"), "as_of",
                  as_of ? time_format(as_of, text) : NULL, "seconds_behind",
                  as_of ? json_integer(MAX(time(NULL) - as_of, 0)) : NULL, "bytes_done", progress, "problem",
                  json_object_get(outcome, "problem"), "bytes_last", json_object_get(outcome, "bytes_last"),
                  "seconds_last", json_object_get(outcome, "seconds_last")));
    return row;
}

json_t *replica_status_list(void)
{
    return rows_map(replica_table("replicas"), describe);
}

json_t *replica_status_warning(const json_t *row)
{
    const char *problem = row_flag(row, "paused") ? "it is paused" : row_text(row, "problem");

    if (!row_flag(row, "behind"))
        return NULL;
    if (!*row_text(row, "as_of"))
        return json_sprintf("replica %s has no first copy yet: %s", row_text(row, "share"), problem);
    if (!*problem)
        return json_sprintf("replica %s is behind: its transfers take longer than its period",
                            row_text(row, "share"));
    return json_sprintf("replica %s is behind, and holds the state of %s: %s", row_text(row, "share"),
                        row_text(row, "as_of"), problem);
}

void replica_status_write_metrics(FILE *out)
{
    static const struct {
        const char *name;
        const char *field;
        const char *help;
    } gauges[] = {
        {"replica_age_seconds", "seconds_behind", "How long ago the source held what the replica holds"},
        {"replica_behind", "behind", "Whether the replica has missed a run, or its first copy fails"},
        {"replica_last_transfer_bytes", "bytes_last",
         "What crossed the wire in the latest run that succeeded"},
        {"replica_last_transfer_seconds", "seconds_last", "How long that run took"},
    };
    json_t *rows = replica_status_list();

    for (size_t i = 0; i < COUNT_OF(gauges); i++) {
        metrics_family(out, gauges[i].name, "gauge", gauges[i].help);
        rows_for_each (row, rows) {
            const json_t *value = json_object_get(row, gauges[i].field);

            if (!json_is_null(value))
                metrics_count(out, gauges[i].name,
                              LABELS("share", row_text(row, "share"), "peer", row_text(row, "peer")),
                              json_is_true(value) + json_integer_value(value));
        }
    }
    json_decref(rows);
}
