#include "appliance/admin/audit/bursts.h"

#include "appliance/admin/audit/habits.h"
#include "appliance/admin/audit/handlers.h"
#include "appliance/admin/call/pager.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/data_services/snapshot_names.h"
#include "appliance/admin/events/metrics_text.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"

json_t *bursts_warning(const json_t *burst)
{
    const char *client = row_text(burst, "client");
    char began[TIME_TEXT_MAX];

    if (!row_is(burst, "state", "open"))
        return NULL;
    return json_sprintf("this may be ransomware: user %s%s%s overwrote, renamed or deleted %ld files of "
                        "share %s within a minute, from %s on; %s",
                        row_text(burst, "user"), *client ? " at " : "", client, row_number(burst, "changes"),
                        row_text(burst, "share"), time_format(row_number(burst, "began"), began),
                        *row_text(burst, "snapshot") ? "snapshots are locked" : "no snapshot could be taken");
}

void bursts_write_metrics(FILE *out)
{
    int64_t open = 0;

    rows_for_each (burst, replica_table("bursts"))
        open += row_is(burst, "state", "open");
    metrics_family(out, "ransomware_alerts_open", "gauge",
                   "Bursts that have been neither restored nor dismissed");
    metrics_count(out, "ransomware_alerts_open", NULL, open);
}

bool handle_burst_list(struct call *call)
{
    return call_answer(call, json_incref(config_rows(call->config,
                                                     "SELECT *, strftime('%Y-%m-%dT%H:%M:%SZ', began, "
                                                     "'unixepoch') AS time FROM bursts ORDER BY id DESC",
                                                     NULL)));
}

static json_t *find_burst(struct call *call)
{
    json_t *burst = rows_find_number(call_table(call, "bursts"), "id", row_number(call->arguments, "id"));

    if (!burst)
        refusal_fill_as(REFUSAL_NOT_FOUND, &call->refusal, "id", "there is no burst %ld",
                        row_number(call->arguments, "id"));
    return burst;
}

static bool set_state(struct call *call)
{
    return find_burst(call) && call_run(call, "UPDATE bursts SET state = coalesce(:state, iif(:usual, "
                                              "'usual', 'dismissed')) WHERE id = :id");
}

bool preview_burst_dismiss(struct call *call)
{
    return call_dry_run(call, set_state);
}

bool handle_burst_dismiss(struct call *call)
{
    return call_change(call, set_state) && call_say(call, "the alert has ended");
}

/* ---- Restoring ---- */

static bool collect(struct pager *pager, json_t *entry)
{
    if (access_destroys(entry))
        json_object_set_new(pager->context, row_text(entry, "path"), json_true());
    if (row_is(entry, "operation", "rename"))
        json_object_set_new(pager->context, row_text(entry, "new_path"), json_true());
    return false;
}

/* The paths that the burst's user has harmed since it began, as the keys of an object. NULL, having
 * refused. */
static json_t *harmed_paths(struct call *call, const json_t *burst)
{
    struct pager pager = {call, "accesses", .describe = collect,
                          .context = config_keep(call->config, json_object())};

    if (!*row_text(burst, "before")) {
        refusal_fill_as(REFUSAL_CONFLICT, &call->refusal, "id",
                        "share \"%s\" had no snapshot from before that burst", row_text(burst, "share"));
        return NULL;
    }
    json_object_set(call->arguments, "share", json_object_get(burst, "share"));
    if (!call_share_request(
            call, json_pack("{s:s, s:s}", "do", "path-find", "snapshot", row_text(burst, "before"))))
        return NULL;
    return pager_fetch_shares(&pager, json_pack("{s:s, s:O, s:O}", "do", "access-list", "user",
                                                json_object_get(burst, "uid"), "since",
                                                json_object_get(burst, "began")))
               ? pager.context
               : NULL;
}

bool preview_burst_restore(struct call *call)
{
    const json_t *burst = find_burst(call);
    const json_t *paths = burst ? harmed_paths(call, burst) : NULL;
    int64_t count = (int64_t)json_object_size(paths);

    return paths && preview_add(call, EFFECT_CUTS_OFF, count,
                                "the present contents of up to %ld file%s, which become as in snapshot "
                                "\"%s\"; a new snapshot keeps what is replaced",
                                count, plural(count), row_text(burst, "before"));
}

/* 1 if it is restored, 0 if there is nothing to restore, -1 having refused. */
static int restore_path(struct call *call, const json_t *burst, const char *path)
{
    json_t *answer = call_share_request(call, json_pack("{s:s, s:s, s:s}", "do", "file-revert", "snapshot",
                                                        row_text(burst, "before"), "path", path));

    return answer ? row_flag(answer, "reverted") : -1;
}

bool handle_burst_restore(struct call *call)
{
    const json_t *burst = find_burst(call);
    json_t *paths = burst ? harmed_paths(call, burst) : NULL;
    char safety[STAMPED_NAME_MAX];
    int64_t restored = 0;
    const char *path;
    json_t *unused;

    snapshot_name_stamped("before-restore-", safety);
    if (!paths || !call_share_request(call, json_pack("{s:s, s:s}", "do", "snapshot-create", "name", safety)))
        return false;
    json_object_foreach (paths, path, unused) {
        int result = restore_path(call, burst, path);

        if (result < 0)
            return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                                  "%ld files are restored, but then: %s; mend that, and restore again",
                                  restored, call->refusal.reason);
        restored += result;
    }
    json_object_set_new(call->arguments, "state", json_string("restored"));
    call_note_change(call, true);
    return call_change(call, set_state) &&
           call_say(
               call,
               "%ld file%s restored; snapshot \"%s\" keeps what they replaced. Files that the user made stay",
               restored, restored == 1 ? " is" : "s are", safety);
}
