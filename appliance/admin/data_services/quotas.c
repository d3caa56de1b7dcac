/* Operations on quotas. */
#include <string.h>
#include <time.h>

#include "appliance/admin/call/owners.h"
#include "appliance/admin/call/pager.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/config/text.h"
#include "appliance/services/storage/requests.h"
#include "base/macros.h"

static bool has_reached(const json_t *quota, const char *used, const char *limit)
{
    return row_number(quota, limit) && row_number(quota, used) >= row_number(quota, limit);
}

static const char *state_of(const json_t *quota)
{
    int64_t grace_ends = row_number(quota, "grace_ends");

    if (has_reached(quota, "bytes_used", "bytes") || has_reached(quota, "files_used", "files") ||
        (grace_ends && grace_ends <= time(NULL)))
        return "full";
    return grace_ends ? "in grace" : "good";
}

/* A limit of 0 is none, and shows as none. */
static void show_limit(json_t *quota, const char *field, const char *column)
{
    json_object_set(quota, column, row_number(quota, field) ? json_object_get(quota, field) : json_null());
}

static bool describe(struct pager *pager, json_t *quota)
{
    const char *kind = row_text(quota, "kind");

    (void)pager;
    json_object_update_new(quota,
                           json_pack("{s:n, s:n, s:s, s:O?}", "user", "group", "state", state_of(quota),
                                     "grace", json_object_get(quota, "grace_seconds")));
    if (!row_is(quota, "kind", "share"))
        json_object_set_new(quota, kind, owner_name(row_is(quota, "kind", "group"), row_number(quota, "id")));
    show_limit(quota, "bytes", "bytes_limit");
    show_limit(quota, "soft_bytes", "bytes_soft_limit");
    show_limit(quota, "files", "file_limit");
    request_format_time(quota, "grace_ends");
    return true;
}

bool handle_quota_list(struct call *call)
{
    struct pager pager = {call, "quotas", .describe = describe};

    return pager_fetch_shares(&pager, json_pack("{s:s}", "do", "quota-list")) && pager_answer(&pager);
}

/* NULL, having refused. */
static json_t *request_to_set(struct call *call)
{
    static const char *const limits[][2] = {{"bytes", "bytes"},
                                            {"soft-bytes", "soft_bytes"},
                                            {"files", "files"},
                                            {"soft-files", "soft_files"},
                                            {"grace", "grace_seconds"}};
    json_t *request = config_keep(call->config, json_pack("{s:s}", "do", "quota-set"));

    for (size_t i = 0; i < COUNT_OF(limits); i++)
        call_pass(call, request, limits[i][0], limits[i][1]);
    if (json_object_size(request) == 1 || (call_has(call, "user") && call_has(call, "group"))) {
        if (json_object_size(request) == 1)
            refusal_fill(&call->refusal, "bytes", "give a limit, such as --bytes 50M; 0 takes one away");
        else
            refusal_fill(&call->refusal, "group",
                         "a quota is a user's or a group's; with neither, the share's");
        call->refusal.misuse = true;
        return NULL;
    }
    return owner_pass(call, request, "user") && owner_pass(call, request, "group") ? json_incref(request)
                                                                                   : NULL;
}

bool handle_quota_set(struct call *call)
{
    json_t *request = request_to_set(call);
    uint64_t bytes = (uint64_t)row_number(call->arguments, "bytes");
    char size[SIZE_TEXT_MAX];

    return request && call_share_request(call, request) &&
           call_say(call, "the quota is set%s%s", bytes ? ", to " : "",
                    bytes ? size_format(bytes, size) : "");
}

bool preview_quota_set(struct call *call)
{
    json_t *request = request_to_set(call);
    const json_t *quota = request ? call_share_request(call, request_dry_run(request)) : NULL;
    const char *owner = call_text(call, call_has(call, "user") ? "user" : "group");
    char size[SIZE_TEXT_MAX];

    return quota && preview_add(call, EFFECT_CUTS_OFF, strcmp(state_of(quota), "full") == 0,
                                "%s from adding to share \"%s\", with %s in %ld files there already",
                                *owner ? owner : "everyone", call_text(call, "share"),
                                size_format((uint64_t)row_number(quota, "bytes_used"), size),
                                row_number(quota, "files_used"));
}
