#include "appliance/admin/status/metrics_survey.h"

#include <time.h>

#include "appliance/admin/activity/share_names.h"
#include "appliance/admin/call/owners.h"
#include "appliance/admin/data_services/quotas.h"
#include "appliance/admin/events/metrics_text.h"
#include "appliance/config/retention.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define PATIENCE (3 * SECOND)
#define OLDEST (300 * SECOND)

/* Of a filesystem that has more quotas, only those that are so full are given, and again at most so many. */
enum { QUOTAS_MAX = 2000, FILLING_PERCENT = 75 };

/* Each list has rows with "labels", a list as LABELS makes it, and their figures. */
enum findings { FILESYSTEMS, SHARES, QUOTAS, SCHEDULES, LISTS };

static struct {
    bool running;
    uint64_t ended;
    json_t *found[LISTS]; /* by the last one that has ended */
} surveys;

struct survey {
    struct lernas *session;
    json_t *settings; /* which a change meanwhile must not free */
    json_t *found[LISTS];
    bool whole; /* nothing is missing of the filesystem in hand */
};

/* Takes over `request`. The caller releases the answer. NULL if there is none. */
static json_t *ask(struct survey *survey, const char *filesystem, json_t *request)
{
    struct refusal refusal;
    json_t *answer = NULL;

    if (survey->session && share_names_reachable(filesystem))
        request_send(&survey->session, filesystem, request, &answer, &refusal);
    else
        json_decref(request);
    survey->whole &= answer != NULL;
    return answer;
}

static bool is_in(const json_t *share, const char *filesystem)
{
    return row_is(share, "filesystem", filesystem) && !row_flag(share, "deleting");
}

/* Takes over both. `row` may be NULL. */
static void add_row(json_t *rows, json_t *row, json_t *labels)
{
    json_object_set_new(row, "labels", labels);
    json_array_append_new(rows, row);
}

static void survey_shares(struct survey *survey, const char *filesystem)
{
    rows_for_each (share, json_object_get(survey->settings, "shares")) {
        const char *name = row_text(share, "name");

        if (is_in(share, filesystem))
            add_row(survey->found[SHARES],
                    ask(survey, filesystem, json_pack("{s:s, s:s}", "do", "share-show", "share", name)),
                    json_pack("[s, s, s, s]", "share", name, "filesystem", filesystem));
    }
}

/* ---- Quotas ---- */

/* A new list of those that have used so much of a limit. It ends once it has more than QUOTAS_MAX. */
static json_t *list_quotas(struct survey *survey, const char *filesystem, int percent)
{
    json_t *request =
        json_pack("{s:s, s:i, s:i}", "do", "quota-near", "percent", percent, "limit", QUOTAS_MAX + 1);
    json_t *quotas = json_array();

    for (bool more = true; more && json_array_size(quotas) <= QUOTAS_MAX;) {
        json_t *answer = ask(survey, filesystem, json_incref(request));

        rows_for_each (quota, json_object_get(answer, "quotas"))
            if (!row_is(quota, "kind", "each-user") && !row_is(quota, "kind", "each-subdirectory"))
                json_array_append(quotas, quota);
        more = json_object_set(request, "after", json_object_get(answer, "next")) == 0;
        json_decref(answer);
    }
    json_decref(request);
    return quotas;
}

/* The system's lookup reads its files from the top each time, so the cluster's own users are found here. */
static json_t *name_of_quota(const struct survey *survey, const json_t *quota)
{
    int64_t id = row_number(quota, "id");

    if (row_is(quota, "kind", "group"))
        return owner_name(true, id);
    if (!row_is(quota, "kind", "user"))
        return json_string(row_text(quota, "path"));

    const json_t *user = rows_find_number(json_object_get(survey->settings, "users"), "uid", id);

    return user ? json_string(row_text(user, "name")) : owner_name(false, id);
}

/* Returns whether all of them are there. */
static bool survey_quotas(struct survey *survey, const char *filesystem)
{
    json_t *quotas = list_quotas(survey, filesystem, 0);
    bool all = json_array_size(quotas) <= QUOTAS_MAX;

    if (!all)
        value_replace(&quotas, list_quotas(survey, filesystem, FILLING_PERCENT));
    for (size_t i = 0; i < MIN(json_array_size(quotas), QUOTAS_MAX); i++) {
        json_t *quota = json_incref(json_array_get(quotas, i));

        json_object_set_new(quota, "state", json_integer(quota_state_of(quota)));
        add_row(survey->found[QUOTAS], quota,
                json_pack("[s, s, s, s, s, o, s, o]", "share", row_text(quota, "share"), "kind",
                          row_text(quota, "kind"), "id", json_sprintf("%ld", row_number(quota, "id")), "name",
                          name_of_quota(survey, quota)));
    }
    json_decref(quotas);
    return all;
}

/* ---- Schedules ---- */

/* A filesystem's shares are taken at one instant, so the first that has a snapshot of the schedule speaks for
 * them all. NULL if the schedule covers none there, or there was no answer. */
static json_t *describe_schedule(struct survey *survey, const json_t *schedule, const char *filesystem)
{
    json_t *row = NULL;

    rows_for_each (share, json_object_get(survey->settings, "shares")) {
        const char *name = row_text(share, "name");

        if (row_number(row, "last_run") || !is_in(share, filesystem) ||
            !(row_is(schedule, "share", "") || row_is(schedule, "share", name)))
            continue;

        json_t *answer =
            ask(survey, filesystem, json_pack("{s:s, s:s}", "do", "snapshot-list", "share", name));
        const json_t *snapshots = json_object_get(answer, "snapshots");

        if (answer)
            value_replace(&row,
                          json_pack("{s:I, s:I, s:i}", "last_run", retention_last_run(schedule, snapshots),
                                    "next_run", retention_period(schedule, time(NULL)).end, "due",
                                    !retention_satisfied(schedule, snapshots, time(NULL))));
        json_decref(answer);
    }
    return row;
}

