#include "head/peers/peer_caches.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "membership/message.h"

#define EXPOSE_RETRY (5 * SECOND)

enum { NAME_BYTES = 64, PROBLEM_BYTES = 256 };

static_assert(sizeof(struct ticket) == sizeof(cache_offer){0}.ticket, "an offer holds a ticket");

struct peer {
    cache_offer offer; /* its network is `network` */
    char network[NAME_BYTES];
    struct peer_link *link;
    uint64_t rests_until;
    uint64_t rest_ns; /* the latest */
};

struct peer_caches {
    struct group *group;
    struct head_id self;
    void *memory;
    char network[NAME_BYTES];
    char address[NAME_BYTES];
    bool outdated;  /* the exposure is not what those two ask for */
    bool following; /* a fiber sees to that */
    struct condition configured;
    struct exposure *exposure;
    char problem[PROBLEM_BYTES];
    struct peer peers[HEAD_MAX + 1];
    head_set offering; /* on this head's network, in a layout that it knows */
    uint64_t last_serial;
    uint64_t failures;
};

static void let_go(struct peer_link *link)
{
    if (--link->holds)
        return;
    link->cache.remote->close(link->cache.remote);
    free(link);
}

static void disconnect(struct peer *peer)
{
    if (peer->link)
        let_go(peer->link);
    peer->link = NULL;
}

static void review_offers(struct peer_caches *peers)
{
    peers->offering = 0;
    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        struct peer *peer = &peers->peers[head.number];

        if (*peers->network && strcmp(peer->network, peers->network) == 0 &&
            remote_cache_understands(&peer->offer))
            peers->offering |= head_bit(head);
        else
            disconnect(peer);
    }
}

static void announce(struct peer_caches *peers)
{
    bool open = peers->exposure && !peers->outdated;
    cache_offer offer = {.network = open ? peers->network : ""};

    if (open)
        memcpy(offer.ticket, &peers->exposure->ticket, sizeof offer.ticket);
    remote_cache_describe(peers->memory, &offer);
    message_send(peers->group, WIRE_CODEC(cache_offer), &offer);
}

static void forget(struct peer *peer)
{
    disconnect(peer);
    *peer = (struct peer){0};
}

static void hear(void *context, struct head_id sender, const void *data, size_t size)
{
    struct peer_caches *peers = context;
    cache_offer offer = {0};

    if (!head_id_valid(sender) || head_id_equal(sender, peers->self) ||
        !message_decode(WIRE_CODEC(cache_offer), data, size, &offer))
        return;
    struct peer *peer = &peers->peers[sender.number];

    if (memcmp(offer.ticket, peer->offer.ticket, sizeof offer.ticket) != 0) {
        forget(peer);
        snprintf(peer->network, sizeof peer->network, "%s", offer.network);
        peer->offer = offer;
        peer->offer.network = peer->network;
        review_offers(peers);
    }
    WIRE_FREE(cache_offer, &offer);
}

static void see_view(void *context, const struct group_view *view)
{
    struct peer_caches *peers = context;
    head_set members = head_set_of_view(view);

    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        if (!head_set_has(members, head))
            forget(&peers->peers[head.number]);
    }
    review_offers(peers);
    if (peers->exposure)
        announce(peers);
}

struct peer_caches *peer_caches_new(struct group *group, struct head_id self, void *cache_memory)
{
    static const struct group_events events = {see_view, hear};
    struct peer_caches *peers = memory_new(sizeof *peers);

    peers->group = group;
    peers->self = self;
    peers->memory = cache_memory;
    group->join(group, &events, peers);
    return peers;
}

static void note_problem(struct peer_caches *peers, int error)
{
    char problem[PROBLEM_BYTES];

    if (error == -EADDRNOTAVAIL)
        snprintf(problem, sizeof problem, "it has no address in %s; give it one, or name another network",
                 peers->network);
    else if (error == -ELIBACC)
        snprintf(problem, sizeof problem, "libfabric cannot be loaded; install the package libfabric1");
    else
        snprintf(problem, sizeof problem, "libfabric cannot listen in %s: %s; check that network's interface",
                 peers->network, strerror(-error));
    if (strcmp(problem, peers->problem) != 0)
        log_warning("other heads cannot read this head's cache: %s", problem);
    memcpy(peers->problem, problem, sizeof problem);
}

static void close_cache(struct peer_caches *peers)
{
    struct exposure *exposure = peers->exposure;

    peers->exposure = NULL;
    announce(peers);
    exposure->close(exposure);
    log_info("this head's cache is closed to other heads");
}

