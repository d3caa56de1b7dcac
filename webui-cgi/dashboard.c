#include "dashboard.h"

#include <string.h>

#include "activity_page.h"
#include "advice.h"
#include "appliance/config/text.h"
#include "health.h"
#include "history_page.h"
#include "listing.h"
#include "paging.h"

enum { EVENTS_SHOWN = 4 };

/* The `key` of each row whose `field` names the head. */
static json_t *held_by(const json_t *head, const json_t *rows, const char *field, const char *key)
{
    json_t *held = json_array();

    rows_for_each (row, rows)
        if (row_is(row, field, row_text(head, "name")))
            json_array_append(held, json_object_get(row, key));
    return held;
}

static json_t *head_model(const json_t *status, const json_t *head)
{
    bool drained = row_flag(head, "drained") && row_is(head, "state", "stable");
    const char *state = drained ? "drained" : row_text(head, "state");

    return json_pack("{s:s, s:s, s:s, s:s, s:s, s:o, s:o, s:o}", "name", row_text(head, "name"), "peer_cache",
                     row_text(json_object_get(head, "peer_cache"), "provider"), "address",
                     row_text(head, "address"), "state", state, "tone", listing_tone(state), "addresses",
                     held_by(head, json_object_get(status, "addresses"), "head", "address"), "roles",
                     held_by(head, json_object_get(status, "filesystems"), "metadata_server", "name"),
                     "shadows",
                     held_by(head, json_object_get(status, "filesystems"), "shadow_server", "name"));
}

/* Empty if every head reaches the disk at full speed. */
static const char *path_state(const json_t *disk)
{
    if (json_array_size(json_object_get(disk, "unreachable_for")))
        return "out of reach";
    return json_array_size(json_object_get(disk, "slow_for")) ? "slow" : "";
}

static json_t *disk_model(const json_t *disk)
{
    const char *state = row_text(disk, "state");
    const char *path = row_text(disk, "path");
    char size[SIZE_TEXT_MAX];

    if (!*state || strcmp(state, "online") == 0)
        state = path_state(disk);
    return json_pack("{s:s, s:o, s:s, s:s, s:s}", "path", path, "name",
                     *path ? json_string(basename(path))
                           : json_sprintf("disk %ld", row_number(disk, "number")),
                     "size", size_format((uint64_t)row_number(disk, "bytes"), size), "state", state, "tone",
                     *state ? listing_tone(state) : "good");
}

static const char *layout_of(const json_t *filesystem)
{
    if (strchr(row_text(filesystem, "layout"), '+'))
        return row_text(filesystem, "layout");
    return row_number(filesystem, "copies") > 1 ? "mirrored" : "striped";
}

static json_t *filesystem_model(const json_t *filesystem, const json_t *forecasts)
{
    uint64_t total = (uint64_t)row_number(filesystem, "bytes_total");
    uint64_t available = (uint64_t)row_number(filesystem, "bytes_free");
    json_t *disks = json_array();
    char size[SIZE_TEXT_MAX];
    char other[SIZE_TEXT_MAX];

    rows_for_each (disk, json_object_get(filesystem, "disks"))
        json_array_append_new(disks, disk_model(disk));
    return json_pack("{s:s, s:s, s:s, s:s, s:o, s:i, s:o, s:o, s:o}", "name", row_text(filesystem, "name"),
                     "volume", row_text(filesystem, "volume"), "layout", layout_of(filesystem), "tone",
                     row_flag(filesystem, "serving") ? "accent" : "bad", "space",
                     json_sprintf("%s free of %s", size_format(available, size), size_format(total, other)),
                     "used_permille", total ? (int)(1000 * (double)(total - available) / (double)total) : 0,
                     "disks", disks, "conversion", advice_model(row_text(filesystem, "note"), NULL, NULL),
                     "outlook",
                     history_outlook_model(rows_find(forecasts, "filesystem", row_text(filesystem, "name"))));
}

static json_t *events_model(const struct context *context)
{
    const struct operation *list = operation_find(operations, "event list");
    json_t *events = context_ask(context, list->name, NULL);
    json_t *newest = paging_first(list, events, EVENTS_SHOWN);
    json_t *table = listing_table(context, list, newest);

    json_decref(newest);
    json_decref(events);
    return table;
}

static json_t *jobs_model(const struct context *context, const json_t *status)
{
    json_t *running = json_array();

    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        rows_for_each (job, json_object_get(filesystem, "jobs"))
            if (!*row_text(job, "ended"))
                json_array_append(running, job);

    json_t *table = json_array_size(running)
                        ? listing_table(context, operation_find(operations, "job list"), running)
                        : NULL;

    json_decref(running);
    return table;
}

static json_t *replicas_model(const struct context *context)
{
    json_t *replicas = context_ask(context, "replica list", NULL);
    json_t *table = json_array_size(replicas)
                        ? listing_table(context, operation_find(operations, "replica list"), replicas)
                        : NULL;

    json_decref(replicas);
    return table;
}

static json_t *dashboard_model(const struct context *context, const json_t *status)
{
    json_t *forecasts = context_ask(context, "history forecast", NULL);
    json_t *heads = json_array();
    json_t *filesystems = json_array();
    json_t *health = health_of(status);
    json_t *banner = advice_banner(health);

    json_decref(health);
    rows_for_each (head, json_object_get(status, "heads"))
        json_array_append_new(heads, head_model(status, head));
    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        json_array_append_new(filesystems, filesystem_model(filesystem, forecasts));
    json_decref(forecasts);
    return json_pack("{s:o?, s:o?, s:s, s:s, s:o?, s:o, s:s, s:o, s:o, s:o, s:o, s:o}", "replicas",
                     replicas_model(context), "activity", activity_panel_model(context), "stylesheet",
                     "charts", "none", "There are none.", "jobs", jobs_model(context, status), "title",
                     json_sprintf("Cluster %s", row_text(status, "cluster")), "home", "/", "health", banner,
                     "heads", heads, "filesystems", filesystems, "charts", history_brief_charts(context),
                     "events", events_model(context));
}

void dashboard_serve(const struct context *context)
{
    struct refusal refusal = {0};
    json_t *status = context_ask(context, "status", &refusal);

    if (status)
        context_show(context, HTTP_OK, "dashboard", dashboard_model(context, status));
    else
        context_show_problem(context, refusal_status(&refusal), "Dashboard", refusal.reason);
    json_decref(status);
}
