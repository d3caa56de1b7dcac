#include "appliance/admin/data_services/scheduler.h"

#include <errno.h>
#include <stdlib.h>
#include <time.h>

#include "appliance/admin/events/logs.h"
#include "appliance/admin/events/traffic.h"
#include "appliance/config/retention.h"
#include "appliance/config/text.h"
#include "appliance/config/zone.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/storage/volume_status.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

/* A failure is tried again this soon, and snapshots are held against their cap this often. */
enum { RETRY_SECONDS = 30, CAP_SECONDS = 600 };

/* By then the volume's status shows a job that was started. */
enum { STATUS_LAG_SECONDS = 5 };

static struct {
    struct lernas *session;
    json_t *settings;  /* those of this round, which a change meanwhile must not free */
    json_t *schedules; /* those of the settings, in their time zone */
    json_t *tasks;     /* name -> {"row": as it was last run, "next": when to look again, "failed"} */
    struct refusal refusal;
} scheduler;

/* Takes over `request`. The caller releases the answer, which is NULL after a failure. */
static json_t *ask(const char *filesystem, json_t *request)
{
    json_t *answer = NULL;

    request_send(&scheduler.session, filesystem, request, &answer, &scheduler.refusal);
    return answer;
}

/* Whether the request succeeded, or failed only with the error `harmless`. */
static bool submit(const char *filesystem, json_t *request, int harmless)
{
    int error = request_send(&scheduler.session, filesystem, request, NULL, &scheduler.refusal);

    return !error || error == harmless;
}

/* ---- Snapshots ---- */

static bool covers(const json_t *schedule, const char *filesystem, const json_t *share)
{
    return row_is(share, "filesystem", filesystem) && !row_flag(share, "deleting") &&
           (row_is(schedule, "share", "") || row_is(schedule, "share", row_text(share, "name")));
}

static json_t *list_snapshots(const char *filesystem, const json_t *share, bool with_space)
{
    return ask(filesystem, json_pack("{s:s, s:s, s:b}", "do", "snapshot-list", "share",
                                     row_text(share, "name"), "space", with_space));
}

static bool take_snapshot(const json_t *schedule, const char *filesystem)
{
    bool due = false;

    rows_for_each (share, json_object_get(scheduler.settings, "shares")) {
        if (!covers(schedule, filesystem, share))
            continue;

        json_t *answer = list_snapshots(filesystem, share, false);

        due = answer && !retention_satisfied(schedule, json_object_get(answer, "snapshots"), time(NULL));
        json_decref(answer);
        if (!due)
            return answer;
    }

    const char *share = row_text(schedule, "share");

    return !due ||
           submit(filesystem,
                  json_pack("{s:s, s:o, s:s*, s:[s], s:O*}", "do", "snapshot-create", "name",
                            retention_name(schedule, time(NULL)), "share", *share ? share : NULL, "except",
                            RECORDS_SHARE, "lock_seconds", json_object_get(schedule, "lock")),
                  -EEXIST);
}

/* Adds "SHARE/NAME" to `deleted` for each. */
static bool prune_snapshots(const json_t *schedule, const char *filesystem, const json_t *share,
                            json_t *deleted)
{
    json_t *answer = list_snapshots(filesystem, share, row_number(schedule, "cap"));
    json_t *surplus = retention_surplus(schedule, json_object_get(answer, "snapshots"));
    bool pruned = answer;

    rows_for_each (name, surplus) {
        pruned = pruned && submit(filesystem,
                                  json_pack("{s:s, s:s, s:O}", "do", "snapshot-delete", "share",
                                            row_text(share, "name"), "name", name),
                                  -ENOENT);
        if (pruned)
            json_array_append_new(deleted,
                                  json_sprintf("%s/%s", row_text(share, "name"), json_string_value(name)));
    }
    json_decref(surplus);
    json_decref(answer);
    return pruned;
}