static void open_cache(struct peer_caches *peers)
{
    struct platform *platform = loop_platform();
    int error = platform->expose(platform, peers->network, peers->address, peers->memory,
                                 shm_size(peers->memory), &peers->exposure);

    if (peers->outdated)
        return;
    if (error) {
        note_problem(peers, error);
        condition_wait_until(&peers->configured, clock_now() + EXPOSE_RETRY);
        peers->outdated = true;
        return;
    }
    *peers->problem = '\0';
    announce(peers);
    log_info("other heads may read this head's cache at %s, over %s", peers->exposure->address,
             peers->exposure->provider);
}

static void follow_configuration(void *argument)
{
    struct peer_caches *peers = argument;

    while (peers->outdated) {
        if (peers->exposure)
            close_cache(peers);
        peers->outdated = false;
        if (*peers->network)
            open_cache(peers);
    }
    peers->following = false;
}

void peer_caches_configure(struct peer_caches *peers, const char *network, const char *address)
{
    if (strcmp(network, peers->network) == 0 && (!*network || strcmp(address, peers->address) == 0))
        return;
    snprintf(peers->network, sizeof peers->network, "%s", network);
    snprintf(peers->address, sizeof peers->address, "%s", address);
    *peers->problem = '\0';
    peers->outdated = true;
    review_offers(peers);
    condition_wake(&peers->configured);
    if (!peers->following)
        fiber_start(NULL, follow_configuration, peers);
    peers->following = true;
}

struct peer_caches_status peer_caches_status(const struct peer_caches *peers)
{
    struct peer_caches_status status = {.network = peers->network,
                                        .exposure = peers->exposure,
                                        .problem = *peers->problem ? peers->problem : NULL,
                                        .offering = peers->offering,
                                        .failures = peers->failures};

    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        if (head_set_has(peers->offering, head) && clock_now() < peers->peers[head.number].rests_until)
            status.resting |= head_bit(head);
    }
    return status;
}

bool peer_caches_any(const struct peer_caches *peers)
{
    return peers->offering;
}

static void put_to_rest(struct peer_caches *peers, struct head_id head, int error)
{
    struct peer *peer = &peers->peers[head.number];

    /* One that can never be reached must not fill the log. */
    log_write(peer->link || !peer->rests_until ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG,
              "the cache of head %u cannot be read, and is left alone for a while: %s", head.number,
              strerror(-error));
    bool again = peer->rest_ns && clock_now() < peer->rests_until + PEER_REST_MAX;

    disconnect(peer);
    peer->rest_ns = again ? MIN(2 * peer->rest_ns, PEER_REST_MAX) : PEER_REST;
    peer->rests_until = clock_now() + peer->rest_ns; /* REST1 */
    peers->failures++;
}

static void connect_peer(struct peer_caches *peers, struct head_id head)
{
    struct peer *peer = &peers->peers[head.number];
    struct platform *platform = loop_platform();
    struct remote *remote = NULL;
    struct ticket ticket;

    memcpy(&ticket, peer->offer.ticket, sizeof ticket);
    int error = platform->reach(platform, &ticket, &remote);

    if (!head_set_has(peers->offering, head) || memcmp(&ticket, peer->offer.ticket, sizeof ticket) != 0) {
        if (!error)
            remote->close(remote);
        return;
    }
    if (error) {
        put_to_rest(peers, head, error);
        return;
    }
    peer->link = memory_new(sizeof *peer->link);
    *peer->link = (struct peer_link){.head = head, .serial = ++peers->last_serial, .holds = 1};
    remote_cache_init(&peer->link->cache, remote, &peer->offer);
}

struct peer_link *peer_link_open(struct peer_caches *peers, struct head_id head)
{
    struct peer *peer = &peers->peers[head.number];

    if (!peer->link && head_set_has(peers->offering, head) && clock_now() >= peer->rests_until)
        connect_peer(peers, head);
    return peer->link ? peer_link_find(peers, head, peer->link->serial) : NULL;
}

struct peer_link *peer_link_find(struct peer_caches *peers, struct head_id head, uint64_t serial)
{
    struct peer_link *link = peers->peers[head.number].link;

    if (!link || link->serial != serial)
        return NULL;
    link->holds++;
    return link;
}

void peer_link_release(struct peer_caches *peers, struct peer_link *link, int error)
{
    if (error && peers->peers[link->head.number].link == link)
        put_to_rest(peers, link->head, error);
    let_go(link);
}
