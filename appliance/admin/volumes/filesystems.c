/* Operations on filesystems. */
#include "appliance/admin/volumes/filesystems.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/volumes/handlers.h"
#include "appliance/admin/volumes/jobs.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define ASK_PERIOD (250 * MILLISECOND)

/* Only one check runs at a time. This waits for a running one to end and then starts its own, since the
 * running one may already have passed what the caller has changed. */
static const json_t *start_check(struct call *call)
{
    for (;;) {
        json_t *request = call_pass(call, json_pack("{s:s}", "do", "check-start"), "repair", "repair");
        const json_t *answer = call_request(call, call_text(call, "name"), request);
        uint64_t deadline = monotonic_now() + ASK_PERIOD;

        if (answer || call->error != -EALREADY)
            return answer;
        while (event_loop_await(deadline))
            continue;
        /* After the wait, so that no check is started for a caller who has gone meanwhile. */
        if (!call_progress(call, json_pack("{s:s, s:i}", "what", "an earlier check", "progress", 0)))
            return NULL;
    }
}

/* Asks for the full report. If the metadata server has moved since, only the job's summary is left. */
static bool tell_findings(struct call *call, json_t *job)
{
    const json_t *answer =
        call_request(call, call_text(call, "name"),
                     json_pack("{s:s, s:O}", "do", "check-report", "id", json_object_get(job, "id")));
    char *report = text_format("%s", answer ? row_text(answer, "report") : row_text(job, "message"));

    call_note_change(call, row_number(job, "repaired"));
    call_answer(call, json_pack("{s:s, s:O, s:O, s:O, s:b}", "message", text_trim(report), "id",
                                json_object_get(job, "id"), "faults", json_object_get(job, "found"), "mended",
                                json_object_get(job, "repaired"), "failed", !row_is(job, "state", "done")));
    free(report);
    return true;
}

/* For a metadata server of an older release, which cannot run a check as a job. */
static bool check_unseen(struct call *call)
{
    const char *name = call_text(call, "name");
    char *report = NULL;

    if (row_flag(call->arguments, "repair"))
        return call_refuse_as(call, REFUSAL_UNSUPPORTED, NULL,
                              "the metadata server of \"%s\" runs an older release; repair from its head",
                              name);
    manager_unlock();

    int faults = lernas_check(call->session, name, &report);

    manager_lock();
    if (faults < 0)
        return call_refuse_as(call, REFUSAL_FAILED, NULL, "filesystem \"%s\" could not be checked: %s", name,
                              strerror(-faults));
    call_note_change(call, false);
    call_answer(call, json_pack("{s:s, s:i, s:b}", "message", text_repair_utf8(text_trim(report)), "faults",
                                faults, "failed", faults > 0));
    free(report);
    return true;
}

bool handle_fs_check(struct call *call)
{
    if (!call_find(call, "filesystems", "filesystem", "name"))
        return false;

    const json_t *started = start_check(call);

    if (!started)
        return call->error == -EOPNOTSUPP && check_unseen(call);
    if (!jobs_await(call, call_text(call, "name"), row_number(started, "id")))
        return false;
    if (!row_is(call->result, "state", "done") && !row_is(call->result, "state", "failed"))
        return true;
    return tell_findings(call, config_keep(call->config, json_incref(call->result)));
}

bool preview_fs_check(struct call *call)
{
    return call_find(call, "filesystems", "filesystem", "name") &&
           (!row_flag(call->arguments, "repair") ||
            clients_preview_cut_off(call, (struct client_filter){0}, ", while their share is being mended"));
}

bool handle_inspect(struct call *call)
{
    if (!call_find(call, "filesystems", "filesystem", "filesystem"))
        return false;

    json_t *request = json_copy(call->arguments);

    json_object_del(request, "filesystem");
    json_object_set_new(request, "do", json_string("inspect"));

    const json_t *answer = call_request(call, call_text(call, "filesystem"), request);

    return answer && call_answer(call, json_string(row_text(answer, "text")));
}

bool handle_fs_relocate(struct call *call)
{
    const char *name = call_text(call, "name");
    const json_t *head = call_find(call, "heads", "head", "head");
    char reason[LERNAS_REASON_MAX] = "";

    if (!call_find(call, "filesystems", "filesystem", "name") || !head || !call_connect(call))
        return false;

    struct head_id id = head_of(head);

    daemon_refresh();
    call_note_change(call, !row_is(rows_find(json_object_get(daemon_status(), "filesystems"), "name", name),
                                   "metadata_server", row_text(head, "name")));

    manager_unlock();

    int error = lernas_relocate(call->session, name, id.number, reason);

    manager_lock();
    if (error)
        return call_refuse_as(call, refusal_code_of_error(error), "head", "%s",
                              *reason ? reason : strerror(-error));
    return call_say(call, "%s is the metadata server of \"%s\"", row_text(head, "name"), name);
}

static bool set_preference(struct call *call)
{
    return call_find(call, "filesystems", "filesystem", "name") &&
           call_run(call,
                    "UPDATE filesystems SET preferred_heads = coalesce(:heads, '[]') WHERE name = :name");
}

bool preview_fs_relocate(struct call *call)
{
    return call_find(call, "filesystems", "filesystem", "name") && call_find(call, "heads", "head", "head");
}

bool preview_fs_prefer(struct call *call)
{
    return call_dry_run(call, set_preference);
}

bool handle_fs_prefer(struct call *call)
{
    return call_change(call, set_preference) &&
           call_say(
               call,
               "the preference counts when the role is next vacant; \"lernas fs relocate\" moves it now");
}

const char *filesystems_choose(struct call *call)
{
    const json_t *first = json_array_get(call_table(call, "filesystems"), 0);
    const json_t *row =
        call_has(call, "filesystem") ? call_find(call, "filesystems", "filesystem", "filesystem") : first;

    if (!first)
        refusal_fill_as(REFUSAL_NOT_FOUND, &call->refusal, NULL, "there is no filesystem yet");
    return row ? row_text(row, "name") : NULL;
}

bool filesystems_need_format_2(struct call *call, const char *filesystem, const char *field, const char *what)
{
    const json_t *answer = call_request(call, filesystem, json_pack("{s:s}", "do", "feature-list"));

    return answer &&
           (row_flag(rows_find(json_object_get(answer, "features"), "name", "format-2"), "enabled") ||
            call_refuse_as(call, REFUSAL_UNSUPPORTED, field,
                           "%s need format 2; run \"lernas feature enable format-2 --filesystem %s\" first",
                           what, filesystem));
}
