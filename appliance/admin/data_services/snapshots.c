/* Operations on snapshots, and the clones that share their mechanism. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/pager.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/admin/events/logs.h"
#include "appliance/admin/gates/gates.h"
#include "appliance/admin/volumes/filesystems.h"
#include "appliance/config/peer_rules.h"
#include "appliance/config/rules.h"
#include "appliance/config/text.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/requests.h"
#include "base/macros.h"
#include "base/text.h"

enum { RANGES_SHOWN = 4 };

static json_t *ask_about(struct call *call, const char *request)
{
    return call_share_request(call, json_pack("{s:s, s:s}", "do", request, "name", call_text(call, "name")));
}

static json_t *dry_run_about(struct call *call, const char *request)
{
    return call_share_request(
        call, request_dry_run(json_pack("{s:s, s:s}", "do", request, "name", call_text(call, "name"))));
}

static bool describe_snapshot(struct pager *pager, json_t *snapshot)
{
    (void)pager;
    request_format_time(snapshot, "created");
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

bool preview_snapshot_create(struct call *call)
{
    return dry_run_about(call, "snapshot-create");
}

static json_t *request_for_all(const struct call *call)
{
    return json_pack("{s:s, s:s, s:[s]}", "do", "snapshot-create", "name", call_text(call, "name"), "except",
                     RECORDS_SHARE);
}

bool handle_snapshot_create_all(struct call *call)
{
    const char *filesystem = filesystems_choose(call);

    return filesystem && call_request(call, filesystem, request_for_all(call)) &&
           call_say(call, "snapshot \"%s\" of every share of \"%s\" is taken", call_text(call, "name"),
                    filesystem);
}

bool preview_snapshot_create_all(struct call *call)
{
    const char *filesystem = filesystems_choose(call);

    return filesystem && call_request(call, filesystem, request_dry_run(request_for_all(call)));
}

bool preview_snapshot_delete(struct call *call)
{
    const json_t *answer = dry_run_about(call, "snapshot-delete");
    char size[SIZE_TEXT_MAX];

    preview_add(call, EFFECT_CUTS_OFF, begins(call_text(call, "name"), REPLICA_SNAPSHOT_PREFIX),
                "a replica from its base, so that its next transfer may copy everything");
    return answer && preview_add(call, EFFECT_DESTROYS, 1,
                                 "snapshot \"%s\" of share \"%s\", and the %s that only it holds",
                                 call_text(call, "name"), call_text(call, "share"),
                                 size_format((uint64_t)row_number(answer, "bytes_own"), size));
}

bool preview_snapshot_rollback(struct call *call)
{
    const json_t *answer = dry_run_about(call, "snapshot-rollback");
    int64_t added = row_number(answer, "added");
    int64_t modified = row_number(answer, "modified");
    int64_t moved = row_number(answer, "removed") + row_number(answer, "renamed");

    preview_add(call, EFFECT_DESTROYS, added, "%ld file%s made since the snapshot", added, plural(added));
    preview_add(call, EFFECT_DESTROYS, modified, "the changes to %ld file%s", modified, plural(modified));
    preview_add(call, EFFECT_CHANGES, moved, "%ld deleted or renamed file%s back", moved, plural(moved));
    return answer && clients_preview_cut_off(call, (struct client_filter){.share = call_text(call, "share")},
                                             " from the files that they have open");
}

bool handle_snapshot_delete(struct call *call)
{
    if (!ask_about(call, "snapshot-delete"))
        return false;
    logs_announce_event("deletion", "warning", "%s has deleted snapshot %s of share %s", call->who,
                        call_text(call, "name"), call_text(call, "share"));
    return call_say(call, "snapshot \"%s\" is deleted; its space comes back in the background",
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
        return answer && call_refuse_as(call, REFUSAL_NOT_FOUND, "name",
                                        "share \"%s\" has no snapshot \"%.255s\"", share, name);
    request_format_time(snapshot, "created");
    return call_refuse(call, "yes",
                       "every change to share \"%s\" since %s would be lost, unless a later snapshot holds "
                       "it; add --yes to roll back",
                       share, row_text(snapshot, "created"));
}

/* As "0-4095, 8192-8291". */
static json_t *format_ranges(const json_t *ranges)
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

static bool describe_change(struct pager *pager, json_t *change)
{
    (void)pager;
    json_object_set_new(change, "where", format_ranges(json_object_get(change, "ranges")));
    if (!*row_text(change, "path"))
        json_object_set_new(change, "path", json_string("."));
    return true;
}

bool handle_snapshot_diff(struct call *call)
{
    struct pager pager = {call, "changes", .describe = describe_change, .long_pages = true};
    json_t *request = json_pack("{s:s, s:s}", "do", "snapshot-diff", "from", call_text(call, "name"));

    call_pass(call, request, "types", "types");
    return pager_fetch_shares(&pager, call_pass(call, request, "to", "to")) && pager_answer(&pager);
}

