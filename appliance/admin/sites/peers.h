/* Peers: other clusters, with which this one shares a key.
 *
 * PEER1. A token is a key that works once, within an hour. The connection that it opens carries the pairing's
 *        own.
 * PEER2. A peer learns of and reads only the shares that are offered to it, and changes nothing here but the
 *        snapshots of its pairing in those.
 */
#pragma once

#include "appliance/admin/sites/conversation.h"

/* An identity is one of these and the id of a pairing. */
#define PEER_PAIRED "peer-"
#define PEER_INVITED "token-"

/* Of a row of peers, or of peer_invitations. */
struct peer_credentials peers_credentials(const json_t *row, const char *kind);

void peers_snapshot_prefix(const json_t *peer, char prefix[LERNAS_NAME_MAX + 1]);
bool peers_offer(const json_t *peer, const json_t *share);

/* Answers a cluster that has come with the token of that pairing. False, having refused. */
bool peers_admit(struct conversation *conversation, const char *pairing, const json_t *request);
