/* Operations on archives, and on what goes into them. */
#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"

bool handle_tier_list(struct call *call)
{
    json_t *rows = config_keep(call->config, json_array());

    rows_for_each (filesystem, call_table(call, "filesystems")) {
        json_t *archive =
            call_request(call, row_text(filesystem, "name"), json_pack("{s:s}", "do", "tier-show"));

        if (!archive)
            return false;
        json_object_set(archive, "filesystem", json_object_get(filesystem, "name"));
        json_array_append(rows, archive);
    }
    return call_answer(call, json_incref(rows));
}

bool handle_tier_set(struct call *call)
{
    const char *kind = *call_text(call, "program") ? "program" : "directory";

    if (!*call_text(call, "program") == !*call_text(call, "directory"))
        return call_refuse(call, "directory", "an archive is either a directory or a program");
    return call_find(call, "filesystems", "filesystem", "filesystem") &&
           call_request(call, call_text(call, "filesystem"),
                        call_pass(call, json_pack("{s:s}", "do", "tier-set"), kind, kind)) &&
           call_say(call, "the archive of \"%s\" is set", call_text(call, "filesystem"));
}

bool handle_tier_out(struct call *call)
{
    json_t *request = json_pack("{s:s}", "do", "tier-out");

    call_pass(call, request, "path", "path");
    call_pass(call, request, "idle", "idle_seconds");
    call_pass(call, request, "min-size", "min_bytes");
    call_pass(call, request, "above", "until_percent");
    return shares_start_job(call, request, "data is moving to the archive");
}

bool handle_tier_in(struct call *call)
{
    return shares_start_job(call, call_pass(call, json_pack("{s:s}", "do", "tier-in"), "path", "path"),
                            "data is coming back from the archive");
}
