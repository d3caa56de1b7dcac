/* Operations on quotas. */
#include "appliance/admin/data_services/quotas.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/admin/call/owners.h"
#include "appliance/admin/call/pager.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/config/text.h"
#include "appliance/services/storage/requests.h"
#include "base/macros.h"

static const struct {
    const char *option;
    const char *field; /* of a request */
    const char *noun;
} limit_options[] = {
    {"bytes", "bytes", "the limit on space"},
    {"soft-bytes", "soft_bytes", "the soft limit on space"},
    {"files", "files", "the limit on files"},
    {"soft-files", "soft_files", "the soft limit on files"},
};

static bool has_reached(const json_t *quota, const char *used, const char *limit, int percent)
{
    return row_number(quota, limit) &&
           (double)row_number(quota, used) * 100 >= (double)row_number(quota, limit) * percent;
}

enum quota_state quota_state_of(const json_t *quota)
{
    static const char *const limits[][2] = {{"bytes_used", "bytes"},
                                            {"bytes_used", "soft_bytes"},
                                            {"files_used", "files"},
                                            {"files_used", "soft_files"}};
    int64_t grace_ends = row_number(quota, "grace_ends");

    if (has_reached(quota, "bytes_used", "bytes", 100) || has_reached(quota, "files_used", "files", 100) ||
        (grace_ends && grace_ends <= time(NULL)))
        return QUOTA_FULL;
    if (grace_ends)
        return QUOTA_IN_GRACE;
    for (size_t i = 0; i < COUNT_OF(limits); i++)
        if (has_reached(quota, limits[i][0], limits[i][1], QUOTA_NEARLY_FULL_PERCENT))
            return QUOTA_NEARLY_FULL;
    return QUOTA_GOOD;
}

/* Usage only grows while it is being counted, so any worse state stands. */
static const char *state_of(const json_t *quota)
{
    static const char *const names[] = {"good", "nearly full", "in grace", "full"};
    enum quota_state state = quota_state_of(quota);

    return state == QUOTA_GOOD && row_flag(quota, "counting") ? "counting" : names[state];
}