/* One event for all of a run. */
static void announce_deletions(const json_t *schedule, const json_t *deleted)
{
    const char *first = json_string_value(json_array_get(deleted, 0));
    size_t count = json_array_size(deleted);

    if (count == 1)
        logs_announce_event("pruning", "good", "schedule %s has deleted snapshot %s",
                            row_text(schedule, "name"), first);
    else if (count)
        logs_announce_event("pruning", "good", "schedule %s has deleted snapshot %s and %zu more",
                            row_text(schedule, "name"), first, count - 1);
}

/* Old snapshots go even if no new one could be taken: they may be what fills the filesystem. */
static int64_t run_schedule(const json_t *schedule, const char *filesystem)
{
    int64_t next = retention_period(schedule, time(NULL)).end;
    const char *zone = row_text(schedule, "time_zone");
    bool done = take_snapshot(schedule, filesystem);

    /* By UTC's calendar, the wrong ones might go. */
    if (*zone && !zone_exists(zone)) {
        refusal_fill_as(REFUSAL_UNSUPPORTED, &scheduler.refusal, NULL,
                        "this head lacks time zone %s; update its tzdata", zone);
        return 0;
    }

    json_t *deleted = json_array();

    rows_for_each (share, json_object_get(scheduler.settings, "shares"))
        if (covers(schedule, filesystem, share))
            done &= prune_snapshots(schedule, filesystem, share, deleted);
    announce_deletions(schedule, deleted);
    json_decref(deleted);
    return done ? MIN(next, time(NULL) + CAP_SECONDS) : 0;
}

/* ---- Maintenance ---- */

static const json_t *newest_scrub(const char *filesystem)
{
    const json_t *newest = NULL;

    rows_for_each (job, json_object_get(volume_status_of(filesystem), "jobs"))
        if (row_is(job, "kind", "scrub") && row_number(job, "started") > row_number(newest, "started"))
            newest = job;
    return newest;
}

/* Maintenance waits for other jobs to end. It also waits for a quiet minute, but at most half a period. */
static bool maintenance_may_start(const char *filesystem, int64_t last, int64_t every)
{
    int64_t overdue = time(NULL) - last - every;

    rows_for_each (job, json_object_get(volume_status_of(filesystem), "jobs"))
        if (!job_has_ended(job))
            return false;
    return every && overdue >= 0 && volume_status_of(filesystem) &&
           (traffic_is_idle() || overdue >= every / 2);
}

/* The time goes into the configuration, so that it outlasts a move of the metadata server. */
static void note_start(const char *sql, const json_t *row, int64_t started, const char *what)
{
    json_t *values = json_pack("{s:s, s:I}", "name", row_text(row, "name"), "started", (json_int_t)started);

    replica_amend(sql, values, what);
    json_decref(values);
}

/* A scrub that an administrator started counts as well. */
static int64_t run_scrub(const json_t *row, const char *filesystem)
{
    int64_t last = MAX(row_number(newest_scrub(filesystem), "started"), row_number(row, "scrubbed"));

    if (last > row_number(row, "scrubbed"))
        note_start("UPDATE filesystems SET scrubbed = :started WHERE name = :name", row, last,
                   "noted a scrub");
    if (!maintenance_may_start(filesystem, last, row_number(row, "scrub_every")))
        return time(NULL) + 1;
    return submit(filesystem, json_pack("{s:s}", "do", "volume-scrub"), 0) ? time(NULL) + STATUS_LAG_SECONDS
                                                                           : 0;
}

static int64_t run_defragmentation(const json_t *share, const char *filesystem)
{
    if (!maintenance_may_start(filesystem, row_number(share, "defragmented"),
                               row_number(share, "defragment_every")))
        return time(NULL) + 1;
    if (!submit(filesystem, json_pack("{s:s, s:s}", "do", "defragment", "share", row_text(share, "name")), 0))
        return 0;
    note_start("UPDATE shares SET defragmented = :started WHERE name = :name", share, time(NULL),
               "noted a defragmentation");
    return time(NULL) + STATUS_LAG_SECONDS;
}

/* ---- Tiering ---- */