/* In a preview it is only a dry run. */
static const json_t *clone_path(struct call *call, const char *from, const char *to, bool in_place)
{
    json_t *request =
        json_pack("{s:s, s:s, s:s, s:b}", "do", "clone", "path", from, "new_path", to, "in_place", in_place);

    call_pass(call, request, "new-share", "new_share");
    return call_share_request(call, call->effects ? request_dry_run(request) : request);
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

/* The answer has the path of the copy. */
static const json_t *restore(struct call *call)
{
    const char *name = call_text(call, "name");
    json_t *request = json_pack("{s:s, s:s}", "do", "path-find", "snapshot", name);
    const json_t *found = call_share_request(call, call_pass(call, request, "path", "path"));
    const char *path = row_text(found, "path");

    if (found && !*path)
        refusal_fill_as(REFUSAL_INVALID, &call->refusal, "path",
                        "name a file or a directory; for the whole share, roll back or clone");
    if (!*path)
        return NULL;

    bool in_place = !call_has(call, "to");
    char *from = text_format(".snapshots/%s/%s", name, path);
    char *beside = name_beside(path, name);
    const json_t *answer = clone_path(call, from, in_place ? path : call_text(call, "to"), in_place);

    if (!answer && call->error == -EEXIST && in_place)
        answer = clone_path(call, from, beside, true);
    free(beside);
    free(from);
    return answer;
}

bool handle_snapshot_restore(struct call *call)
{
    const json_t *answer = restore(call);

    return answer && call_say(call, "it is restored as \"%s\"", row_text(answer, "path")) &&
           json_object_set(call->result, "path", json_object_get(answer, "path")) == 0;
}

bool preview_snapshot_restore(struct call *call)
{
    const json_t *answer = restore(call);

    return answer &&
           preview_add(call, EFFECT_CHANGES, 1, "the share, to have \"%s\"", row_text(answer, "path"));
}

static bool clone_within_filesystem(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "share");
    const json_t *other =
        share && call_has(call, "new-share") ? call_find(call, "shares", "share", "new-share") : share;

    if (!other)
        return false;
    if (!row_is(other, "filesystem", row_text(share, "filesystem")))
        return call_refuse_as(call, REFUSAL_INVALID, "new-share",
                              "a clone shares its blocks, so it stays in filesystem \"%s\"",
                              row_text(share, "filesystem"));
    return clone_path(call, call_text(call, "path"), call_text(call, "new-path"), false);
}

bool preview_clone(struct call *call)
{
    return clone_within_filesystem(call);
}

bool handle_clone(struct call *call)
{
    return clone_within_filesystem(call) &&
           call_say(call, "\"%s\" is cloned as \"%s\"", call_text(call, "path"), call_text(call, "new-path"));
}

/* A clone admits the clients that its origin admits, and no others. */
static bool add_clone(struct call *call)
{
    const json_t *origin = call_find(call, "shares", "share", "share");
    json_t *row = config_keep(call->config, json_deep_copy(origin));

    if (!origin)
        return false;
    json_object_set(row, "name", json_object_get(call->arguments, "new-share"));
    if (!rules_check_row(call->settings, "shares", row, &call->refusal))
        return call_refuse_again(call, "new-share", "%s", call->refusal.reason);
    return call_run(
        call, "CREATE TEMPORARY TABLE clone AS SELECT * FROM shares WHERE name = :share;"
              "UPDATE clone SET name = :new_share, comment = '', read_only = FALSE, deleting = FALSE,"
              "  homes = FALSE, tree = 0;"
              "INSERT INTO shares SELECT * FROM clone; DROP TABLE clone;"
              "INSERT INTO export_rules SELECT :new_share || ':' || clients, deny, read_only, root_squash,"
              "  all_squash, anonymous_uid, anonymous_gid, security FROM export_rules WHERE share = :share");
}

/* An edit may be made again, but the tree is cloned once. */
static bool clone_tree(struct call *call)
{
    if (!call_has(call, "cloned") &&
        !call_share_request(call,
                            json_pack("{s:s, s:s, s:s}", "do", "snapshot-clone", "name",
                                      call_text(call, "name"), "new_share", call_text(call, "new-share"))))
        return false;
    json_object_set_new(call->arguments, "cloned", json_true());
    return gates_provide(call);
}

bool preview_snapshot_clone(struct call *call)
{
    return call_dry_run(call, add_clone) &&
           call_share_request(
               call, json_pack("{s:s, s:s}", "do", "path-find", "snapshot", call_text(call, "name")));
}

bool handle_snapshot_clone(struct call *call)
{
    return call_change_providing(call, add_clone, clone_tree) &&
           call_say(call, "share \"%s\" is served", call_text(call, "new-share"));
}
