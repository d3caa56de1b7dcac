/* Operations on snapshots, and the clones that share their mechanism. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"
#include "appliance/admin/pager.h"
#include "appliance/config/words.h"
#include "appliance/services/daemon.h"
#include "appliance/services/requests.h"
#include "base/macros.h"

enum { RANGES_SHOWN = 4 };

static json_t *ask_about(struct call *call, const char *request)
{
    return call_share_request(call, json_pack("{s:s, s:s}", "do", request, "name", call_text(call, "name")));
}

static bool describe_snapshot(struct pager *pager, json_t *snapshot)
{
    (void)pager;
    request_spell_time(snapshot, "created");
    return true;
}

bool handle_snapshot_list(struct call *call)
{
    struct pager pager = {call, "snapshots", .describe = describe_snapshot};
    json_t *request = call_pass(call, json_pack("{s:s}", "do", "snapshot-list"), "space", "space");

    return pager_fetch_shares(&pager, request) && pager_answer(&pager);
}

bool handle_snapshot_create(struct call *call)
{
    return ask_about(call, "snapshot-create") && call_say(call, "snapshot \"%s\" of share \"%s\" is taken",
                                                          call_text(call, "name"), call_text(call, "share"));
}

bool handle_snapshot_create_all(struct call *call)
{
    const char *filesystem = filesystems_choose(call);
    const char *name = call_text(call, "name");

    return filesystem &&
           call_request(call, filesystem,
                        json_pack("{s:s, s:s, s:[s]}", "do", "snapshot-create", "name", name, "except",
                                  RECORDS_SHARE)) &&
           call_say(call, "snapshot \"%s\" of every share of \"%s\" is taken", name, filesystem);
}

bool handle_snapshot_delete(struct call *call)
{
    return ask_about(call, "snapshot-delete") &&
           call_say(call, "snapshot \"%s\" is deleted; its space comes back in the background",
                    call_text(call, "name"));
}

bool handle_snapshot_rollback(struct call *call)
{
    const char *share = call_text(call, "share");
    const char *name = call_text(call, "name");

    if (row_flag(call->arguments, "yes"))
        return ask_about(call, "snapshot-rollback") &&
               call_say(call, "share \"%s\" is as it was in snapshot \"%s\"", share, name);

    const json_t *answer = call_share_request(call, json_pack("{s:s}", "do", "snapshot-list"));
    json_t *snapshot = rows_find(json_object_get(answer, "snapshots"), "name", name);

    if (!snapshot)
        return answer ? call_refuse(call, "name", "share \"%s\" has no snapshot \"%.255s\"", share, name)
                      : false;
    request_spell_time(snapshot, "created");
    return call_refuse(call, "yes",
                       "every change to share \"%s\" since %s would be lost, unless a later snapshot holds "
                       "it; add --yes to roll back",
                       share, row_text(snapshot, "created"));
}

/* As "0-4095, 8192-8291". */
static json_t *spell_ranges(const json_t *ranges)
{
    json_t *words = json_array();

    for (size_t i = 0; i < MIN(json_array_size(ranges), RANGES_SHOWN); i++) {
        json_int_t offset = json_integer_value(json_array_get(json_array_get(ranges, i), 0));
        json_int_t length = json_integer_value(json_array_get(json_array_get(ranges, i), 1));

        json_array_append_new(words, json_sprintf("%lld-%lld", offset, offset + (length - 1)));
    }
    if (json_array_size(ranges) > RANGES_SHOWN)
        json_array_append_new(words, json_sprintf("and %zu more", json_array_size(ranges) - RANGES_SHOWN));
    return words;
}

bool handle_snapshot_diff(struct call *call)
{
    json_t *request = json_pack("{s:s, s:s}", "do", "snapshot-diff", "from", call_text(call, "name"));
    const json_t *answer = call_share_request(call, call_pass(call, request, "to", "to"));
    json_t *changes = json_object_get(answer, "changes");

    rows_for_each (change, changes) {
        json_object_set_new(change, "where", spell_ranges(json_object_get(change, "ranges")));
        if (!*row_text(change, "path"))
            json_object_set_new(change, "path", json_string("."));
    }
    if (row_flag(answer, "more"))
        json_array_append_new(changes,
                              json_pack("{s:s, s:s}", "change", "more", "path", "(the list stops here)"));
    return answer && call_answer(call, json_incref(changes));
}

static const char *relative(const char *path)
{
    return path + strspn(path, "/");
}

static bool clone_path(struct call *call, const char *from, const char *to)
{
    json_t *request =
        json_pack("{s:s, s:s, s:s}", "do", "clone", "path", relative(from), "new_path", relative(to));

    return call_share_request(call, call_pass(call, request, "new-share", "new_share"));
}

/* "a/b.txt" gives "a/b (monday).txt", which the same program opens. Free it. */
static char *name_beside(const char *path, const char *snapshot)
{
    size_t length = strlen(path);

    while (length && path[length - 1] == '/')
        length--;

    const char *slash = memrchr(path, '/', length);
    const char *base = slash ? slash + 1 : path;
    const char *dot = memrchr(base, '.', length - (size_t)(base - path));
    const char *ending = dot && dot > base ? dot : path + length;

    return text_format("%.*s (%s)%.*s", (int)(ending - path), path, snapshot, (int)(path + length - ending),
                       ending);
}

bool handle_snapshot_restore(struct call *call)
{
    const char *path = relative(call_text(call, "path"));
    const char *name = call_text(call, "name");

    if (!*path)
        return call_refuse(call, "path",
                           "name a file or a directory; for the whole share, roll back or clone");

    char *from = text_format(".snapshots/%s/%s", name, path);
    char *to = text_format("%s", call_has(call, "to") ? relative(call_text(call, "to")) : path);
    bool restored = clone_path(call, from, to);

    if (!restored && call->error == -EEXIST && !call_has(call, "to")) {
        free(to);
        to = name_beside(path, name);
        restored = clone_path(call, from, to);
    }
    if (restored) {
        call_say(call, "it is restored as \"%s\"", to);
        json_object_set_new(call->result, "path", json_string(to));
    }
    free(to);
    free(from);
    return restored;
}

bool handle_clone(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "share");
    const json_t *other =
        share && call_has(call, "new-share") ? call_find(call, "shares", "share", "new-share") : share;

    if (!other)
        return false;
    if (!row_is(other, "filesystem", row_text(share, "filesystem")))
        return call_refuse(call, "new-share", "a clone shares its blocks, so it stays in filesystem \"%s\"",
                           row_text(share, "filesystem"));
    return clone_path(call, call_text(call, "path"), call_text(call, "new-path")) &&
           call_say(call, "\"%s\" is cloned as \"%s\"", call_text(call, "path"), call_text(call, "new-path"));
}