/* A default has no usage. Its row has the option that leads back to it, which a page's form needs. */
static void show_default(json_t *quota, const char *option, const char *whom)
{
    json_object_update_new(quota, json_pack("{s:s, s:s, s:n, s:n, s:n}", option, "yes", "default_for", whom,
                                            "state", "bytes_used", "files_used"));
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
    if (row_is(quota, "kind", "each-user"))
        show_default(quota, "each-user", "each user");
    if (row_is(quota, "kind", "each-subdirectory"))
        show_default(quota, "each-subdirectory", "each new subdirectory");
    if (row_is(quota, "kind", "user") || row_is(quota, "kind", "group"))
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

static bool gives_to_each(const struct call *call, const char *option)
{
    return row_flag(call->arguments, option);
}

static const char *name_of_request(const struct call *call)
{
    if (gives_to_each(call, "each-user") || gives_to_each(call, "each-subdirectory"))
        return "quota-set-default";
    return call_has(call, "path") ? "quota-set-directory" : "quota-set";
}

/* The second option that says whose quota it is, or NULL. */
static const char *rival_option(const struct call *call)
{
    const struct {
        const char *option;
        bool given;
    } subjects[] = {
        {"user", call_has(call, "user")},
        {"group", call_has(call, "group")},
        {"each-user", gives_to_each(call, "each-user")},
        {call_has(call, "path") ? "path" : "each-subdirectory",
         call_has(call, "path") || gives_to_each(call, "each-subdirectory")},
    };
    unsigned count = 0;

    for (size_t i = 0; i < COUNT_OF(subjects); i++)
        if (subjects[i].given && count++)
            return subjects[i].option;
    return NULL;
}

/* NULL, having refused. */
static json_t *request_to_set(struct call *call)
{
    json_t *request = config_keep(call->config, json_pack("{s:s}", "do", name_of_request(call)));
    const char *rival = rival_option(call);

    for (size_t i = 0; i < COUNT_OF(limit_options); i++)
        call_pass(call, request, limit_options[i].option, limit_options[i].field);
    call_pass(call, request, "grace", "grace_seconds");
    if (json_object_size(request) == 1 || rival) {
        if (json_object_size(request) == 1)
            refusal_fill(&call->refusal, "bytes", "give a limit, such as --bytes 50M; 0 takes one away");
        else
            refusal_fill(&call->refusal, rival,
                         "a quota is a user's, a group's, each user's or a directory's; with none of these, "
                         "the share's");
        call->refusal.misuse = true;
        return NULL;
    }
    if (gives_to_each(call, "each-subdirectory"))
        json_object_set_new(request, "path", json_string("/"));
    call_pass(call, request, "path", "path");
    return owner_pass(call, request, "user") && owner_pass(call, request, "group") ? json_incref(request)
                                                                                   : NULL;
}

static bool sets_a_limit(const struct call *call)
{
    for (size_t i = 0; i < COUNT_OF(limit_options); i++)
        if (row_number(call->arguments, limit_options[i].option))
            return true;
    return false;
}

/* Whether the user whose limit was just removed has the default in its place. */
static bool falls_back(struct call *call)
{
    json_t *request = call_has(call, "user") && !sets_a_limit(call) ? request_to_set(call) : NULL;

    return request && row_flag(call_share_request(call, request_dry_run(request)), "by_default");
}

static const char *remark_on(struct call *call, const json_t *answer)
{
    if (gives_to_each(call, "each-subdirectory"))
        return "; subdirectories that are there already stay as they are";
    if (row_flag(answer, "counting") && sets_a_limit(call))
        return "; its files are still being counted, as \"lernas quota list\" shows";
    return falls_back(call) ? "; the default for each user applies" : "";
}

/* Free it. */
static char *describe_change(const struct call *call)
{
    json_t *clauses = config_keep(call->config, json_array());
    uint64_t bytes = (uint64_t)row_number(call->arguments, "bytes");
    char size[SIZE_TEXT_MAX];

    for (size_t i = 0; i < COUNT_OF(limit_options); i++)
        if (call_has(call, limit_options[i].option) && !row_number(call->arguments, limit_options[i].option))
            json_array_append_new(clauses, json_sprintf("%s is removed", limit_options[i].noun));
    if (sets_a_limit(call) || !json_array_size(clauses))
        json_array_insert_new(clauses, 0,
                              json_sprintf("the quota is set%s%s", bytes ? ", to " : "",
                                           bytes ? size_format(bytes, size) : ""));
    return value_text(clauses);
}

json_t *quota_own_limits(const json_t *quota)
{
    json_t *own = json_object();
    bool limited = false;

    for (size_t i = 0; i < COUNT_OF(limit_options); i++) {
        const char *field = limit_options[i].field;
        bool by_default = row_flag(quota, strstr(field, "bytes") ? "default_bytes" : "default_files");
        int64_t limit = by_default ? 0 : row_number(quota, field);

        json_object_set_new(own, field, json_integer(limit));
        limited |= limit != 0;
    }
    if (limited)
        json_object_set(own, "grace_seconds", json_object_get(quota, "grace_seconds"));
    else
        json_object_clear(own);
    return own;
}

/* A dry run without limits shows the quota as it is. A server of an older release has no dry runs, and then
 * every request counts as a change. */
static bool would_change(struct call *call, json_t *request)
{
    json_t *bare = json_copy(request);

    for (size_t i = 0; i < COUNT_OF(limit_options); i++)
        json_object_del(bare, limit_options[i].field);
    json_object_del(bare, "grace_seconds");

    const json_t *old = call_share_request(call, request_dry_run(bare));
    const json_t *new = old ? call_share_request(call, request_dry_run(json_copy(request))) : NULL;

    return !new || !json_equal(config_keep(call->config, quota_own_limits(old)),
                               config_keep(call->config, quota_own_limits(new)));
}

bool handle_quota_set(struct call *call)
{
    json_t *request = config_keep(call->config, request_to_set(call));

    if (!request)
        return false;
    call_note_change(call, would_change(call, request));
    if (call->error == -ENOTCONN)
        return false;

    const json_t *answer = call_share_request(call, json_incref(request));

    if (!answer)
        return false;

    char *change = describe_change(call);

    call_say(call, "%s%s", change, remark_on(call, answer));
    free(change);
    return true;
}

/* Nobody knows what a directory holds until it has a quota. */
static bool preview_directory(struct call *call, const json_t *quota)
{
    char size[SIZE_TEXT_MAX];

    if (!row_number(quota, "id"))
        return preview_add(
            call, EFFECT_CHANGES, sets_a_limit(call),
            "directory \"%s\", whose files would be counted; if they pass the limit, nobody can add to it",
            row_text(quota, "path"));
    return preview_add(call, EFFECT_CUTS_OFF, quota_state_of(quota) == QUOTA_FULL,
                       "everyone from adding to directory \"%s\", with %s in %ld files there already",
                       row_text(quota, "path"), size_format((uint64_t)row_number(quota, "bytes_used"), size),
                       row_number(quota, "files_used"));
}

bool preview_quota_set(struct call *call)
{
    json_t *request = request_to_set(call);
    const json_t *quota = request ? call_share_request(call, request_dry_run(request)) : NULL;
    const char *owner = call_text(call, call_has(call, "user") ? "user" : "group");
    int64_t users = row_number(quota, "users_full");
    char size[SIZE_TEXT_MAX];

    if (!quota)
        return false;
    if (row_is(quota, "kind", "directory"))
        return preview_directory(call, quota);
    if (row_is(quota, "kind", "each-user"))
        return preview_add(call, EFFECT_CUTS_OFF, users,
                           "%ld user%s from adding to share \"%s\", with that much there already", users,
                           plural(users), call_text(call, "share"));
    return preview_add(call, EFFECT_CUTS_OFF, quota_state_of(quota) == QUOTA_FULL,
                       "%s from adding to share \"%s\", with %s in %ld files there already",
                       *owner ? owner : "everyone", call_text(call, "share"),
                       size_format((uint64_t)row_number(quota, "bytes_used"), size),
                       row_number(quota, "files_used"));
}
