/* A connection between two clusters: TLS 1.3 under the key that they share, with a fresh exchange of keys for
 * each connection. It carries messages, which zstd compresses where that pays.
 *
 * None of this is called with the manager's lock. Failures are negative errno values.
 */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"
#include "base/bytes.h"

enum { PEER_PORT = 7423, PEER_KEY_BYTES = 32, PEER_IDENTITY_MAX = 32 };

struct peer_credentials {
    char identity[PEER_IDENTITY_MAX];
    uint8_t key[PEER_KEY_BYTES];
};

struct peer_link;

/* Tries all the addresses at once, and takes the first head that proves to have the key. NULL, having
 * refused. */
struct peer_link *peer_link_dial(const json_t *addresses, const struct peer_credentials *credentials,
                                 struct refusal *refusal);

/* Takes over the connection. `find_key` completes the credentials from their identity, or returns false. NULL
 * unless the caller proves to have that key. */
struct peer_link *peer_link_accept(int connection, bool (*find_key)(struct peer_credentials *credentials),
                                   struct peer_credentials *credentials);

void peer_link_close(struct peer_link *link);

/* `goes_on` is asked about once a second while the link is used. */
void peer_link_watch(struct peer_link *link, bool (*goes_on)(void *context), void *context);
bool peer_link_goes_on(struct peer_link *link);

/* On what it sends; 0 is none. */
void peer_link_set_cap(struct peer_link *link, uint64_t bytes_a_second);
/* As they were on the wire. */
uint64_t peer_link_bytes_received(const struct peer_link *link);
/* For the network, the peer and the cap, since the last call. */
uint64_t peer_link_take_waited_ns(struct peer_link *link);

int peer_link_send(struct peer_link *link, const void *message, size_t size);
int peer_link_receive(struct peer_link *link, struct bytes *message);
