#include "appliance/admin/audit/guard.h"

#include <stdio.h>
#include <time.h>

#include "appliance/admin/audit/habits.h"
#include "appliance/admin/audit/tail.h"
#include "appliance/admin/call/owners.h"
#include "appliance/admin/data_services/snapshot_names.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"
#include "base/text.h"

#define CALM_PREFIX "calm-"
#define AMEND_TIME (30 * SECOND)

enum {
    LOOK_BACK = 20000,
    LOCK_SECONDS = 7 * DAY_SECONDS,
    CALM_SECONDS = 60,
    CALM_KEPT = 5,
    STALE_SECONDS = HOUR_SECONDS, /* a head that takes over raises no alert for an older burst */
};

/* The newest hundred stay, and those that are open or usual. */
static const char ENTER_BURST[] =
    "INSERT OR IGNORE INTO bursts (share, uid, user, client, began, changes, before, snapshot)"
    "  VALUES (:share, :uid, :user, :client, :began, :changes, :before, :snapshot);"
    "DELETE FROM bursts WHERE state IN ('restored', 'dismissed') AND id <= (SELECT max(id) FROM bursts) - "
    "100";

static bool is_guarded(const json_t *share)
{
    return row_flag(share, "ransomware_guard") &&
           !rows_find(replica_table("replicas"), "share", row_text(share, "name"));
}

static bool submit(struct tail *tail, const json_t *share, json_t *request)
{
    json_t *answer = tail_ask(tail, share, request);

    json_decref(answer);
    return answer;
}

/* ---- Calm snapshots ---- */

static void keep_calm_ones(struct tail *tail, const json_t *share, size_t count)
{
    json_t *answer = tail_ask(tail, share, json_pack("{s:s}", "do", "snapshot-list"));
    json_t *kept = json_array();

    rows_for_each (snapshot, json_object_get(answer, "snapshots"))
        if (begins(row_text(snapshot, "name"), CALM_PREFIX))
            json_array_append(kept, json_object_get(snapshot, "name"));
    while (json_array_size(kept) > count)
        json_array_remove(kept, 0);
    if (answer)
        submit(tail, share,
               json_pack("{s:s, s:s, s:O}", "do", "snapshot-prune", "prefix", CALM_PREFIX, "keep", kept));
    json_decref(kept);
    json_decref(answer);
}

static void take_calm_one(struct tail *tail, const json_t *share, json_t *state)
{
    uint64_t calm_at = monotonic_now() + CALM_SECONDS * SECOND;
    char name[STAMPED_NAME_MAX];

    json_object_update_new(state, json_pack("{s:I, s:b}", "calm_at", (json_int_t)calm_at, "calm", true));
    if (submit(tail, share,
               json_pack("{s:s, s:s}", "do", "snapshot-create", "name",
                         snapshot_name_stamped(CALM_PREFIX, name))))
        keep_calm_ones(tail, share, CALM_KEPT);
}

static void drop_calm_ones(struct tail *tail, const json_t *share)
{
    keep_calm_ones(tail, share, 0);
}

/* ---- Alerts ---- */

/* A head that takes over may see a burst begin a little later than its predecessor did. */
static bool is_entered(const json_t *burst)
{
    rows_for_each (known, replica_table("bursts"))
        if (row_is(known, "share", row_text(burst, "share")) &&
            row_number(known, "uid") == row_number(burst, "uid") &&
            row_number(known, "began") > row_number(burst, "began") - BURST_QUIET_SECONDS)
            return true;
    return false;
}

/* A lock that is longer already makes the request fail, and does as well. */
static json_t *lock_last_before(struct tail *tail, const json_t *share, int64_t began)
{
    json_t *answer = tail_ask(tail, share, json_pack("{s:s}", "do", "snapshot-list"));
    const char *name = "";

    rows_for_each (snapshot, json_object_get(answer, "snapshots"))
        if (row_number(snapshot, "created") < began)
            name = row_text(snapshot, "name");
    if (*name)
        submit(
            tail, share,
            json_pack("{s:s, s:s, s:i}", "do", "snapshot-lock", "name", name, "lock_seconds", LOCK_SECONDS));

    json_t *result = json_string(name);

    json_decref(answer);
    return result;
}

static void raise_alert(struct tail *tail, const json_t *share, const json_t *record, const json_t *entry)
{
    json_t *burst =
        json_pack("{s:s, s:O, s:s, s:O, s:O}", "share", row_text(share, "name"), "uid",
                  json_object_get(entry, "uid"), "client", row_text(entry, "client"), "began",
                  json_object_get(record, "began"), "changes", json_object_get(record, "changes"));
    uint64_t deadline = monotonic_now() + AMEND_TIME;
    char prefix[STAMPED_NAME_MAX / 2];
    char name[STAMPED_NAME_MAX];

    snprintf(prefix, sizeof prefix, "burst-%ld-", row_number(entry, "uid"));
    if (!is_entered(burst) && row_number(entry, "time") > time(NULL) - STALE_SECONDS) {
        bool taken = submit(tail, share,
                            json_pack("{s:s, s:s, s:i}", "do", "snapshot-create", "name",
                                      snapshot_name_stamped(prefix, name), "lock_seconds", LOCK_SECONDS));

        if (!taken)
            log_error("no snapshot of the burst in share %s: %s", row_text(share, "name"),
                      tail->refusal.reason);
        json_object_set_new(burst, "before", lock_last_before(tail, share, row_number(burst, "began")));
        json_object_update_new(burst, json_pack("{s:s, s:o}", "snapshot", taken ? name : "", "user",
                                                owner_name(false, row_number(entry, "uid"))));
        do
            replica_amend(ENTER_BURST, burst, NULL);
        while (event_loop_await(deadline) && !is_entered(burst));
    }
    json_decref(burst);
}

static int64_t called_usual(const json_t *share, int64_t uid)
{
    int64_t most = 0;

    rows_for_each (burst, replica_table("bursts"))
        if (row_number(burst, "uid") == uid && row_is(burst, "state", "usual") &&
            row_is(burst, "share", row_text(share, "name")))
            most = MAX(most, row_number(burst, "changes"));
    return most;
}

static bool watch(struct tail *tail, const json_t *share, const json_t *entries, json_t *state)
{
    rows_for_each (entry, entries) {
        char key[24];

        if (row_is(entry, "operation", "read") || row_is(entry, "operation", "refused"))
            continue;
        snprintf(key, sizeof key, "%ld", row_number(entry, "uid"));
        if (!json_object_get(state, key))
            json_object_set_new(state, key, json_object());
        json_object_del(state, "calm");
        if (habit_take(json_object_get(state, key), entry, called_usual(share, row_number(entry, "uid"))))
            raise_alert(tail, share, json_object_get(state, key), entry);
    }
    if (!row_flag(state, "calm") && (int64_t)monotonic_now() >= row_number(state, "calm_at"))
        take_calm_one(tail, share, state);
    return true;
}

bool guard_init(void)
{
    static struct tail tail = {
        .wants = is_guarded, .take = watch, .leave = drop_calm_ones, .look_back = LOOK_BACK};

    return tail_start(&tail);
}
