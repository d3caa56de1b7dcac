/* Operations on snapshot schedules and tiering policies, which scheduler.c carries out. */
#include "appliance/admin/data_services/schedules.h"

#include <time.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/admin/data_services/schedule_words.h"
#include "appliance/admin/volumes/filesystems.h"
#include "appliance/config/retention.h"
#include "appliance/config/rules.h"
#include "appliance/config/text.h"
#include "appliance/config/zone.h"
#include "appliance/services/storage/daemon.h"
#include "base/macros.h"

static const char SET_SCHEDULE[] =
    "UPDATE schedules SET every = :every, offset = :offset, keep = :keep, cap = :cap, at = :at, day = :day,"
    "  hourly = :hourly, daily = :daily, weekly = :weekly, monthly = :monthly, yearly = :yearly, lock = :lock"
    "  WHERE name = :name";

static bool answer_rows(struct call *call, const char *sql)
{
    return call_answer(call, json_incref(config_rows(call->config, sql, NULL)));
}

static bool covers(const json_t *schedule, const json_t *share)
{
    return !row_flag(share, "deleting") &&
           (row_is(schedule, "share", "") || row_is(share, "name", row_text(schedule, "share")));
}

static const json_t *list_snapshots(struct call *call, const json_t *share, bool with_space)
{
    return call_request(call, row_text(share, "filesystem"),
                        json_pack("{s:s, s:s, s:b}", "do", "snapshot-list", "share", row_text(share, "name"),
                                  "space", with_space));
}

/* ---- The list ---- */

/* Each share's snapshots are fetched once, into `fetched`. The list waits for no filesystem. */
static const json_t *snapshots_of(struct call *call, const json_t *share, json_t *fetched)
{
    const char *name = row_text(share, "name");
    const json_t *filesystem =
        rows_find(json_object_get(daemon_status(), "filesystems"), "name", row_text(share, "filesystem"));

    if (!json_object_get(fetched, name) && row_flag(filesystem, "serving") &&
        !row_flag(filesystem, "waiting_for_disks") && !call->error)
        json_object_set(fetched, name, json_object_get(list_snapshots(call, share, false), "snapshots"));
    return json_object_get(fetched, name);
}

/* A filesystem's shares are taken at one instant, so the first that has a snapshot speaks for them all. */
static int64_t last_run(struct call *call, const json_t *schedule, json_t *fetched)
{
    json_t *answered = config_keep(call->config, json_object());
    int64_t latest = 0;

    rows_for_each (share, call_table(call, "shares")) {
        if (!covers(schedule, share) || json_object_get(answered, row_text(share, "filesystem")))
            continue;

        int64_t run = retention_last_run(schedule, snapshots_of(call, share, fetched));

        if (run)
            json_object_set_new(answered, row_text(share, "filesystem"), json_true());
        latest = MAX(latest, run);
    }
    return latest;
}

static json_t *local_time(const struct call *call, int64_t instant)
{
    const char *zone = row_text(call_table(call, "cluster"), "time_zone");
    char text[TIME_TEXT_MAX];

    return instant ? json_string(zone_format(zone, instant, text)) : json_null();
}

bool handle_schedule_list(struct call *call)
{
    json_t *rows = config_rows(call->config,
                               "SELECT *, iif(share = '', '(all)', share) AS shares, every AS seconds_every,"
                               "  nullif(offset, 0) AS seconds_offset, nullif(cap, 0) AS bytes_cap, "
                               "nullif(lock, 0) AS seconds_lock FROM schedules",
                               NULL);
    json_t *fetched = config_keep(call->config, json_object());
    json_t *list = json_array();

    rows_for_each (row, rows) {
        json_t *schedule = retention_in_zone(row, call_table(call, "cluster"));

        json_object_set_new(schedule, "runs", schedule_words_for_runs(schedule));
        json_object_set_new(schedule, "keeps", schedule_words_for_counts(schedule));
        json_object_set_new(schedule, "last_run", local_time(call, last_run(call, schedule, fetched)));
        json_object_set_new(schedule, "next_run",
                            local_time(call, retention_period(schedule, time(NULL)).end));
        json_array_append_new(list, schedule);
    }
    return call_answer(call, list);
}

/* ---- Changes ---- */

/* Off the calendar, a month or a year would be so many days, counted from a day that nobody chose. */
static bool would_drift(const struct call *call, const json_t *old, const json_t *row)
{
    int64_t every = row_number(row, "every");

    return retention_follows_calendar(old) && !retention_follows_calendar(row) && !call_has(call, "every") &&
           !row_number(row, "offset") && (every == CALENDAR_MONTH || every == CALENDAR_YEAR);
}

