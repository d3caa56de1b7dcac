#include "appliance/services/network/links.h"

#include <arpa/inet.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/services/network/network.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"

#define PROBE_PERIOD (20 * MILLISECOND)
/* A link is judged only against the other, so a head that is busy, or gone, breaks neither. */
#define LAG_MAX (70 * MILLISECOND)
/* A link that has come back must stay for this long, unless the other fails. */
#define SETTLING_TIME (3 * SECOND)
/* A shorter break is no news. */
#define REPORTED_LAG (2 * SECOND)
#define PLANNING_PERIOD SECOND

enum { PROBE_PORT = 7420, FIRST = 0, SECOND_LINK = 1, LINKS = 2 };

enum route { ROUTE_UNKNOWN, ROUTE_DIRECT, ROUTE_DETOUR };

struct plan {
    in_addr_t addresses[HEAD_MAX + 1][LINKS]; /* of the heads that have both */
    char interfaces[LINKS][IF_NAMESIZE];
    uint32_t self;
};

struct peer {
    uint64_t heard_at[LINKS];
    uint64_t worked_at[LINKS]; /* in both directions */
    uint64_t lagged_at;        /* the first link */
    enum route route;
};

/* The thread never takes the manager's lock, which may be held for long. */
static struct {
    pthread_mutex_t lock;
    pthread_cond_t planned;
    struct plan plan;
    struct peer peers[HEAD_MAX + 1];
    int sockets[LINKS];
    bool started;
    uint64_t plan_at;
} links = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, .sockets = {-1, -1}};

static bool is_peer(uint32_t number)
{
    return links.plan.self && number != links.plan.self && links.plan.addresses[number][FIRST];
}

static struct sockaddr_in end_of(uint32_t number, unsigned link)
{
    return (struct sockaddr_in){AF_INET, htons(PROBE_PORT), {links.plan.addresses[number][link]}, {0}};
}

/* A probe is the milliseconds since its sender last heard one. */
static void send_probe(uint32_t number, unsigned link, uint64_t now)
{
    struct sockaddr_in peer = end_of(number, link);
    uint32_t silence =
        htonl((uint32_t)MIN((now - links.peers[number].heard_at[link]) / MILLISECOND, UINT32_MAX));

    sendto(links.sockets[link], &silence, sizeof silence, 0, &peer, sizeof peer);
}

static void take_probes(unsigned link, uint64_t now)
{
    enum { AT_ONCE = 16 * HEAD_MAX };
    struct sockaddr_in from = {0};
    uint32_t silence;

    for (unsigned count = 0; count < AT_ONCE && recvfrom(links.sockets[link], &silence, sizeof silence, 0,
                                                         &from, &(socklen_t){sizeof from}) == sizeof silence;
         count++) {
        for (uint32_t number = 1; number <= HEAD_MAX; number++) {
            struct peer *peer = &links.peers[number];

            if (!is_peer(number) || links.plan.addresses[number][link] != from.sin_addr.s_addr)
                continue;
            peer->heard_at[link] = now;
            peer->worked_at[link] = MAX(peer->worked_at[link], now - MIN(now, ntohl(silence) * MILLISECOND));
        }
    }
}

static bool lags(const struct peer *peer, unsigned link, uint64_t by)
{
    return peer->worked_at[!link] > peer->worked_at[link] + by;
}

static void set_route(uint32_t number, enum route route)
{
    const in_addr_t *peer = links.plan.addresses[number];
    int error = route == ROUTE_DETOUR ? network_add_route(peer[FIRST], peer[SECOND_LINK],
                                                          links.plan.addresses[links.plan.self][FIRST])
                                      : network_remove_route(peer[FIRST]);

    if (!error || error == -ESRCH)
        links.peers[number].route = route;
}

static void steer(uint32_t number, uint64_t now)
{
    struct peer *peer = &links.peers[number];
    enum route route = peer->route;

    if (lags(peer, FIRST, LAG_MAX)) {
        peer->lagged_at = now;
        route = ROUTE_DETOUR;
    } else if (lags(peer, SECOND_LINK, LAG_MAX) || peer->worked_at[FIRST] > peer->lagged_at + SETTLING_TIME) {
        route = ROUTE_DIRECT;
    }
    if (route != peer->route)
        set_route(number, route);
}

