/* Operations on filesystems. */
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"
#include "appliance/config/words.h"
#include "appliance/services/replica.h"
#include "appliance/services/turn.h"

static bool repair(struct call *call)
{
    const json_t *answer = call_request(call, call_text(call, "name"), json_pack("{s:s}", "do", "repair"));
    char *report = text_format("%s", row_text(answer, "report"));

    call_answer(call, json_pack("{s:s, s:I, s:I, s:b}", "message", text_trim(report), "mended",
                                (json_int_t)row_number(answer, "mended"), "faults",
                                (json_int_t)row_number(answer, "faults"), "failed",
                                row_number(answer, "faults") > 0));
    free(report);
    return answer;
}

bool handle_fs_check(struct call *call)
{
    const char *name = call_text(call, "name");
    char *report = NULL;

    if (!call_find(call, "filesystems", "filesystem", "name") || !call_connect(call))
        return false;
    if (row_flag(call->arguments, "repair"))
        return repair(call);
    turn_unlock();

    int faults = lernas_check(call->session, name, &report);

    turn_lock();
    if (faults < 0)
        return call_refuse(call, NULL, "filesystem \"%s\" could not be checked: %s", name, strerror(-faults));
    call_answer(call, json_pack("{s:s, s:i, s:b}", "message", text_mend(text_trim(report)), "faults", faults,
                                "failed", faults > 0));
    free(report);
    return true;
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

    turn_unlock();

    int error = lernas_relocate(call->session, name, id.number, reason);

    turn_lock();
    if (error)
        return call_refuse(call, "head", "%s", *reason ? reason : strerror(-error));
    return call_say(call, "%s is the metadata server of \"%s\"", row_text(head, "name"), name);
}

static bool set_preference(struct call *call)
{
    return call_find(call, "filesystems", "filesystem", "name") &&
           call_run(call,
                    "UPDATE filesystems SET preferred_heads = coalesce(:heads, '[]') WHERE name = :name");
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
        refusal_fill(&call->refusal, NULL, "there is no filesystem yet");
    return row ? row_text(row, "name") : NULL;
}

bool handle_feature_list(struct call *call)
{
    json_t *rows = config_keep(call->config, json_array());

    rows_for_each (filesystem, call_table(call, "filesystems")) {
        const json_t *answer =
            call_request(call, row_text(filesystem, "name"), json_pack("{s:s}", "do", "feature-list"));

        if (!answer)
            return false;
        rows_for_each (feature, json_object_get(answer, "features")) {
            json_object_set(feature, "filesystem", json_object_get(filesystem, "name"));
            json_array_append(rows, feature);
        }
    }
    return call_answer(call, json_incref(rows));
}

bool handle_feature_enable(struct call *call)
{
    const char *filesystem = filesystems_choose(call);
    const char *name = call_text(call, "name");

    return filesystem &&
           call_request(call, filesystem, json_pack("{s:s, s:s}", "do", "feature-enable", "name", name)) &&
           call_say(call, "filesystem \"%s\" has the feature \"%s\"", filesystem, name);
}