/* The row `old` with the arguments. A period that followed from the other settings goes on following them,
 * and a time of day takes the place of an offset. */
static json_t *with_arguments(struct call *call, const json_t *old)
{
    json_t *row = config_keep(call->config, json_copy((json_t *)old));
    bool implied = !call_has(call, "every") && row_number(old, "every") == retention_implied_every(old);

    json_object_update(row, call->arguments);
    if (implied && retention_implied_every(row))
        json_object_set_new(row, "every", json_integer(retention_implied_every(row)));
    if (*call_text(call, "at") && !call_has(call, "offset"))
        json_object_set_new(row, "offset", json_integer(0));
    if (would_drift(call, old, row))
        json_object_set_new(row, "day", json_string("1"));
    return row;
}

static bool refuse_lack(struct call *call, const char *parameter, const char *otherwise)
{
    refusal_fill(&call->refusal, parameter, "\"schedule create\" needs --%s, or else %s", parameter,
                 otherwise);
    call->refusal.misuse = true;
    return false;
}

/* Or it would take no snapshot at all. */
static bool check_lockable(struct call *call, const json_t *row)
{
    rows_for_each (filesystem, row_number(call->arguments, "lock") ? call_table(call, "filesystems") : NULL) {
        const json_t *share = rows_find(call_table(call, "shares"), "name", row_text(row, "share"));

        if ((!share || row_is(share, "filesystem", row_text(filesystem, "name"))) &&
            !filesystems_need_format_2(call, row_text(filesystem, "name"), "lock", "locked snapshots"))
            return false;
    }
    return true;
}

static bool add_schedule(struct call *call)
{
    const json_t *blank =
        config_row(call->config,
                   "SELECT '' AS share, 0 AS offset, 1 AS keep, 0 AS cap, '' AS at, '' AS day,"
                   "  0 AS hourly, 0 AS daily, 0 AS weekly, 0 AS monthly, 0 AS yearly, 0 AS lock",
                   NULL);
    json_t *row = with_arguments(call, blank);

    if (!json_object_get(row, "every"))
        return refuse_lack(call, "every", "--at, --day or a count such as --daily 30");
    if (!call_has(call, "keep") && !retention_shortest_tier(row))
        return refuse_lack(call, "keep", "a count such as --daily 30");
    return rules_check_row(call->settings, "schedules", row, &call->refusal) && check_lockable(call, row) &&
           config_run(
               call->config,
               "INSERT INTO schedules (name, share, every, keep) VALUES (:name, :share, :every, :keep)", row,
               &call->refusal) &&
           config_run(call->config, SET_SCHEDULE, row, &call->refusal);
}

/* Says what was understood, and in which time zone. */
static bool say_schedule(struct call *call, const char *news)
{
    const json_t *row = rows_find(call_table(call, "schedules"), "name", call_text(call, "name"));
    json_t *schedule = config_keep(call->config, retention_in_zone(row, call_table(call, "cluster")));

    return call_say(call, "schedule \"%s\" %s; it runs %s, and keeps %s", call_text(call, "name"), news,
                    json_string_value(config_keep(call->config, schedule_words_for_runs(schedule))),
                    json_string_value(config_keep(call->config, schedule_words_for_counts(schedule))));
}

bool handle_schedule_create(struct call *call)
{
    return call_change(call, add_schedule) && say_schedule(call, "takes its first snapshot now");
}

static bool change_schedule(struct call *call)
{
    const json_t *old = call_find(call, "schedules", "schedule", "name");

    return old && check_lockable(call, old) &&
           config_run(call->config, SET_SCHEDULE, with_arguments(call, old), &call->refusal);
}

bool handle_schedule_set(struct call *call)
{
    return call_change(call, change_schedule) && say_schedule(call, "is changed");
}

static bool remove_schedule(struct call *call)
{
    return call_find(call, "schedules", "schedule", "name") &&
           call_run(call, "DELETE FROM schedules WHERE name = :name");
}

bool handle_schedule_delete(struct call *call)
{
    return call_change(call, remove_schedule) &&
           call_say(call, "schedule \"%s\" is deleted; its snapshots stay", call_text(call, "name"));
}

static json_t *edited_cluster(struct call *call)
{
    return config_row(call->config, "SELECT time_zone FROM cluster", NULL);
}

