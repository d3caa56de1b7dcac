/* Operations on snapshot schedules and tiering policies, which scheduler.c carries out. */
#include "appliance/admin/data_services/schedules.h"

#include "appliance/admin/call/preview.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/config/retention.h"

static const char SET_SCHEDULE[] =
    "UPDATE schedules SET every = coalesce(:every, every), offset = coalesce(:offset, offset),"
    "  keep = coalesce(:keep, keep), cap = coalesce(:cap, cap) WHERE name = :name";

static bool answer_rows(struct call *call, const char *sql)
{
    return call_answer(call, json_incref(config_rows(call->config, sql, NULL)));
}

bool handle_schedule_list(struct call *call)
{
    return answer_rows(call,
                       "SELECT *, iif(share = '', '(all)', share) AS shares, every AS seconds_every,"
                       "  nullif(offset, 0) AS seconds_offset, nullif(cap, 0) AS bytes_cap FROM schedules");
}

static bool add_schedule(struct call *call)
{
    return call_check(call, "schedules") &&
           call_run(call, "INSERT INTO schedules (name, share, every, keep) VALUES (:name, coalesce(:share, "
                          "''), :every, :keep)") &&
           call_run(call, SET_SCHEDULE);
}

bool handle_schedule_create(struct call *call)
{
    return call_change(call, add_schedule) &&
           call_say(call, "schedule \"%s\" takes its first snapshot now", call_text(call, "name"));
}

static bool change_schedule(struct call *call)
{
    return call_find(call, "schedules", "schedule", "name") && call_run(call, SET_SCHEDULE);
}

bool handle_schedule_set(struct call *call)
{
    return call_change(call, change_schedule) &&
           call_say(call, "schedule \"%s\" is changed", call_text(call, "name"));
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

bool schedules_preview_deletions(struct call *call, const json_t *schedule)
{
    int64_t count = 0;

    rows_for_each (share, call_table(call, "shares")) {
        if (row_flag(share, "deleting") ||
            (*row_text(schedule, "share") && !row_is(share, "name", row_text(schedule, "share"))))
            continue;

        const json_t *answer =
            call_request(call, row_text(share, "filesystem"),
                         json_pack("{s:s, s:s, s:b}", "do", "snapshot-list", "share", row_text(share, "name"),
                                   "space", row_number(schedule, "cap") > 0));
        json_t *surplus = retention_surplus(schedule, json_object_get(answer, "snapshots"));

        count += (int64_t)json_array_size(surplus);
        json_decref(surplus);
        if (!answer)
            return false;
    }
    return preview_add(call, EFFECT_DESTROYS, count, "%ld snapshot%s of schedule \"%s\"", count,
                       plural(count), row_text(schedule, "name"));
}

static bool preview_edit(struct call *call, bool (*edit)(struct call *call))
{
    return call_dry_run(call, edit) &&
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
        return call_refuse(call, "share",
                           "filesystem \"%s\" has no archive; give it one with \"lernas tier set\"",
                           row_text(share, "filesystem"));
    return archive && call_change(call, set_policy) &&
           call_say(call, "share \"%s\" is tiered by that policy", call_text(call, "share"));
}

static bool remove_policy(struct call *call)
{
    if (!rows_find(call_table(call, "tier_policies"), "share", call_text(call, "share")))
        return call_refuse(call, "share", "share \"%.255s\" has no tiering policy", call_text(call, "share"));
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