static void *probe(void *unused)
{
    for (;; usleep(PROBE_PERIOD / MICROSECOND)) {
        pthread_mutex_lock(&links.lock);
        while (!links.plan.self)
            pthread_cond_wait(&links.planned, &links.lock);

        uint64_t now = monotonic_now();

        take_probes(FIRST, now);
        take_probes(SECOND_LINK, now);
        for (uint32_t number = 1; number <= HEAD_MAX; number++) {
            if (!is_peer(number))
                continue;
            steer(number, now);
            send_probe(number, FIRST, now);
            send_probe(number, SECOND_LINK, now);
        }
        pthread_mutex_unlock(&links.lock);
    }
    return unused;
}

/* On a detour, a head's packets come in where the routes would not send any to it. */
static void loosen_source_check(const char *interface)
{
    char *path = text_format("/proc/sys/net/ipv4/conf/%s/rp_filter", interface);
    FILE *setting = fopen(path, "r+e");

    if (setting && fgetc(setting) == '1' && fseek(setting, 0, SEEK_SET) == 0)
        fputc('2', setting);
    if (setting)
        fclose(setting);
    free(path);
}

/* Bound to its interface, it takes no detour. */
static int open_socket(unsigned link)
{
    const char *interface = links.plan.interfaces[link];
    struct sockaddr_in own = end_of(links.plan.self, link);
    int descriptor = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    loosen_source_check(interface);
    if (*interface && !setsockopt(descriptor, SOL_SOCKET, SO_BINDTODEVICE, interface, IF_NAMESIZE) &&
        !bind(descriptor, &own, sizeof own))
        return descriptor;
    log_warning("cluster link %u cannot be probed: %s", link + 1,
                *interface ? strerror(errno) : "no interface has its address");
    close(descriptor);
    return -1;
}

static bool keeps_its_addresses(const struct plan *plan, uint32_t number)
{
    return plan->self == links.plan.self &&
           memcmp(plan->addresses[number], links.plan.addresses[number], sizeof plan->addresses[number]) == 0;
}

static void adopt(const struct plan *plan)
{
    for (uint32_t number = 1; number <= HEAD_MAX; number++) {
        if (!is_peer(number) || keeps_its_addresses(plan, number))
            continue;
        set_route(number, ROUTE_DIRECT);
        links.peers[number] = (struct peer){0};
    }
    links.plan = *plan;
    for (struct peer *peer = links.peers; peer <= &links.peers[HEAD_MAX]; peer++)
        peer->worked_at[FIRST] = peer->worked_at[SECOND_LINK] = monotonic_now();
    for (unsigned link = 0; link < LINKS; link++) {
        close(links.sockets[link]);
        links.sockets[link] = plan->self ? open_socket(link) : -1;
    }
    pthread_cond_signal(&links.planned);
}

static void make_plan(struct plan *plan)
{
    static const char *const fields[LINKS] = {"address", "second_address"};
    const json_t *self = replica_head(replica_self());

    if (!*row_text(self, "second_address"))
        return;
    plan->self = replica_self().number;
    for (unsigned link = 0; link < LINKS; link++) {
        struct placement placement = network_locate(row_text(self, fields[link]));

        if (placement.present)
            snprintf(plan->interfaces[link], IF_NAMESIZE, "%s", placement.interface);
        rows_for_each (head, replica_table("heads"))
            if (*row_text(head, "second_address"))
                plan->addresses[head_of(head).number][link] = network_parse(row_text(head, fields[link]));
    }
}

void links_reconcile(void)
{
    struct plan plan = {0};

    if (!timer_due(&links.plan_at, PLANNING_PERIOD))
        return;
    make_plan(&plan);
    if (plan.self && !links.started)
        links.started = thread_start(probe, NULL);
    pthread_mutex_lock(&links.lock);
    if (memcmp(&plan, &links.plan, sizeof plan) != 0)
        adopt(&plan);
    pthread_mutex_unlock(&links.lock);
}

void links_report(json_t *report)
{
    static const char *const names[LINKS] = {"first", "second"};
    json_t *broken = json_array();

    pthread_mutex_lock(&links.lock);
    rows_for_each (head, replica_table("heads")) {
        const struct peer *peer = &links.peers[head_of(head).number];

        for (unsigned link = 0; link < LINKS; link++)
            if (lags(peer, link, REPORTED_LAG) && monotonic_now() < peer->worked_at[!link] + REPORTED_LAG)
                json_array_append_new(
                    broken, json_pack("{s:s, s:s}", "link", names[link], "head", row_text(head, "name")));
    }
    pthread_mutex_unlock(&links.lock);
    json_object_set_new(report, "broken_links", broken);
}
