#include "appliance/admin/sites/replicas.h"

#include <errno.h>
#include <time.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/changes/trees.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/admin/data_services/snapshot_names.h"
#include "appliance/admin/events/logs.h"
#include "appliance/admin/gates/gates.h"
#include "appliance/admin/sites/handlers.h"
#include "appliance/admin/sites/manifest.h"
#include "appliance/admin/sites/replica_status.h"
#include "appliance/admin/sites/replicator.h"
#include "appliance/admin/volumes/filesystems.h"
#include "appliance/config/rules.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

/* For some head to say that it runs the replica. */
#define RUNNER_WAIT (60 * SECOND)

enum { CLONE_ATTEMPTS = 3 };

static const char SET_OPTIONS[] =
    "UPDATE replicas SET every = coalesce(:every, every), cap = coalesce(:cap, cap),"
    "  paused = coalesce(:paused, paused), source = coalesce(:source, source) WHERE share = :share";

static const json_t *find_replica(struct call *call)
{
    const json_t *replica = rows_find(call_table(call, "replicas"), "share", call_text(call, "share"));

    if (!replica && call_find(call, "shares", "share", "share"))
        refusal_fill_as(REFUSAL_CONFLICT, &call->refusal, "share",
                        "share \"%s\" is no replica; this is run on the cluster that holds the copy",
                        call_text(call, "share"));
    return replica;
}

static const json_t *peer_of(const struct call *call, const json_t *replica)
{
    return rows_find(call_table(call, "peers"), "name", row_text(replica, "peer"));
}

bool handle_replica_list(struct call *call)
{
    return call_answer(call, replica_status_list());
}

/* ---- Creating ---- */

bool replicas_add_row(struct call *call)
{
    return call_run(call, "INSERT INTO replicas (share, peer, source) VALUES (:share, :peer, :share);"
                          "UPDATE shares SET read_only = TRUE WHERE name = :share") &&
           call_run(call, SET_OPTIONS);
}

bool replicas_adopt_tree(struct call *call)
{
    const json_t *share =
        config_row(call->config, "SELECT name, filesystem FROM shares WHERE name = :share", call->arguments);
    char name[STAMPED_NAME_MAX];

    snapshot_name_stamped("before-reverse-", name);

    const json_t *answer = call_request(
        call, row_text(share, "filesystem"),
        json_pack("{s:s, s:s, s:s}", "do", "replica-adopt", "share", row_text(share, "name"), "keep", name));

    if (row_flag(answer, "kept"))
        json_object_set_new(call->arguments, "kept_as", json_string(name));
    return answer;
}

bool replicas_fetch_manifest(struct call *call)
{
    const json_t *peer = call_find(call, "peers", "peer", "peer");
    struct conversation conversation;

    if (!peer)
        return false;

    json_t *manifest = replicator_describe(&conversation, call, peer,
                                           call_text(call, call_has(call, "source") ? "source" : "share"));

    conversation_end(&conversation);
    return manifest && json_object_set(call->arguments, "manifest", manifest) == 0;
}

static bool add_share(struct call *call)
{
    const char *name = call_text(call, "share");
    const char *filesystem = filesystems_choose(call);

    if (rows_find(call_table(call, "shares"), "name", name))
        return call_refuse_as(call, REFUSAL_EXISTS, "share",
                              "share \"%s\" exists already; if it was the source, use \"lernas replica "
                              "reverse\"; else pick another name, and add --source %s",
                              name, name);
    if (!filesystem || !filesystems_need_format_2(call, filesystem, "filesystem", "replicas"))
        return false;

    json_t *row = config_keep(call->config, json_pack("{s:s, s:s}", "name", name, "filesystem", filesystem));

    if (!rules_check_row(call->settings, "shares", row, &call->refusal))
        return call_refuse_again(call, "share", "%s", call->refusal.reason);
    return config_run(call->config, "INSERT INTO shares (name, filesystem) VALUES (:name, :filesystem)", row,
                      &call->refusal) &&
           replicas_add_row(call);
}

static bool add_replica(struct call *call)
{
    return add_share(call) && manifest_follow(call);
}

/* What can be refused without the peer is refused first. */
static bool check_creation(struct call *call)
{
    return call_find(call, "peers", "peer", "peer") && call_dry_run(call, add_share) &&
           replicas_fetch_manifest(call);
}

bool preview_replica_create(struct call *call)
{
    if (!check_creation(call) || !call_dry_run(call, add_replica))
        return false;

    int64_t users =
        row_number(config_row(call->config, "SELECT count(*) AS users FROM users", NULL), "users") -
        (int64_t)json_array_size(call_table(call, "users"));

    return preview_add(call, EFFECT_ADMITS, users,
                       "%ld user%s of the peer to this cluster, with their passwords there", users,
                       plural(users));
}

static bool provide_tree(struct call *call)
{
    return trees_make(call) && replicas_adopt_tree(call) && gates_provide(call);
}

bool handle_replica_create(struct call *call)
{
    if (!check_creation(call))
        return false;
    if (!call_change_providing(call, add_replica, provide_tree))
        return trees_discard(call);
    return call_say(call,
                    "share \"%s\" follows peer \"%s\"; its files appear when the first copy is complete",
                    call_text(call, "share"), call_text(call, "peer"));
}

/* ---- Running ---- */

static bool change_replica(struct call *call)
{
    return find_replica(call) && call_run(call, SET_OPTIONS);
}

bool preview_replica_set(struct call *call)
{
    return call_dry_run(call, change_replica);
}

