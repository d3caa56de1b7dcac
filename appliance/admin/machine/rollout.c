#include "appliance/admin/machine/rollout.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/clients/clients.h"
#include "appliance/admin/data_services/snapshot_locks.h"
#include "appliance/admin/events/logs.h"
#include "appliance/admin/machine/handlers.h"
#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/machine.h"
#include "appliance/services/supervision/timer.h"

#define STEP_PERIOD (2 * SECOND)

enum { BOOT_ID_SIZE = 40 };

static char boot_id[BOOT_ID_SIZE];

static bool read_boot_id(void)
{
    char *text = file_read("/proc/sys/kernel/random/boot_id", NULL);
    bool found = text;

    if (found)
        snprintf(boot_id, sizeof boot_id, "%s", text_trim(text));
    free(text);
    return found;
}

/* The first head that is not done, or NULL. */
static json_t *current_row(const json_t *rollout)
{
    rows_for_each (row, rollout)
        if (!row_is(row, "state", "done"))
            return row;
    return NULL;
}

/* The name of a head that does not serve, or NULL. */
static const char *head_missing(void)
{
    bool has_work = json_array_size(replica_table("filesystems"));

    rows_for_each (head, replica_table("heads")) {
        const json_t *report = reports_of(head_of(head));

        if (quorum_state(head_of(head)) != MEMBER_STABLE || row_flag(report, "stopping") ||
            (has_work && !(row_flag(report, "ready") &&
                           (row_flag(report, "smb") || json_object_get(report, "smb_standby")))))
            return row_text(head, "name");
    }
    return NULL;
}

/* Returns when the row has changed, whether by this or because the update was cancelled. */
static void advance(const json_t *row, const char *state, const char *slot, const char *problem)
{
    const char *name = row_text(row, "head");
    json_t *values = json_pack("{s:s, s:s, s:s, s:s, s:s}", "head", name, "state", state, "slot", slot,
                               "boot", boot_id, "problem", problem);
    char *what = text_format("the update of %s: %s%s%s", name, state, *problem ? ": " : "", problem);

    while (json_equal(rows_find(replica_table("rollout"), "head", name), row)) {
        replica_amend(
            "UPDATE rollout SET state = :state, old_slot = :slot, old_boot = :boot, problem = :problem"
            "  WHERE head = :head",
            values, what);
        event_loop_await(UINT64_MAX);
    }
    logs_add_event("update", *problem ? "bad" : "good", what);
    free(what);
    json_decref(values);
}

/* The slot that runs; empty until this boot has been confirmed. */
static const char *find_running_slot(char slot[2])
{
    struct refusal refusal;
    json_t *lines = machine_run("system list", NULL, &refusal);

    slot[0] = slot[1] = '\0';
    rows_for_each (line, lines)
        if (strstr(json_string_value(line), "\trunning"))
            slot[0] = *json_string_value(line);
    json_decref(lines);
    return slot;
}

static void install(const json_t *row)
{
    struct refusal refusal;
    char slot[2];

    if (!machine_is_image(&refusal)) {
        advance(row, "failed", "", refusal.reason);
        return;
    }
    if (!*find_running_slot(slot))
        return;

    json_t *arguments = json_pack("{s:s}", "url", row_text(row, "url"));

    snapshot_locks_guard_update(arguments);

    json_t *said = machine_run("system update", arguments, &refusal);

    advance(row, said ? "restarting" : "failed", slot, said ? "" : refusal.reason);
    json_decref(said);
    json_decref(arguments);
}

static void restart(const json_t *row)
{
    static bool asked;
    struct refusal refusal;

    if (asked || head_missing())
        return;

    json_t *said = machine_run("system restart", NULL, &refusal);

    asked = said;
    if (!said)
        advance(row, "failed", "", refusal.reason);
    json_decref(said);
}

static void judge_boot(const json_t *row)
{
    char slot[2];

    if (!*find_running_slot(slot))
        return;
    if (row_is(row, "old_slot", slot))
        advance(row, "failed", slot, "the new system did not come up, so the old one runs again");
    else if (!head_missing())
        advance(row, "done", slot, "");
}

static void take_step(const json_t *row)
{
    if (row_is(row, "state", "waiting") && !head_missing())
        advance(row, "installing", "", "");
    else if (row_is(row, "state", "installing"))
        install(row);
    else if (row_is(row, "state", "restarting") && row_is(row, "old_boot", boot_id))
        restart(row);
    else if (row_is(row, "state", "restarting"))
        judge_boot(row);
}

static void *work(void *unused)
{
    uint64_t step_at = 0;

    manager_lock();
    for (;;) {
        event_loop_await_timer(&step_at, STEP_PERIOD);
        if (!quorum_held())
            continue;

        json_t *row = json_incref(current_row(replica_table("rollout")));

        if (row && row_is(replica_head(replica_self()), "name", row_text(row, "head")) && read_boot_id())
            take_step(row);
        json_decref(row);
    }
    return unused;
}

bool rollout_init(void)
{
    return read_boot_id() && thread_start(work, NULL);
}

/* ---- Operations ---- */

bool handle_update_list(struct call *call)
{
    const json_t *current = current_row(call_table(call, "rollout"));
    json_t *rows = json_array();

    rows_for_each (row, call_table(call, "rollout")) {
        bool held = row == current && !row_is(row, "state", "failed") && head_missing();

        json_array_append_new(rows, json_pack("{s:s, s:s, s:o}", "head", row_text(row, "head"), "state",
                                              row_text(row, "state"), "note",
                                              held ? json_sprintf("waits until %s serves", head_missing())
                                                   : json_string(row_text(row, "problem"))));
    }
    return call_answer(call, rows);
}

static bool plan(struct call *call)
{
    const json_t *current = current_row(call_table(call, "rollout"));

    if (current && !row_is(current, "state", "failed"))
        return call_refuse_as(call, REFUSAL_BUSY, NULL,
                              "an update is under way, on %s; wait for it, or cancel it",
                              row_text(current, "head"));
    if (head_missing())
        return call_refuse_as(call, REFUSAL_UNAVAILABLE, NULL,
                              "%s does not serve; bring it back or remove it first", head_missing());
    return call_run(call, "DELETE FROM rollout;"
                          "INSERT INTO rollout (head, url) SELECT name, trim(:url) FROM heads ORDER BY id");
}

bool handle_update_start(struct call *call)
{
    return machine_is_image(&call->refusal) && call_change(call, plan) &&
           call_say(call, "the heads now update themselves, one at a time");
}

static bool drop_plan(struct call *call)
{
    return call_run(call, "DELETE FROM rollout");
}

bool handle_update_cancel(struct call *call)
{
    return call_change(call, drop_plan) &&
           call_say(
               call,
               "no further head restarts; one that has the update installed runs it from its next restart");
}

bool preview_update_start(struct call *call)
{
    return machine_is_image(&call->refusal) && call_dry_run(call, plan) &&
           clients_preview_cut_off(call, (struct client_filter){.protocol = "smb"},
                                   " over SMB, for a moment as each head restarts");
}
