#include "appliance/services/storage/volume_status.h"

#include <stdlib.h>

#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

enum { DAMAGED_FILES_SHOWN = 5 };

static json_t *statuses; /* filesystem -> its status; replaced whole, since reports share it */

bool job_has_ended(const json_t *job)
{
    return !row_is(job, "state", "running") && !row_is(job, "state", "paused");
}

static json_t *job_note(const json_t *job, const char *filesystem)
{
    if (*row_text(job, "problem"))
        return json_string(row_text(job, "problem"));
    if (row_is(job, "kind", "scrub"))
        return json_sprintf("%ld found, %ld repaired", row_number(job, "found"), row_number(job, "repaired"));
    if (row_is(job, "kind", "convert") && row_is(job, "state", "cancelled"))
        return json_sprintf("format 2 stays; to finish, run \"lernas feature enable " FORMAT_2_FEATURE
                            " --filesystem %s\"",
                            filesystem);
    return json_string("");
}

json_t *job_describe(const json_t *job, const char *filesystem)
{
    json_t *row = json_deep_copy(job);
    int64_t total = row_number(job, "bytes_total");
    int64_t percent = total ? (int64_t)(100.0 * (double)row_number(job, "bytes_done") / (double)total) : 0;

    json_object_update_new(row, json_pack("{s:s, s:i, s:o}", "filesystem", filesystem, "progress",
                                          row_is(job, "state", "done") ? 100 : (int)MIN(percent, 99), "note",
                                          job_note(job, filesystem)));
    request_format_time(row, "started");
    request_format_time(row, "ended");
    return row;
}

bool volume_status_served_here(const char *filesystem)
{
    const json_t *known = rows_find(json_object_get(daemon_status(), "filesystems"), "name", filesystem);

    return quorum_held() && row_flag(known, "serving") && daemon_is_metadata_server(known);
}

static bool is_superseded(const json_t *job, const json_t *jobs)
{
    rows_for_each (other, jobs)
        if (job_has_ended(job) && job_has_ended(other) && row_is(other, "kind", row_text(job, "kind")) &&
            row_number(other, "id") > row_number(job, "id"))
            return true;
    return false;
}

static void add_jobs(json_t *status, const json_t *jobs)
{
    json_t *kept = json_array();

    rows_for_each (job, jobs)
        if (!is_superseded(job, jobs))
            json_array_append(kept, job);
    json_object_set_new(status, "jobs", kept);
}

static void add_damage(json_t *status, const json_t *files)
{
    json_t *first = json_array();

    for (size_t i = 0; i < MIN(json_array_size(files), DAMAGED_FILES_SHOWN); i++)
        json_array_append(first, json_array_get(files, i));
    json_object_set_new(status, "damaged", json_integer((json_int_t)json_array_size(files)));
    json_object_set_new(status, "damaged_files", first);
}

static void add_format(json_t *status, const json_t *features)
{
    bool converted = row_flag(rows_find(features, "name", FORMAT_2_FEATURE), "enabled");

    json_object_set_new(status, "format", json_integer(converted ? 2 : 1));
}

static json_t *fetch_status(struct lernas **session, const char *filesystem)
{
    static const char *const requests[] = {"volume-show", "job-list", "damage-list", "tier-show",
                                           "feature-list"};
    json_t *answers[COUNT_OF(requests)] = {0};
    struct refusal refusal;
    int error = 0;

    for (size_t i = 0; !error && i < COUNT_OF(requests); i++)
        error =
            request_send(session, filesystem, json_pack("{s:s}", "do", requests[i]), &answers[i], &refusal);
    add_jobs(answers[0], json_object_get(answers[1], "jobs"));
    add_damage(answers[0], json_object_get(answers[2], "files"));
    json_object_set(answers[0], "failed_recalls", json_object_get(answers[3], "failed_recalls"));
    add_format(answers[0], json_object_get(answers[4], "features"));
    for (size_t i = 1; i < COUNT_OF(answers); i++)
        json_decref(answers[i]);
    if (error)
        value_replace(&answers[0], NULL);
    return answers[0];
}

static void *watch(void *unused)
{
    struct lernas *session = NULL;
    uint64_t due = 0;

    manager_lock();
    for (;;) {
        event_loop_await_timer(&due, SECOND);

        json_t *filesystems = json_incref(replica_table("filesystems"));
        json_t *taken = json_object();

        rows_for_each (filesystem, filesystems) {
            const char *name = row_text(filesystem, "name");

            if (volume_status_served_here(name))
                json_object_set_new(taken, name, fetch_status(&session, name));
        }
        value_replace(&statuses, taken);
        json_decref(filesystems);
    }
    return unused;
}

void volume_status_init(void)
{
    statuses = json_object();
    if (!thread_start(watch, NULL))
        abort();
}

void volume_status_report(json_t *report)
{
    json_object_set(report, "surveys", statuses);
}

json_t *volume_status_of(const char *filesystem)
{
    const json_t *known = rows_find(json_object_get(daemon_status(), "filesystems"), "name", filesystem);
    const json_t *server = rows_find(replica_table("heads"), "name", row_text(known, "metadata_server"));

    return server ? json_object_get(json_object_get(reports_of(head_of(server)), "surveys"), filesystem)
                  : NULL;
}
