/* Operations on opens and locks, which the metadata servers know of. */
#include "appliance/admin/clients/locks.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/pager.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/handlers.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "base/macros.h"

enum { NAMED_IN_PREVIEW = 10 };

static json_t *describe_holding(const json_t *lock)
{
    static const char *const uses[] = {"nothing", "read", "write", "read and write"};
    const char *denied = uses[row_number(lock, "deny") & 3];
    uint64_t offset = (uint64_t)row_number(lock, "offset");
    uint64_t length = (uint64_t)row_number(lock, "length");

    if (row_is(lock, "kind", "pin"))
        return json_string("what its holder reclaims");
    if (row_is(lock, "kind", "delegation"))
        return json_string("a copy, until the file changes");
    if (row_is(lock, "kind", "open"))
        return json_sprintf("%s; denies %s", uses[row_number(lock, "access") & 3], denied);
    return length ? json_sprintf("bytes %lu to %lu", offset, offset + length - 1)
                  : json_sprintf("bytes %lu to the end", offset);
}

/* Each server labels what it takes "PROTOCOL CLIENT WHO", and NFSv4 adds " #NUMBER" for its client. A pin has
 * no label: only NFS leaves pins. Rows with one "holder" are of one client of one server. */
static bool describe_lock(json_t *lock, const char *filesystem)
{
    char *label = text_format("%s", row_is(lock, "kind", "pin") ? "nfs" : row_text(lock, "label"));
    char *who = label;
    const char *protocol = strsep(&who, " ");
    const char *client = who ? strsep(&who, " ") : "";
    char *number = who && strcmp(protocol, "nfs") == 0 ? strstr(who, " #") : NULL;
    const json_t *head = replica_head((struct head_id){(uint32_t)row_number(lock, "head")});
    json_t *holder = json_sprintf("%s %s%s", row_text(lock, "session"), client, number ? number : "");

    if (number)
        *number = '\0';
    json_object_update_new(lock,
                           json_pack("{s:s, s:s, s:s, s:s, s:s, s:o, s:o}", "filesystem", filesystem, "head",
                                     row_text(head, "name"), "protocol", protocol, "client", client, "who",
                                     who ? who : "", "holds", describe_holding(lock), "holder", holder));
    json_object_del(lock, "label");
    json_object_del(lock, "session");
    free(label);
    return !row_is(lock, "share", RECORDS_SHARE);
}

static bool fetch_locks(struct pager *pager)
{
    if (!call_need_quorum(pager->call))
        return false;
    pager->field = "locks";
    pager->long_pages = true;
    rows_for_each (filesystem, call_table(pager->call, "filesystems"))
        if (!pager_fetch(pager, row_text(filesystem, "name"), json_pack("{s:s}", "do", "lock-list")))
            return false;
    return true;
}

struct visitor {
    void (*visit)(json_t *lock, void *context);
    void *context;
};

static bool show_to_visitor(struct pager *pager, json_t *lock)
{
    const struct visitor *visitor = pager->context;

    if (describe_lock(lock, pager->filesystem))
        visitor->visit(lock, visitor->context);
    return false;
}

bool locks_for_each(struct call *call, void (*visit)(json_t *lock, void *context), void *context)
{
    return fetch_locks(
        &(struct pager){call, .describe = show_to_visitor, .context = &(struct visitor){visit, context}});
}

static bool passes_filter(const struct call *call, const json_t *row, const char *field)
{
    return !call_has(call, field) || row_is(row, field, call_text(call, field));
}

static bool describe_if_chosen(struct pager *pager, json_t *lock)
{
    return describe_lock(lock, pager->filesystem) && passes_filter(pager->call, lock, "share") &&
           passes_filter(pager->call, lock, "client");
}

bool handle_lock_list(struct call *call)
{
    struct pager pager = {call, .describe = describe_if_chosen};

    if (call_has(call, "share") && !call_find(call, "shares", "share", "share"))
        return false;
    return fetch_locks(&pager) && pager_answer(&pager);
}

struct search {
    const char *field;
    const char *value;
    json_t *found;
};

static void keep_if_wanted(json_t *lock, void *context)
{
    const struct search *search = context;

    if (row_is(lock, search->field, search->value))
        json_array_append(search->found, lock);
}

/* The rows last as long as the call. NULL, having refused. */
static json_t *find_locks(struct call *call, const char *field, const char *value)
{
    struct search search = {field, value, config_keep(call->config, json_array())};

    return locks_for_each(call, keep_if_wanted, &search) ? search.found : NULL;
}

/* The rows that the argument "id" names: all that one owner holds on one file. */
static json_t *find_named(struct call *call)
{
    const char *id = call_text(call, "id");
    json_t *locks = find_locks(call, "id", id);

    if (!locks || json_array_size(locks))
        return locks;
    call_refuse_as(call, REFUSAL_NOT_FOUND, "id", "there is no lock \"%.80s\"; it may have been released",
                   id);
    return NULL;
}

/* Ganesha can take a lock or a denial back only by forgetting its client. */
static bool ends_whole_client(const json_t *locks)
{
    rows_for_each (lock, locks)
        if (row_is(lock, "protocol", "nfs") && !row_is(lock, "kind", "pin") &&
            (!row_is(lock, "kind", "open") || row_number(lock, "deny")))
            return true;
    return false;
}

static void preview_end(struct call *call, const json_t *lock)
{
    const char *path = row_text(lock, "path");
    const char *share = row_text(lock, "share");

    if (row_is(lock, "kind", "pin"))
        preview_add(call, EFFECT_CUTS_OFF, 1,
                    "the locks on \"%s\" in share \"%s\" that an NFS client has yet to reclaim", path, share);
    else
        preview_add(call, EFFECT_CUTS_OFF, 1, "the %s \"%s\" in share \"%s\" (%s) by %s at %s",
                    row_is(lock, "kind", "open") ? "open of" : "lock on", path, share,
                    row_text(lock, "holds"), row_text(lock, "who"), row_text(lock, "client"));
}

bool preview_lock_break(struct call *call)
{
    json_t *ending = find_named(call);
    const json_t *named = json_array_get(ending, 0);

    if (!ending)
        return false;
    if (ends_whole_client(ending)) {
        json_t *held = find_locks(call, "holder", row_text(named, "holder"));

        if (!held)
            return false;
        rows_for_each (lock, held)
            if (!row_is(lock, "id", row_text(named, "id")))
                json_array_append(ending, lock);
    }
    for (size_t i = 0; i < MIN(json_array_size(ending), NAMED_IN_PREVIEW); i++)
        preview_end(call, json_array_get(ending, i));

    int64_t more = MAX((int64_t)json_array_size(ending) - NAMED_IN_PREVIEW, 0);

    return preview_add(call, EFFECT_CUTS_OFF, more, "%ld more open%s or lock%s of the client at %s", more,
                       plural(more), plural(more), row_text(named, "client"));
}

bool handle_lock_break(struct call *call)
{
    const json_t *lock = json_array_get(find_named(call), 0);

    if (!lock || !call_request(call, row_text(lock, "filesystem"),
                               json_pack("{s:s, s:s}", "do", "lock-break", "id", row_text(lock, "id"))))
        return false;
    return call_say(call, "the lock on \"%s\" in share \"%s\" is broken", row_text(lock, "path"),
                    row_text(lock, "share"));
}
