#include "appliance/admin/status/quota_events.h"

#include <stdlib.h>

#include "appliance/admin/call/owners.h"
#include "appliance/admin/data_services/quotas.h"
#include "appliance/admin/events/logs.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/storage/volume_status.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/macros.h"

#define SURVEY_PERIOD (3 * SECOND)

/* A quota has room again only below this, so that usage around the mark makes no stream of events. */
enum { ROOMY_PERCENT = QUOTA_NEARLY_FULL_PERCENT - 5 };

/* Of one filesystem, since a report is sent every second. The rest are one subject. */
enum { REPORTED_MAX = 200, PATH_BYTES_SHOWN = 120 };

/* filesystem -> quota -> the worst state that was logged since it last had room */
static json_t *logged;

/* ---- On the metadata server's head, in a thread ---- */

/* Free it. */
static char *name_of(const json_t *quota)
{
    const char *share = row_text(quota, "share");

    if (row_is(quota, "kind", "share"))
        return text_format("the quota of share \"%s\"", share);
    if (row_is(quota, "kind", "directory"))
        return text_repair_utf8(text_format("the quota of directory \"%.*s\" in share \"%s\"",
                                            PATH_BYTES_SHOWN, row_text(quota, "path"), share));

    json_t *owner = owner_name(row_is(quota, "kind", "group"), row_number(quota, "id"));
    char *name = text_format("the quota of %s %s in share \"%s\"", row_text(quota, "kind"),
                             json_string_value(owner), share);

    json_decref(owner);
    return name;
}

static void add_state(json_t *states, const char *filesystem, const json_t *quota)
{
    char *name = json_object_size(states) < REPORTED_MAX
                     ? name_of(quota)
                     : text_format("a further quota in filesystem %s", filesystem);

    json_object_set_new(states, name,
                        json_integer(MAX(row_number(states, name), (int64_t)quota_state_of(quota))));
    free(name);
}

/* NULL if the server has not answered to the end. */
static json_t *survey(struct lernas **session, const char *filesystem)
{
    json_t *request = json_pack("{s:s, s:i}", "do", "quota-near", "percent", ROOMY_PERCENT);
    json_t *states = json_object();
    struct refusal refusal;

    for (bool more = true; more;) {
        json_t *answer = NULL;

        if (request_send(session, filesystem, json_incref(request), &answer, &refusal))
            value_replace(&states, NULL);
        rows_for_each (quota, json_object_get(answer, "quotas"))
            add_state(states, filesystem, quota);
        more = json_object_set(request, "after", json_object_get(answer, "next")) == 0;
        json_decref(answer);
    }
    json_decref(request);
    return states;
}

static void *watch(void *unused)
{
    struct lernas *session = NULL;
    uint64_t due = 0;

    manager_lock();
    for (;;) {
        while (!timer_due(&due, SURVEY_PERIOD))
            event_loop_await(UINT64_MAX);

        json_t *filesystems = json_incref(replica_table("filesystems"));
        json_t *report = json_object();

        rows_for_each (filesystem, filesystems) {
            const char *name = row_text(filesystem, "name");

            if (volume_status_served_here(name))
                json_object_set_new(report, name, survey(&session, name));
        }
        reports_set("quotas", report);
        json_decref(filesystems);
    }
    return unused;
}

/* ---- On every head ---- */

static void log_state(const char *quota, int64_t state)
{
    static const char *const phrases[] = {
        [QUOTA_GOOD] = "has room again",
        [QUOTA_NEARLY_FULL] = "is nearly full",
        [QUOTA_IN_GRACE] = "is past its soft limit, and its time of grace runs",
        [QUOTA_FULL] = "is full; delete files, or raise it with \"lernas quota set\""};
    char *text = text_format("%s %s", quota, phrases[MIN(state, QUOTA_FULL)]);

    logs_add_event(quota, state == QUOTA_GOOD ? "good" : "warning", text);
    free(text);
}

static void look_at_states(json_t *known, json_t *states)
{
    const char *quota;
    json_t *state;
    void *next;

    json_object_foreach (states, quota, state) {
        if (json_integer_value(state) <= row_number(known, quota))
            continue;
        log_state(quota, json_integer_value(state));
        json_object_set(known, quota, state);
    }
    json_object_foreach_safe(known, next, quota, state)
    {
        if (json_object_get(states, quota))
            continue;
        log_state(quota, QUOTA_GOOD);
        json_object_del(known, quota);
    }
}

void quota_events_look(void)
{
    if (!logged) {
        logged = json_object();
        if (!thread_start(watch, NULL))
            abort();
    }
    rows_for_each (filesystem, json_object_get(daemon_status(), "filesystems")) {
        const char *name = row_text(filesystem, "name");
        const json_t *server =
            rows_find(replica_table("heads"), "name", row_text(filesystem, "metadata_server"));
        json_t *states =
            server ? json_object_get(json_object_get(reports_of(head_of(server)), "quotas"), name) : NULL;

        if (!json_object_get(logged, name))
            json_object_set_new(logged, name, json_object());
        if (states)
            look_at_states(json_object_get(logged, name), states);
    }
}
