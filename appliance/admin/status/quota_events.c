#include "appliance/admin/status/quota_events.h"

#include <stdlib.h>
#include <string.h>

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

#define FURTHER_KEY "further"

/* filesystem -> key -> {"name", "state"}, with the worst state that was logged since it last had room */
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

struct survey {
    struct lernas **session;
    const char *filesystem;
    json_t *trees;  /* a share's name -> its id */
    json_t *unseen; /* those of `logged` that it has yet to come across */
    json_t *report;
};

typedef void quota_visitor(struct survey *survey, const char *key, const json_t *quota);

/* No rename of a share, directory or user changes it. Free it. NULL if the share has just lost that name. */
static char *key_of(struct survey *survey, const json_t *quota)
{
    const char *share = row_text(quota, "share");
    struct lernas_handle root;

    if (!json_object_get(survey->trees, share)) {
        manager_unlock();

        int error = lernas_root(*survey->session, survey->filesystem, share, &root);

        manager_lock();
        if (error)
            return NULL;
        json_object_set_new(survey->trees, share, json_integer((json_int_t)root.share));
    }
    return text_format("%ld %s %ld", row_number(survey->trees, share), row_text(quota, "kind"),
                       row_number(quota, "id"));
}

/* Visits the quotas that have used so much of a limit. False if it has not got to the end. */
static bool walk(struct survey *survey, int percent, quota_visitor *visit)
{
    json_t *request = json_pack("{s:s, s:i}", "do", "quota-near", "percent", percent);
    struct refusal refusal;
    bool whole = true;

    for (bool more = true; whole && more;) {
        json_t *answer = NULL;

        whole = !request_send(survey->session, survey->filesystem, json_incref(request), &answer, &refusal);
        rows_for_each (quota, whole ? json_object_get(answer, "quotas") : NULL) {
            char *key = key_of(survey, quota);

            whole = key;
            if (key)
                visit(survey, key, quota);
            free(key);
        }
        more = json_object_set(request, "after", json_object_get(answer, "next")) == 0;
        json_decref(answer);
    }
    json_decref(request);
    return whole;
}

/* Takes over `name`. */
static void report_quota(struct survey *survey, const char *key, char *name, int64_t state, const char *end)
{
    json_object_set_new(survey->report, key,
                        json_pack("{s:s, s:I, s:s*}", "name", name, "state", (json_int_t)state, "end", end));
    json_object_del(survey->unseen, key);
    free(name);
}

static void report_near(struct survey *survey, const char *key, const json_t *quota)
{
    int64_t state = quota_state_of(quota);

    if (json_object_get(survey->unseen, key) ||
        json_object_size(survey->report) + json_object_size(survey->unseen) < REPORTED_MAX)
        report_quota(survey, key, name_of(quota), state, NULL);
    else
        report_quota(survey, FURTHER_KEY, text_format("a further quota in filesystem %s", survey->filesystem),
                     MAX(state, row_number(json_object_get(survey->report, FURTHER_KEY), "state")), NULL);
}

static void report_if_unseen(struct survey *survey, const char *key, const json_t *quota)
{
    int64_t state = quota_state_of(quota);

    if (json_object_get(survey->unseen, key))
        report_quota(survey, key, name_of(quota), state, state == QUOTA_GOOD ? "has room again" : NULL);
}

static void report_missing(struct survey *survey)
{
    const char *key;
    json_t *known;

    json_object_foreach (survey->unseen, key, known)
        json_object_set_new(survey->report, key,
                            json_pack("{s:s, s:s}", "name", row_text(known, "name"), "end",
                                      strcmp(key, FURTHER_KEY) == 0 ? "is no longer filling up" : "is gone"));
}

/* NULL if the server has not answered to the end. A quota that is no longer near its limit either has room or
 * is gone, and only then are all of them listed, to tell which. */
static json_t *survey_filesystem(struct lernas **session, const char *filesystem)
{
    struct survey survey = {session, filesystem, json_object(), json_object(), json_object()};

    json_object_update(survey.unseen, json_object_get(logged, filesystem));
    if (walk(&survey, ROOMY_PERCENT, report_near) &&
        (!json_object_size(survey.unseen) || walk(&survey, 0, report_if_unseen)))
        report_missing(&survey);
    else
        value_replace(&survey.report, NULL);
    json_decref(survey.trees);
    json_decref(survey.unseen);
    return survey.report;
}

static void *watch(void *unused)
{
    struct lernas *session = NULL;
    uint64_t due = 0;

    manager_lock();
    for (;;) {
        event_loop_await_timer(&due, SURVEY_PERIOD);

        json_t *filesystems = json_incref(replica_table("filesystems"));
        json_t *report = json_object();

        rows_for_each (filesystem, filesystems) {
            const char *name = row_text(filesystem, "name");

            if (volume_status_served_here(name))
                json_object_set_new(report, name, survey_filesystem(&session, name));
        }
        reports_set("quotas", report);
        json_decref(filesystems);
    }
    return unused;
}

/* ---- On every head ---- */

static void log_quota(const char *filesystem, const char *key, const json_t *quota)
{
    static const char *const phrases[] = {
        [QUOTA_NEARLY_FULL] = "is nearly full",
        [QUOTA_IN_GRACE] = "is past its soft limit, and its time of grace runs",
        [QUOTA_FULL] = "is full; delete files, or raise it with \"lernas quota set\""};
    const char *end = row_text(quota, "end");
    char *subject = text_format("quota %s %s", filesystem, key);
    char *text = text_format("%s %s", row_text(quota, "name"),
                             *end ? end : phrases[MIN(row_number(quota, "state"), QUOTA_FULL)]);

    logs_add_event(subject, *end ? "good" : "warning", text);
    free(text);
    free(subject);
}

static void look_at_report(const char *filesystem, json_t *report)
{
    json_t *before = json_object_get(logged, filesystem);
    json_t *after = json_object();
    const char *key;
    json_t *quota;

    json_object_foreach (report, key, quota) {
        int64_t was = row_number(json_object_get(before, key), "state");
        int64_t worst = *row_text(quota, "end") ? QUOTA_GOOD : MAX(was, row_number(quota, "state"));

        if (worst != was)
            log_quota(filesystem, key, quota);
        if (worst != QUOTA_GOOD)
            json_object_set_new(
                after, key,
                json_pack("{s:s, s:I}", "name", row_text(quota, "name"), "state", (json_int_t)worst));
    }
    json_object_set_new(logged, filesystem, after);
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
        json_t *report =
            server ? json_object_get(json_object_get(reports_of(head_of(server)), "quotas"), name) : NULL;

        if (report)
            look_at_report(name, report);
    }
}