bool handle_replica_set(struct call *call)
{
    return call_change(call, change_replica) &&
           call_say(call, "replica \"%s\" is changed", call_text(call, "share"));
}

static bool ask_for_run(struct call *call)
{
    const json_t *replica = find_replica(call);

    json_object_set_new(call->arguments, "asked", json_integer(row_number(replica, "asked") + 1));
    return replica && call_run(call, "UPDATE replicas SET asked = :asked WHERE share = :share");
}

static bool start_run(struct call *call)
{
    call->unrecorded = true;

    bool asked = call_change(call, ask_for_run);

    call->unrecorded = false;
    return asked;
}

static bool tell_progress(struct call *call, int64_t bytes)
{
    char size[SIZE_TEXT_MAX];

    return call_progress(
        call, json_pack("{s:o}", "what", json_sprintf("%s done", size_format((uint64_t)bytes, size))));
}

bool replicas_run_and_wait(struct call *call)
{
    uint64_t tell_at = monotonic_now() + SECOND;
    uint64_t heard_at = monotonic_now();

    if (!start_run(call))
        return false;

    const char *share = call_text(call, "share");

    for (;; event_loop_await(UINT64_MAX)) {
        const json_t *outcome = replicator_outcome(share);

        if (outcome && row_number(outcome, "answered") >= row_number(call->arguments, "asked"))
            return !*row_text(outcome, "problem") ||
                   call_refuse_as(call, REFUSAL_FAILED, NULL,
                                  "the transfer has failed, and will be tried again: %s",
                                  row_text(outcome, "problem"));
        if (!rows_find(replica_table("replicas"), "share", share))
            return call_refuse_as(call, REFUSAL_CONFLICT, NULL, "share \"%s\" is no replica any more", share);
        heard_at = outcome ? monotonic_now() : heard_at;
        if (monotonic_now() > heard_at + RUNNER_WAIT)
            return call_refuse_as(call, REFUSAL_UNAVAILABLE, NULL,
                                  "no head runs the replica; see whether its filesystem is served");
        if (timer_due(&tell_at, SECOND) &&
            !tell_progress(call, json_integer_value(replicator_progress(share))))
            return call_refuse(call, NULL, "the caller has gone; the transfer goes on");
    }
}

bool preview_replica_run(struct call *call)
{
    return find_replica(call);
}

bool handle_replica_run(struct call *call)
{
    if (!row_flag(call->arguments, "wait"))
        return start_run(call) &&
               call_say(call, "replica \"%s\" fetches what has changed", call_text(call, "share"));
    return replicas_run_and_wait(call) &&
           call_say(call, "replica \"%s\" is up to date", call_text(call, "share"));
}

/* ---- Checking ---- */

static int verify(struct transfer_end *end, void *verification)
{
    return transfer_verify(end, verification);
}

static bool is_awaited(struct conversation *conversation)
{
    return tell_progress(conversation->call, (int64_t)conversation->bytes_done);
}

bool handle_replica_verify(struct call *call)
{
    const json_t *replica = find_replica(call);
    const json_t *share = replica ? call_find(call, "shares", "share", "share") : NULL;
    struct verification found = {0};
    struct conversation conversation;
    char size[SIZE_TEXT_MAX];

    if (!share)
        return false;

    bool described =
        replicator_describe(&conversation, call, peer_of(call, replica), row_text(replica, "source"));

    conversation.goes_on = is_awaited;

    bool compared = described && conversation_concerns(&conversation, share, peer_of(call, replica)) &&
                    conversation_say(&conversation, json_pack("{s:s}", "do", "verify")) &&
                    conversation_run(&conversation, verify, &found);

    conversation_end(&conversation);
    if (!compared)
        return false;
    call_note_change(call, false);
    if (found.equal)
        return call_say_unchanged(call, "both clusters hold the same %lu file%s, with %s, in snapshot \"%s\"",
                                  found.files[0], plural((int64_t)found.files[0]),
                                  size_format(found.bytes[0], size), found.snapshot);
    logs_announce_event("verification", "bad", "replica %s differs from its source in snapshot %s",
                        row_text(share, "name"), found.snapshot);
    return call_refuse_as(call, REFUSAL_FAILED, NULL,
                          "the two differ: %lu files with %lu bytes here, and %lu with %lu at the source. "
                          "Delete snapshot \"%s\" here, and the next run copies everything again",
                          found.files[0], found.bytes[0], found.files[1], found.bytes[1], found.snapshot);
}

/* The next run may delete the snapshot at any moment. */
static bool clone_newest(struct call *call, bool (*clone)(struct call *call))
{
    for (unsigned attempt = 1;; attempt++) {
        const json_t *replica = find_replica(call);
        const json_t *survey = replica ? replicator_survey(call, call_find(call, "shares", "share", "share"),
                                                           peer_of(call, replica))
                                       : NULL;
        const json_t *snapshots = json_object_get(survey, "snapshots");

        if (!survey)
            return false;
        if (!json_array_size(snapshots))
            return call_refuse_as(call, REFUSAL_CONFLICT, "share", "nothing has arrived in share \"%s\" yet",
                                  call_text(call, "share"));
        json_object_set(call->arguments, "name",
                        json_object_get(json_array_get(snapshots, json_array_size(snapshots) - 1), "name"));
        if (clone(call))
            return true;
        if (call->error != -ENOENT || attempt == CLONE_ATTEMPTS)
            return false;
    }
}

bool preview_replica_clone(struct call *call)
{
    return clone_newest(call, preview_snapshot_clone);
}

bool handle_replica_clone(struct call *call)
{
    return clone_newest(call, handle_snapshot_clone);
}
