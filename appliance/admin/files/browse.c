/* Operations that look at the files of shares and snapshots. */
#include "appliance/admin/call/owners.h"
#include "appliance/admin/call/pager.h"
#include "appliance/admin/files/handlers.h"
#include "appliance/services/storage/requests.h"

/* For so long a caller waits for new totals, before it is content with older ones. */
enum { PATIENCE_SECONDS = 10, QUICK_PATIENCE_SECONDS = 1 };

static json_t *request_for(const struct call *call, const char *name)
{
    json_t *request = json_pack("{s:s}", "do", name);

    call_pass(call, request, "path", "path");
    call_pass(call, request, "snapshot", "snapshot");
    call_pass(call, request, "since", "since");
    return call_pass(call, request, "within", "within_seconds");
}

static json_t *request_count(const struct call *call, const char *name)
{
    json_t *request = request_for(call, name);
    int patience = row_flag(call->arguments, "quick") ? QUICK_PATIENCE_SECONDS : PATIENCE_SECONDS;

    json_object_set_new(request, "patience_seconds", json_integer(patience));
    return request;
}

static bool lacks_totals(const json_t *answer)
{
    rows_for_each (entry, json_object_get(answer, "files")) {
        if (json_is_null(json_object_get(entry, "bytes")) ||
            json_is_null(json_object_get(entry, "bytes_grown")))
            return true;
    }
    return false;
}

/* Has the totals brought up to date. Unless the call is a quick one, it waits until there are any. */
static json_t *count(struct call *call, const char *filesystem, const char *name)
{
    bool is_quick = row_flag(call->arguments, "quick");

    for (;;) {
        json_t *request = request_count(call, name);
        json_t *answer =
            filesystem ? call_request(call, filesystem, request) : call_share_request(call, request);

        if (!answer || is_quick || !lacks_totals(answer))
            return answer;
        if (row_flag(answer, "too_large")) {
            (void)call_refuse_as(
                call, REFUSAL_LIMIT, NULL,
                "the totals of so many directories do not fit in half of a head's cache; give the "
                "heads more memory, or add --quick to do without totals");
            return NULL;
        }
        if (!row_flag(answer, "counting"))
            return answer;
        json_object_clear(answer);
        if (!call_progress(call, json_pack("{s:s, s:i}", "what", "counting the totals", "progress", 0))) {
            (void)call_refuse_as(call, REFUSAL_INCOMPLETE, NULL, "the caller has gone; the count goes on");
            return NULL;
        }
    }
}

static void describe_file(json_t *names, json_t *entry)
{
    request_format_time(entry, "modified");
    json_object_set(entry, "owner", owner_name_remembered(names, false, row_number(entry, "uid")));
    json_object_set(entry, "group", owner_name_remembered(names, true, row_number(entry, "gid")));
    json_object_set_new(entry, "mode", json_sprintf("%04lo", row_number(entry, "mode")));
}

static bool describe_entry(struct pager *pager, json_t *entry)
{
    describe_file(pager->context, entry);
    if (json_is_integer(json_object_get(entry, "taken")))
        request_format_time(entry, "taken");
    return true;
}

static bool list_files(struct call *call, json_t *request, const char *searched, bool long_pages)
{
    struct pager pager = {call,
                          "files",
                          .describe = describe_entry,
                          .context = config_keep(call->config, json_object()),
                          .searched = searched,
                          .long_pages = long_pages};

    return pager_fetch_shares(&pager, request) && pager_answer(&pager);
}

bool handle_file_list(struct call *call)
{
    return count(call, NULL, "file-show") && list_files(call, request_for(call, "file-list"), "name", true);
}

bool handle_file_show(struct call *call)
{
    const json_t *answer = count(call, NULL, "file-show");
    json_t *entry = json_array_get(json_object_get(answer, "files"), 0);

    if (!entry)
        return false;
    describe_file(config_keep(call->config, json_object()), entry);
    json_object_set_new(entry, "counting", json_boolean(row_flag(answer, "counting")));
    json_object_set_new(entry, "too_large", json_boolean(row_flag(answer, "too_large")));
    return call_answer(call, json_incref(entry));
}

static json_t *describe_share(const json_t *entry, bool counting)
{
    static const char *const totals[] = {
        "bytes", "bytes_used", "bytes_changed", "files", "seconds_since_counted", NULL};
    json_t *row = json_pack("{s:O, s:b}", "share", json_object_get(entry, "name"), "counting", counting);

    for (const char *const *field = totals; *field; field++) {
        if (json_object_get(entry, *field))
            json_object_set(row, *field, json_object_get(entry, *field));
    }
    return row;
}

bool handle_file_totals(struct call *call)
{
    json_t *shares = config_keep(call->config, rows_index(call_table(call, "shares"), "name"));
    json_t *rows = config_keep(call->config, json_array());

    rows_for_each (filesystem, call_table(call, "filesystems")) {
        const json_t *answer = count(call, row_text(filesystem, "name"), "file-shares");

        if (!answer)
            return false;
        rows_for_each (entry, json_object_get(answer, "files")) {
            if (row_is(json_object_get(shares, row_text(entry, "name")), "filesystem",
                       row_text(filesystem, "name")))
                json_array_append_new(rows, describe_share(entry, row_flag(answer, "counting")));
        }
    }
    return call_answer(call, json_incref(rows));
}

/* A search ends when its page is full. So one that is to give a few rows asks for no more than those. */
bool handle_file_find(struct call *call)
{
    int64_t wanted = row_number(call->arguments, "skip") + row_number(call->arguments, "limit");

    if (!call_has(call, "share") && (call_has(call, "path") || call_has(call, "snapshot")))
        return call_refuse_as(call, REFUSAL_INVALID, "share",
                              "name the share that has this path or snapshot");
    json_t *request = call_pass(call, request_for(call, "file-search"), "text", "text");

    if (row_number(call->arguments, "limit") > 0 && wanted > 0 && !call_has(call, "sort") &&
        !call_has(call, "matching"))
        json_object_set_new(request, "limit", json_integer(wanted));
    return list_files(call, request, "path", true);
}

bool handle_file_versions(struct call *call)
{
    return list_files(call, request_for(call, "file-versions"), NULL, true);
}
