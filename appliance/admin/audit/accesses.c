/* Searching the file audit. */
#include <time.h>

#include "appliance/admin/audit/handlers.h"
#include "appliance/admin/call/owners.h"
#include "appliance/admin/call/pager.h"
#include "appliance/config/people.h"
#include "appliance/services/storage/requests.h"
#include "base/macros.h"

enum { USUAL_LIMIT = 1000 };

static bool describe(struct pager *pager, json_t *entry)
{
    request_format_time(entry, "time");
    json_object_set(entry, "user", owner_name_remembered(pager->context, false, row_number(entry, "uid")));
    return true;
}

bool handle_access_list(struct call *call)
{
    struct pager pager = {call, "accesses", .describe = describe,
                          .context = config_keep(call->config, json_object())};
    json_t *request = config_keep(call->config, json_pack("{s:s}", "do", "access-list"));
    bool all = !call_has(call, "share");

    if ((!all && !call_find(call, "shares", "share", "share")) ||
        (call_has(call, "user") && !owner_pass(call, request, "user")))
        return false;
    call_pass(call, call_pass(call, call_pass(call, request, "client", "client"), "operation", "operation"),
              "path", "path");
    if (call_has(call, "within"))
        json_object_set_new(request, "since",
                            json_integer(MAX(time(NULL) - row_number(call->arguments, "within"), 0)));
    if (!call_has(call, "limit"))
        json_object_set_new(call->arguments, "limit", json_integer(USUAL_LIMIT));
    rows_for_each (share, call_table(call, "shares")) {
        if (all ? !share_audit_level(share) || row_flag(share, "deleting")
                : !row_is(share, "name", call_text(call, "share")))
            continue;
        json_object_set(request, "share", json_object_get(share, "name"));
        if (!pager_fetch(&pager, row_text(share, "filesystem"), json_copy(request)))
            return false;
    }
    return pager_answer(&pager);
}
