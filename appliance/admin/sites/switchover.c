/* Changing which of two clusters is the source. Each step can be asked for again if it was cut short.
 *
 * After a disaster the replica is promoted first, and its source reversed when that is back. What the source
 * wrote last is then in a snapshot. In a planned move the source is reversed first, which stops its writers;
 * promoting then fetches the rest.
 */
#include "appliance/admin/call/preview.h"
#include "appliance/admin/events/logs.h"
#include "appliance/admin/sites/handlers.h"
#include "appliance/admin/sites/manifest.h"
#include "appliance/admin/sites/replicas.h"
#include "appliance/admin/sites/replicator.h"
#include "appliance/config/text.h"

static const json_t *replica_row(const struct call *call)
{
    return rows_find(call_table(call, "replicas"), "share", call_text(call, "share"));
}

/* ---- Promoting ---- */

/* Leaves in the argument "state" of what time the replica's files are. */
static const json_t *check_promotion(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "share");
    const json_t *survey = share ? replicator_survey(call, share, NULL) : NULL;
    char text[TIME_TEXT_MAX];

    json_object_set_new(
        call->arguments, "state",
        row_number(survey, "as_of")
            ? json_sprintf("its source's files of %s", time_format(row_number(survey, "as_of"), text))
            : json_string("its own files"));
    if (row_is(survey, "state", "none") && !replica_row(call))
        refusal_fill_as(REFUSAL_CONFLICT, &call->refusal, "share", "share \"%s\" is no replica",
                        call_text(call, "share"));
    else if (row_is(survey, "state", "empty"))
        refusal_fill_as(REFUSAL_CONFLICT, &call->refusal, "share",
                        "the first copy of share \"%s\" is not complete, so it has no files; wait for it, or "
                        "delete the share",
                        call_text(call, "share"));
    else
        return survey;
    return NULL;
}

/* A peer that cannot be reached is the disaster for which this is made. */
static bool source_is_handing_over(struct call *call)
{
    const json_t *replica = replica_row(call);

    if (!replica)
        return false;
    json_object_update_new(call->arguments, json_pack("{s:s, s:s}", "peer", row_text(replica, "peer"),
                                                      "source", row_text(replica, "source")));

    const json_t *manifest =
        replicas_fetch_manifest(call) ? json_object_get(call->arguments, "manifest") : NULL;

    return row_flag(manifest, "follows_asker") && row_is(manifest, "state", "diverged");
}

bool preview_replica_promote(struct call *call)
{
    return check_promotion(call) &&
           preview_add(call, EFFECT_CUTS_OFF, 1, "share \"%s\" from its source; it becomes writable with %s",
                       call_text(call, "share"), call_text(call, "state"));
}

static bool drop_row(struct call *call)
{
    return call_run(call,
                    "UPDATE shares SET read_only = coalesce((SELECT manifest ->> '$.settings.read_only' FROM "
                    "replicas WHERE share = :share), FALSE) = 1 WHERE name = :share;"
                    "DELETE FROM replicas WHERE share = :share");
}

/* A quota that cannot be set must not keep anybody from their files. */
static bool promote(struct call *call)
{
    if (!call_share_request(call, json_pack("{s:s}", "do", "replica-release")))
        return false;

    bool limited =
        !replica_row(call) || manifest_follow_in_tree(call, call_find(call, "shares", "share", "share"),
                                                      json_object_get(replica_row(call), "manifest"), true);
    struct refusal shortfall = call->refusal;

    call_note_change(call, true);
    if (!call_change(call, drop_row))
        return call_refuse_again(call, NULL, "%s; promote it again", call->refusal.reason);
    logs_announce_event("promotion", "warning", "%s has promoted replica %s, which is now writable with %s",
                        call->who, call_text(call, "share"), call_text(call, "state"));
    return call_say(call, "share \"%s\" is writable, with %s%s%s", call_text(call, "share"),
                    call_text(call, "state"), limited ? "" : "; but ", limited ? "" : shortfall.reason);
}