static void survey_schedules(struct survey *survey, const char *filesystem)
{
    rows_for_each (row, json_object_get(survey->settings, "schedules")) {
        json_t *schedule = retention_in_zone(row, json_object_get(survey->settings, "cluster"));

        add_row(survey->found[SCHEDULES], describe_schedule(survey, schedule, filesystem),
                json_pack("[s, s, s, s, s, s]", "schedule", row_text(row, "name"), "share",
                          row_text(row, "share"), "filesystem", filesystem));
        json_decref(schedule);
    }
}

/* ---- The text ---- */

enum { LABELS_MAX = 4 };

struct gauge {
    const char *name;
    const char *field;
    const char *help;
    bool is_limit; /* 0 is none, and has no sample */
};

static const struct gauge filesystem_gauges[] = {
    {"filesystem_surveyed", "whole", "Whether it has told of its shares, quotas and schedules", false},
    {"filesystem_quotas_omitted", "omitted",
     "Whether it has so many quotas that only the fuller ones are given", false},
    {0},
};

static const struct gauge share_gauges[] = {
    {"share_used_bytes", "bytes", "The space of the share's files, without its snapshots", false},
    {"share_files", "files", "Its files and directories", false},
    {0},
};

static const struct gauge quota_gauges[] = {
    {"quota_used_bytes", "bytes_used", "The space that counts against the quota", false},
    {"quota_used_files", "files_used", "The files that count against the quota", false},
    {"quota_limit_bytes", "bytes", "Its limit on space", true},
    {"quota_limit_files", "files", "Its limit on files", true},
    {"quota_soft_limit_bytes", "soft_bytes", "Its soft limit on space", true},
    {"quota_soft_limit_files", "soft_files", "Its soft limit on files", true},
    {"quota_state", "state", "0 good, 1 nearly full, 2 in its time of grace, 3 full", false},
    {0},
};

static const struct gauge schedule_gauges[] = {
    {"schedule_last_run_timestamp_seconds", "last_run", "When it took its latest snapshot; 0 if it has none",
     false},
    {"schedule_next_run_timestamp_seconds", "next_run", "When its next period begins", false},
    {"schedule_due", "due", "Whether it lacks the snapshot of the present period", false},
    {0},
};

static void write_sample(FILE *out, const struct gauge *gauge, const json_t *row)
{
    const char *labels[2 * LABELS_MAX + 1] = {0};

    rows_for_each (label, json_object_get(row, "labels"))
        labels[label_index] = json_string_value(label);
    if (!gauge->is_limit || row_number(row, gauge->field))
        metrics_count(out, gauge->name, labels, row_number(row, gauge->field));
}

static void write_findings(FILE *out, bool with_directories)
{
    static const struct gauge *const gauges[LISTS] = {filesystem_gauges, share_gauges, quota_gauges,
                                                      schedule_gauges};

    for (unsigned list = 0; list < LISTS; list++)
        for (const struct gauge *gauge = gauges[list]; gauge->name; gauge++) {
            metrics_family(out, gauge->name, "gauge", gauge->help);
            rows_for_each (row, surveys.found[list])
                if (with_directories || !row_is(row, "kind", "directory"))
                    write_sample(out, gauge, row);
        }
}

/* ---- The thread ---- */

static void survey_filesystem(struct survey *survey, const char *filesystem)
{
    survey->whole = true;
    survey_shares(survey, filesystem);
    survey_schedules(survey, filesystem);

    bool all_quotas = survey_quotas(survey, filesystem);

    add_row(survey->found[FILESYSTEMS],
            json_pack("{s:i, s:i}", "whole", survey->whole, "omitted", !all_quotas),
            json_pack("[s, s]", "filesystem", filesystem));
}

static void *run_survey(void *unused)
{
    struct survey survey = {.found = {json_array(), json_array(), json_array(), json_array()}};
    bool connected = lernas_connect(LERNAS_SOCKET, &survey.session) == 0;

    manager_lock();
    survey.settings = json_incref(replica_settings());
    if (connected)
        share_names_learn(survey.session);
    rows_for_each (filesystem, json_object_get(survey.settings, "filesystems"))
        survey_filesystem(&survey, row_text(filesystem, "name"));
    json_decref(survey.settings);
    for (unsigned list = 0; list < LISTS; list++)
        value_replace(&surveys.found[list], survey.found[list]);
    surveys.ended = monotonic_now();
    surveys.running = false;
    event_loop_wake();
    manager_unlock();
    lernas_disconnect(survey.session);
    return unused;
}

void metrics_write_survey(FILE *out, bool with_directories)
{
    uint64_t began = monotonic_now();

    if (!surveys.running)
        surveys.running = thread_start(run_survey, NULL);
    while (surveys.ended < began && event_loop_await(began + PATIENCE))
        continue;

    uint64_t age = monotonic_now() - surveys.ended;

    if (!surveys.ended || age > OLDEST)
        return;
    write_findings(out, with_directories);
    metrics_family(out, "survey_age_seconds", "gauge",
                   "How old the figures of shares, quotas and schedules are");
    metrics_seconds(out, "survey_age_seconds", NULL, age);
}