bool schedules_preview_deletions(struct call *call, const json_t *row)
{
    const json_t *schedule = config_keep(call->config, retention_in_zone(row, edited_cluster(call)));
    int64_t count = 0;

    rows_for_each (share, call_table(call, "shares")) {
        if (!covers(schedule, share))
            continue;

        const json_t *answer = list_snapshots(call, share, row_number(schedule, "cap") > 0);
        json_t *surplus = retention_surplus(schedule, json_object_get(answer, "snapshots"));

        count += (int64_t)json_array_size(surplus);
        json_decref(surplus);
        if (!answer)
            return false;
    }
    return preview_add(call, EFFECT_DESTROYS, count, "%ld snapshot%s of schedule \"%s\"", count,
                       plural(count), row_text(schedule, "name"));
}

bool schedules_preview_changes(struct call *call)
{
    json_t *schedules = config_rows(call->config, "SELECT * FROM schedules", NULL);
    json_t *before = config_keep(call->config, rows_index(call_table(call, "schedules"), "name"));
    bool same_zone =
        row_is(call_table(call, "cluster"), "time_zone", row_text(edited_cluster(call), "time_zone"));

    rows_for_each (schedule, schedules) {
        bool same = json_equal(schedule, json_object_get(before, row_text(schedule, "name"))) &&
                    (same_zone || !retention_shortest_tier(schedule));

        if (!same && !schedules_preview_deletions(call, schedule))
            return false;
    }
    return true;
}

static bool preview_edit(struct call *call, bool (*edit)(struct call *call))
{
    char text[DURATION_TEXT_MAX];
    uint64_t lock = (uint64_t)row_number(call->arguments, "lock");

    return call_dry_run(call, edit) &&
           preview_add(
               call, EFFECT_CUTS_OFF, lock > 0,
               "everybody from deleting its snapshots, or their shares, for %s each; and meanwhile all but "
               "root from allowing SSH, adding heads or storage portals, and overwriting disks",
               duration_format(lock, text)) &&
           schedules_preview_deletions(
               call, config_row(call->config, "SELECT * FROM schedules WHERE name = :name", call->arguments));
}

/* A new schedule adopts the snapshots of an earlier one of the same name, and may delete some of them. */
bool preview_schedule_create(struct call *call)
{
    return preview_edit(call, add_schedule);
}

bool preview_schedule_set(struct call *call)
{
    return preview_edit(call, change_schedule);
}

bool preview_schedule_delete(struct call *call)
{
    return call_dry_run(call, remove_schedule);
}

/* ---- Tiering policies ---- */

bool handle_policy_list(struct call *call)
{
    return answer_rows(call,
                       "SELECT *, idle AS seconds_idle, min_size AS bytes_min_size, every AS seconds_every,"
                       "  iif(above, above || '% full', NULL) AS only_above FROM tier_policies");
}

static bool set_policy(struct call *call)
{
    return call_find(call, "shares", "share", "share") &&
           call_run(
               call,
               "INSERT OR IGNORE INTO tier_policies (share) VALUES (:share);"
               "UPDATE tier_policies SET idle = coalesce(:idle, idle), min_size = coalesce(:min_size, "
               "min_size),"
               "  above = coalesce(:above, above), every = coalesce(:every, every) WHERE share = :share");
}

bool handle_policy_set(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "share");
    const json_t *archive =
        share ? call_request(call, row_text(share, "filesystem"), json_pack("{s:s}", "do", "tier-show"))
              : NULL;

    if (archive && !*row_text(archive, "directory") && !*row_text(archive, "program"))
        return call_refuse_as(call, REFUSAL_CONFLICT, "share",
                              "filesystem \"%s\" has no archive; give it one with \"lernas tier set\"",
                              row_text(share, "filesystem"));
    return archive && call_change(call, set_policy) &&
           call_say(call, "share \"%s\" is tiered by that policy", call_text(call, "share"));
}

static bool remove_policy(struct call *call)
{
    if (!rows_find(call_table(call, "tier_policies"), "share", call_text(call, "share")))
        return call_refuse_as(call, REFUSAL_NOT_FOUND, "share", "share \"%.255s\" has no tiering policy",
                              call_text(call, "share"));
    return call_run(call, "DELETE FROM tier_policies WHERE share = :share");
}

bool handle_policy_delete(struct call *call)
{
    return call_change(call, remove_policy) &&
           call_say(call, "the policy is deleted; what is in the archive stays there");
}

bool preview_policy_set(struct call *call)
{
    return call_dry_run(call, set_policy);
}

bool preview_policy_delete(struct call *call)
{
    return call_dry_run(call, remove_policy);
}
