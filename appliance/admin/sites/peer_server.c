#include "appliance/admin/sites/peer_server.h"

#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "appliance/admin/sites/manifest.h"
#include "appliance/admin/sites/peers.h"
#include "appliance/services/network/listener.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "base/memory.h"
#include "base/text.h"

/* Strangers are counted apart, so that they cannot end what peers have begun. */
enum { STRANGERS_MAX = 128, CONVERSATIONS_MAX = 128 };

struct visit {
    struct conversation conversation;
    struct call call;
    char pairing[PEER_IDENTITY_MAX];
};

static int listener;
static _Atomic unsigned strangers;
static unsigned conversations;

static bool find_key(struct peer_credentials *credentials)
{
    bool invited = begins(credentials->identity, PEER_INVITED);
    const char *kind = invited ? PEER_INVITED : PEER_PAIRED;

    if (!begins(credentials->identity, kind))
        return false;
    manager_lock();

    const json_t *row = rows_find(replica_table(invited ? "peer_invitations" : "peers"), "pairing",
                                  credentials->identity + strlen(kind));
    bool found = row && (!invited || row_number(row, "expires") >= time(NULL));

    if (found)
        *credentials = peers_credentials(row, kind);
    manager_unlock();
    return found;
}

/* PEER2, also for a transfer that is under way. */
static bool is_still_offered(struct conversation *conversation)
{
    const struct visit *visit = conversation->context;
    const json_t *peer = rows_find(replica_table("peers"), "pairing", visit->pairing);

    return peer && (!*conversation->share ||
                    peers_offer(peer, rows_find(replica_table("shares"), "name", conversation->share)));
}

static bool tell_offers(struct visit *visit, const json_t *peer)
{
    json_t *shares = json_array();

    rows_for_each (share, call_table(&visit->call, "shares"))
        if (peers_offer(peer, share))
            json_array_append_new(shares, json_pack("{s:s, s:s}", "name", row_text(share, "name"), "comment",
                                                    row_text(share, "comment")));
    return conversation_say(&visit->conversation, json_pack("{s:o}", "shares", shares));
}

static int serve_pull(struct transfer_end *end, void *follows_asker)
{
    uint64_t unique;

    randombytes_buf(&unique, sizeof unique);
    return transfer_serve(end, unique, *(bool *)follows_asker);
}

static int serve_verification(struct transfer_end *end, void *unused)
{
    (void)unused;
    return transfer_serve_verification(end);
}

/* The manifest comes first. The peer may then ask for more. */
static bool serve_share(struct visit *visit, const json_t *peer, const char *name)
{
    struct conversation *conversation = &visit->conversation;
    struct call *call = &visit->call;
    const json_t *share = rows_find(call_table(call, "shares"), "name", name);
    bool follows_asker =
        row_is(rows_find(call_table(call, "replicas"), "share", name), "peer", row_text(peer, "name"));

    if (!peers_offer(peer, share))
        return call_refuse(call, NULL, "no share \"%.255s\" is offered to this cluster", name);

    json_t *manifest = conversation_concerns(conversation, share, peer) ? manifest_of(call, share) : NULL;

    if (!manifest)
        return false;
    json_object_set_new(manifest, "follows_asker", json_boolean(follows_asker));

    const json_t *request = conversation_ask(conversation, json_incref(manifest));

    peer_link_set_cap(conversation->link, (uint64_t)MAX(row_number(request, "cap"), 0));
    if (row_is(request, "do", "pull"))
        conversation_run(conversation, serve_pull, &follows_asker);
    else if (row_is(request, "do", "verify"))
        conversation_run(conversation, serve_verification, NULL);
    return true;
}

static bool serve(struct visit *visit, bool invited)
{
    struct call *call = &visit->call;
    const json_t *request = conversation_hear(&visit->conversation);
    const json_t *peer = rows_find(call_table(call, "peers"), "pairing", visit->pairing);

    if (!request)
        return false;
    if (conversations > CONVERSATIONS_MAX)
        return call_refuse(call, NULL, "the head is busy with other transfers");
    if (invited && row_is(request, "do", "pair"))
        return peers_admit(&visit->conversation, visit->pairing, request);
    visit->conversation.goes_on = is_still_offered;
    visit->conversation.context = visit;
    if (!invited && peer && row_is(request, "do", "offers"))
        return tell_offers(visit, peer);
    if (!invited && peer && row_is(request, "do", "describe"))
        return serve_share(visit, peer, row_text(request, "share"));
    return call_refuse(call, NULL, "it knows no request \"%.40s\"", row_text(request, "do"));
}

static void converse(struct peer_link *link, const char *identity)
{
    struct visit visit = {.call.arguments = json_object()};

    snprintf(visit.pairing, sizeof visit.pairing, "%s", strchr(identity, '-') + 1);
    manager_lock();
    conversations++;
    call_refresh(&visit.call);
    conversation_begin(&visit.conversation, &visit.call, link);
    if (!serve(&visit, begins(identity, PEER_INVITED)))
        conversation_decline(&visit.conversation);
    conversation_end(&visit.conversation);
    call_end(&visit.call);
    conversations--;
    manager_unlock();
}

/* A head without a quorum may have an old configuration, and so says nothing. The peer tries another. */
static void *receive_visitor(void *argument)
{
    int connection = *(int *)argument;
    struct peer_credentials credentials;
    struct peer_link *link = NULL;

    free(argument);
    manager_lock();

    bool answers = quorum_held() && replica_current();

    manager_unlock();
    if (answers)
        link = peer_link_accept(connection, find_key, &credentials);
    else
        close(connection);
    strangers--;
    if (link)
        converse(link, credentials.identity);
    return NULL;
}

static void *take_visitors(void *unused)
{
    for (;;) {
        int connection = listener_accept(listener);
        int *argument = memory_copy(&connection, sizeof connection);

        if (++strangers > STRANGERS_MAX || !thread_start(receive_visitor, argument)) {
            strangers--;
            close(connection);
            free(argument);
        }
    }
    return unused;
}

bool peer_server_listen(void)
{
    listener = listener_open(PEER_PORT, STRANGERS_MAX);
    return listener >= 0 && thread_start(take_visitors, NULL);
}
