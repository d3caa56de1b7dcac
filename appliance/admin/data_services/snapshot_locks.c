#include "appliance/admin/data_services/snapshot_locks.h"

#include <errno.h>
#include <stdio.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"

static bool is_dangerous(const struct call *call)
{
    const char *parameter = call->operation->endangers_locks;
    const json_t *value = parameter ? json_object_get(call->arguments, parameter) : NULL;

    return parameter && (!*parameter || (value && !json_is_false(value)));
}

static bool forbid(struct call *call, const char *why)
{
    const char *parameter = call->operation->endangers_locks;

    refusal_fill(
        &call->refusal, NULL,
        "\"%s%s%s\" could get round a snapshot's lock, and %s; until then only root, on a head, may do it",
        call->operation->name, *parameter ? " --" : "", parameter, why);
    call->refusal.forbidden = true;
    return false;
}

bool snapshot_locks_permit(struct call *call)
{
    char left[DURATION_TEXT_MAX];
    char why[REASON_MAX / 2];

    if (call->peer == 0 || !is_dangerous(call) || !row_flag(call_table(call, "cluster"), "has_locked"))
        return true;
    rows_for_each (filesystem, call_table(call, "filesystems")) {
        const char *name = row_text(filesystem, "name");
        const json_t *answer = call_request(call, name, json_pack("{s:s}", "do", "snapshot-locks"));
        uint64_t seconds = (uint64_t)row_number(answer, "seconds_locked");

        if (!answer)
            snprintf(why, sizeof why, "filesystem \"%s\" must first say that it has none", name);
        else
            snprintf(why, sizeof why, "the last in filesystem \"%s\" ends in %s", name,
                     duration_format(seconds, left));
        if (!answer || seconds)
            return forbid(call, why);
    }
    return true;
}

/* An earlier deletion may have been cut short, and left no tree. */
bool snapshot_locks_spare(struct call *call, const json_t *share)
{
    char left[DURATION_TEXT_MAX];

    if (!row_flag(call_table(call, "cluster"), "has_locked"))
        return true;

    const json_t *tree = call_show_share(call, share);

    if (!tree || !row_number(tree, "seconds_locked"))
        return tree || call->error == -ENOENT;
    return call_refuse_as(
        call, REFUSAL_CONFLICT, "name",
        "share \"%s\" has a snapshot that is locked for another %s, and nobody can shorten that",
        row_text(share, "name"), duration_format((uint64_t)row_number(tree, "seconds_locked"), left));
}

void snapshot_locks_guard_update(json_t *arguments)
{
    if (row_flag(replica_table("cluster"), "has_locked"))
        json_object_set_new(arguments, "older", json_false());
}

static json_t *lock_request(const struct call *call)
{
    return call_pass(call, json_pack("{s:s, s:s}", "do", "snapshot-lock", "name", call_text(call, "name")),
                     "for", "lock_seconds");
}

static const char *lock_time(const struct call *call, char text[DURATION_TEXT_MAX])
{
    return duration_format((uint64_t)row_number(call->arguments, "for"), text);
}

bool preview_snapshot_lock(struct call *call)
{
    char text[DURATION_TEXT_MAX];

    return call_share_request(call, request_dry_run(lock_request(call))) &&
           preview_add(
               call, EFFECT_CUTS_OFF, 1,
               "everybody, for %s, from deleting snapshot \"%s\" or its share; and until then "
               "all but root from allowing SSH, adding heads or storage portals, and overwriting disks",
               lock_time(call, text), call_text(call, "name"));
}

static bool note_locking(struct call *call)
{
    return call_run(call, "UPDATE cluster SET has_locked = TRUE");
}

bool handle_snapshot_lock(struct call *call)
{
    char text[DURATION_TEXT_MAX];

    call->unrecorded = true;
    if (!call_share_request(call, request_dry_run(lock_request(call))) || !call_change(call, note_locking) ||
        !call_share_request(call, lock_request(call)))
        return false;
    call_note_change(call, true);
    return call_say(call, "snapshot \"%s\" is locked for %s of the cluster's running time",
                    call_text(call, "name"), lock_time(call, text));
}
