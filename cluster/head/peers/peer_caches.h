/* Which other heads' caches this head can read, and opening its own to them.
 *
 * While a network is named, a head exposes its cache there, and sends the ticket through the process group,
 * again in each view. Heads of earlier releases pass over that. While none is named, nothing runs or is sent.
 *
 * REST1. A peer that fails a read, or is late with one, is left alone for PEER_REST; and for twice as
 *        long each time that it soon fails again.
 */
#pragma once

#include "base/loop.h"
#include "head/peers/remote_cache.h"
#include "membership/head_set.h"

#define PEER_REST (2 * SECOND)
#define PEER_REST_MAX (60 * SECOND)

/* A connection to one peer's cache. */
struct peer_link {
    struct remote_cache cache;
    struct head_id head;
    uint64_t serial; /* no other link of this head's life has it */
    unsigned holds;
};

struct peer_caches_status {
    const char *network;             /* empty: it is off */
    const struct exposure *exposure; /* NULL unless this head's cache is open */
    const char *problem;             /* why it is not; or NULL */
    head_set offering;
    head_set resting;  /* of those */
    uint64_t failures; /* how often a peer was put to rest */
};

struct peer_caches *peer_caches_new(struct group *group, struct head_id self, void *cache_memory);
/* An empty network turns it off. `address` is this head's own, which is used if it lies in the network. */
void peer_caches_configure(struct peer_caches *peers, const char *network, const char *address);
struct peer_caches_status peer_caches_status(const struct peer_caches *peers);

/* Whether any peer offers its cache. */
bool peer_caches_any(const struct peer_caches *peers);

/* Holds the link to a peer, and connects if need be. NULL if that peer is not to be had now. One fiber calls
 * it at a time. */
struct peer_link *peer_link_open(struct peer_caches *peers, struct head_id head);
/* Holds that link if it still stands. It never waits. */
struct peer_link *peer_link_find(struct peer_caches *peers, struct head_id head, uint64_t serial);
/* `error` is that of the holder's reads. */
void peer_link_release(struct peer_caches *peers, struct peer_link *link, int error);
