/* A conversation with a peer, about one share at the most. It begins with a request in JSON, whose "do" is
 * one of those that peer_server.c knows. For a transfer it is the end that cluster/replica/transfer.h asks
 * for.
 *
 * Its calls are made with the manager's lock, and give that up meanwhile.
 */
#pragma once

#include "appliance/admin/call/call.h"
#include "appliance/admin/sites/link.h"
#include "replica/transfer.h"

struct conversation {
    struct transfer_end end;
    struct call *call;
    struct peer_link *link;
    struct lernas *session;
    char share[LERNAS_NAME_MAX + 1];
    char filesystem[LERNAS_NAME_MAX + 1];
    char prefix[LERNAS_NAME_MAX + 1];
    uint64_t bytes_done; /* of files */
    uint64_t rested_at;
    bool broken; /* its link or its lernasd has gone */
    /* May be NULL. It is asked, under the lock, about once a second. */
    bool (*goes_on)(struct conversation *conversation);
    void *context;
};

/* Takes over `link`. */
void conversation_begin(struct conversation *conversation, struct call *call, struct peer_link *link);
/* Dials a row of peers; or with a token's credentials, those addresses. False, having refused. */
bool conversation_dial(struct conversation *conversation, struct call *call, const json_t *peer);
bool conversation_dial_with(struct conversation *conversation, struct call *call, const json_t *addresses,
                            const struct peer_credentials *credentials);
/* Also after a dial that has failed. */
void conversation_end(struct conversation *conversation);

/* Says which row of shares, and of peers, a transfer is about. False, having refused. */
bool conversation_concerns(struct conversation *conversation, const json_t *share, const json_t *peer);

/* The first two take over their JSON. What is heard lasts as long as the call's copy of the configuration.
 * False or NULL, having refused. */
bool conversation_say(struct conversation *conversation, json_t *message);
json_t *conversation_ask(struct conversation *conversation, json_t *request);
json_t *conversation_hear(struct conversation *conversation);
/* Tells the peer the call's refusal. */
void conversation_decline(struct conversation *conversation);

/* Runs a part of a transfer, which returns as those of transfer.h do. False, having refused. */
bool conversation_run(struct conversation *conversation, int (*part)(struct transfer_end *end, void *context),
                      void *context);