bool handle_replica_promote(struct call *call)
{
    const json_t *survey = check_promotion(call);

    if (!survey)
        return false;
    if (!row_flag(call->arguments, "yes"))
        return call_refuse(call, "yes",
                           "share \"%s\" would become writable with %s, and follow its source no more; add "
                           "--yes to promote it",
                           call_text(call, "share"), call_text(call, "state"));
    if (row_is(survey, "state", "following") && source_is_handing_over(call) &&
        !(replicas_run_and_wait(call) && check_promotion(call)))
        return call_refuse_again(call, NULL,
                                 "it is not promoted, since its source's last changes have not arrived: %s",
                                 call->refusal.reason);
    return promote(call);
}

/* ---- Reversing ---- */

/* The one that has copied the share. */
static bool choose_peer(struct call *call, const json_t *share)
{
    size_t count = 0;

    if (call_has(call, "peer"))
        return true;
    rows_for_each (peer, call_table(call, "peers")) {
        const json_t *survey = replicator_survey(call, share, peer);

        if (!survey)
            return false;
        if (json_array_size(json_object_get(survey, "snapshots")) && count++ == 0)
            json_object_set(call->arguments, "peer", json_object_get(peer, "name"));
    }
    return count == 1 ||
           call_refuse_as(call, REFUSAL_CONFLICT, "peer",
                          "%s copied share \"%s\"; say with --peer which one it is to follow",
                          count ? "several peers have" : "no peer has", row_text(share, "name"));
}

/* It starts from its own manifest, and so takes over whatever differs at the peer. */
static bool add_reversed(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "share");

    if (replica_row(call))
        return call_refuse_as(call, REFUSAL_CONFLICT, "share",
                              "share \"%s\" is a replica already; \"reverse\" is run on the former source",
                              call_text(call, "share"));

    const json_t *manifest = share ? manifest_of(call, share) : NULL;

    return manifest && json_object_set_new(call->arguments, "own", manifest_to_keep(manifest)) == 0 &&
           replicas_add_row(call) &&
           call_run(call, "UPDATE replicas SET manifest = :own WHERE share = :share");
}

static bool add_and_follow(struct call *call)
{
    return add_reversed(call) && manifest_follow(call);
}

static bool check_reversal(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "share");

    return share && choose_peer(call, share) && call_dry_run(call, add_reversed) &&
           replicas_fetch_manifest(call) && call_dry_run(call, add_and_follow);
}

bool preview_replica_reverse(struct call *call)
{
    return check_reversal(call) && preview_add(call, EFFECT_CUTS_OFF, 1,
                                               "all writers of share \"%s\", which will hold what peer "
                                               "\"%s\" has; its present files are kept as a snapshot",
                                               call_text(call, "share"), call_text(call, "peer"));
}

bool handle_replica_reverse(struct call *call)
{
    if (!check_reversal(call))
        return false;
    if (!row_flag(call->arguments, "yes"))
        return call_refuse(call, "yes",
                           "share \"%s\" would become read-only, and hold what peer \"%s\" has; its present "
                           "files would be kept as a snapshot; add --yes to reverse it",
                           call_text(call, "share"), call_text(call, "peer"));

    bool hands_over = row_flag(json_object_get(call->arguments, "manifest"), "follows_asker");

    if (!call_change_providing(call, add_reversed, replicas_adopt_tree))
        return false;
    logs_announce_event("promotion", "warning", "%s has made share %s a replica from peer %s", call->who,
                        call_text(call, "share"), call_text(call, "peer"));
    return call_say(
        call, "share \"%s\" follows peer \"%s\"%s%s%s", call_text(call, "share"), call_text(call, "peer"),
        call_has(call, "kept_as") ? "; what it held is in snapshot " : "", call_text(call, "kept_as"),
        hands_over ? "; now promote the replica there, which fetches the last changes" : "");
}
