/* Messages between heads, on a link whose ends have proved that they know the cluster's key.
 *
 * Each end sends a fresh nonce. From the key and both nonces come a session key for each direction, under
 * which every later frame is encrypted, authenticated and numbered. The first frame is empty, and is the
 * proof.
 */
#pragma once

#include "base/loop.h"
#include "rpc/codec.h"

enum { CLUSTER_KEY_BYTES = 32 };

/* A head may serve from its cache for this long after it asked for a lease that it then got. The server waits
 * an eighth longer before it gives the head's tokens away, so clocks may run that much apart. A head asks
 * four times in each lease. A late answer only makes its clients wait: being declared dead is membership's
 * business. */
#define LEASE_DURATION (500 * MILLISECOND)
#define LEASE_WAIT (LEASE_DURATION + LEASE_DURATION / 8)
#define LEASE_RENEWAL (LEASE_DURATION / 4)

struct traffic {
    uint64_t bytes_sent;
    uint64_t bytes_received;
};

struct channel;

enum channel_end { CHANNEL_CALLER, CHANNEL_CALLED };

/* Takes the link, also when it fails. -EACCES: the peer does not know the key. */
int channel_open(struct link *link, const uint8_t key[CLUSTER_KEY_BYTES], enum channel_end end,
                 struct traffic *traffic, struct channel **channel);
void channel_free(struct channel *channel);

/* Ends a `channel_receive`, here and at the peer. */
void channel_shut(struct channel *channel);

/* Replaces `encoded` with a message, for `channel_send_encoded`. */
void channel_encode(xdrproc_t codec, const void *message, struct bytes *encoded);
void channel_send_encoded(struct channel *channel, const struct bytes *encoded);
void channel_send(struct channel *channel, xdrproc_t codec, const void *message);

/* `message` is zeroed. After a success, the caller frees it. */
int channel_receive(struct channel *channel, uint64_t deadline, xdrproc_t codec, void *message);