static int64_t run_tiering(const json_t *policy, const char *filesystem)
{
    const json_t *known = rows_find(json_object_get(daemon_status(), "filesystems"), "name", filesystem);
    int64_t total = row_number(known, "bytes_total");
    int64_t above = row_number(policy, "above");

    rows_for_each (job, json_object_get(volume_status_of(filesystem), "jobs"))
        if (row_is(job, "kind", "tier") && !job_has_ended(job))
            return time(NULL) + 1;
    if (total - row_number(known, "bytes_free") < total / 100 * above)
        return time(NULL) + 1;

    json_t *request = json_pack("{s:s, s:s, s:O, s:O, s:O*}", "do", "tier-out", "share",
                                row_text(policy, "share"), "idle_seconds", json_object_get(policy, "idle"),
                                "min_bytes", json_object_get(policy, "min_size"), "until_percent",
                                above ? json_object_get(policy, "above") : NULL);

    return submit(filesystem, request, 0) ? time(NULL) + row_number(policy, "every") : 0;
}

/* ---- The clock ---- */

/* `run` returns when it wants to run next, or 0 if it failed. A row that has changed is run at once. */
static void run_if_due(const char *kind, const char *key, json_t *row, const char *filesystem,
                       int64_t (*run)(const json_t *row, const char *filesystem))
{
    char *name = text_format("%s %s on %s", kind, row_text(row, key), filesystem);
    const json_t *task = json_object_get(scheduler.tasks, name);
    bool clock_went_back = time(NULL) < row_number(task, "ran");

    if (!volume_status_served_here(filesystem)) {
        json_object_del(scheduler.tasks, name);
    } else if (time(NULL) >= row_number(task, "next") || clock_went_back ||
               !json_equal(json_object_get(task, "row"), row)) {
        int64_t next = run(row, filesystem);
        bool failed = next == 0;
        char *event = next ? text_format("%s works again", name)
                           : text_format("%s fails: %s", name, scheduler.refusal.reason);

        if (failed != row_flag(task, "failed"))
            logs_add_event(name, next ? "good" : "warning", event);
        json_object_set_new(scheduler.tasks, name,
                            json_pack("{s:O, s:I, s:I, s:b}", "row", row, "ran", (json_int_t)time(NULL),
                                      "next", (json_int_t)(next ? next : time(NULL) + RETRY_SECONDS),
                                      "failed", failed));
        free(event);
    }
    free(name);
}

static void run_due_tasks(json_t *row)
{
    const char *filesystem = row_text(row, "name");
    const json_t *shares = json_object_get(scheduler.settings, "shares");

    rows_for_each (schedule, scheduler.schedules)
        run_if_due("the snapshot schedule", "name", schedule, filesystem, run_schedule);
    rows_for_each (policy, json_object_get(scheduler.settings, "tier_policies"))
        if (covers(policy, filesystem, rows_find(shares, "name", row_text(policy, "share"))))
            run_if_due("the tiering of", "share", policy, filesystem, run_tiering);
    rows_for_each (share, shares)
        if (row_number(share, "defragment_every") && covers(NULL, filesystem, share))
            run_if_due("the defragmentation of", "name", share, filesystem, run_defragmentation);
    run_if_due("the scrubbing of", "volume", row, filesystem, run_scrub);
}

static void take_up_settings(void)
{
    value_replace(&scheduler.settings, json_incref(replica_settings()));
    value_replace(&scheduler.schedules, json_array());
    rows_for_each (schedule, replica_table("schedules"))
        json_array_append_new(scheduler.schedules, retention_in_zone(schedule, replica_table("cluster")));
}

static void *work(void *unused)
{
    uint64_t due = 0;

    manager_lock();
    for (;;) {
        event_loop_await_timer(&due, SECOND / 2);
        if (scheduler.settings != replica_settings())
            take_up_settings();
        rows_for_each (filesystem, json_object_get(scheduler.settings, "filesystems"))
            run_due_tasks(filesystem);
    }
    return unused;
}

bool scheduler_init(void)
{
    scheduler.tasks = json_object();
    return thread_start(work, NULL);
}
