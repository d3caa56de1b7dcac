#include "appliance/services/network/stale_connections.h"

#include <linux/filter.h>
#include <netinet/ip.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/services/network/network.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/memory.h"

/* After this long, a client that has not closed its end is reset after all. */
#define CLOSING_TIME (3 * SECOND)
enum { SMB_PORT = 445, HEADERS_BYTES = 128, BACKLOG_BYTES = 16 * MIB };

struct stale_connection {
    struct sockaddr_in own;
    struct sockaddr_in client;
    int placeholder; /* -1: it has been left to the kernel */
    bool heard;
    uint32_t fin; /* the sequence number that the client expected when it was first heard */
};

struct closer {
    int raw;
    size_t waiting;
    size_t count;
    struct stale_connection *stale; /* in the order of compare_clients */
};

static struct sockaddr_in end_of(const char *address, const json_t *port)
{
    return (struct sockaddr_in){.sin_family = AF_INET,
                                .sin_port = htons((uint16_t)json_integer_value(port)),
                                .sin_addr = {network_parse(address)}};
}

static struct stale_connection connection_of(const char *address, const json_t *row)
{
    return (struct stale_connection){
        .own = end_of(address, json_array_get(row, 0)),
        .client = end_of(json_string_value(json_array_get(row, 1)), json_array_get(row, 2))};
}

/* RFC 9293, section 3.1: the ones' complement sum of a pseudo-header and the segment. */
static uint16_t tcp_checksum(const struct iphdr *ip, const struct tcphdr *tcp)
{
    uint16_t words[sizeof *tcp / 2];
    uint32_t sum = (ip->saddr >> 16) + (ip->saddr & 0xffff) + (ip->daddr >> 16) + (ip->daddr & 0xffff) +
                   htons(IPPROTO_TCP) + htons(sizeof *tcp);

    memcpy(words, tcp, sizeof words);
    for (size_t i = 0; i < COUNT_OF(words); i++)
        sum += words[i];
    while (sum >> 16)
        sum = (sum >> 16) + (sum & 0xffff);
    return (uint16_t)~sum;
}

static void acknowledge(int raw, const struct stale_connection *connection, uint32_t sequence,
                        uint32_t expected, bool fin)
{
    struct {
        struct iphdr ip;
        struct tcphdr tcp;
    } packet = {
        .ip = {.version = 4, .ihl = sizeof packet.ip / 4, .ttl = IPDEFTTL, .protocol = IPPROTO_TCP},
        .tcp = {.source = connection->own.sin_port,
                .dest = connection->client.sin_port,
                .seq = htonl(sequence),
                .ack_seq = htonl(expected),
                .doff = sizeof packet.tcp / 4,
                .fin = fin,
                .ack = 1,
                .window = UINT16_MAX},
    };

    packet.ip.saddr = connection->own.sin_addr.s_addr;
    packet.ip.daddr = connection->client.sin_addr.s_addr;
    packet.tcp.check = tcp_checksum(&packet.ip, &packet.tcp);
    sendto(raw, &packet, sizeof packet, 0, (const struct sockaddr *)&connection->client,
           sizeof connection->client);
}

static int set_option(int descriptor, int level, int option, int value)
{
    return setsockopt(descriptor, level, option, &value, sizeof value);
}

void stale_connections_tickle(const char *address, const json_t *stale)
{
    if (!json_array_size(stale))
        return;

    int raw = socket(AF_INET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_RAW);

    /* A packet stays in the socket's buffer until its client has answered ARP. */
    set_option(raw, SOL_SOCKET, SO_SNDBUFFORCE, BACKLOG_BYTES);
    rows_for_each (row, stale) {
        struct stale_connection connection = connection_of(address, row);

        acknowledge(raw, &connection, 0, 0, false);
    }
    close(raw);
}

/* A socket that takes the connection's place and drops all that comes, so that the kernel sends no reset.
 * With TCP_REPAIR it connects and closes without sending a packet.
 * It fails if this head has that connection. */
static int open_placeholder(const struct stale_connection *connection)
{
    struct sock_fprog deaf = {1, &(struct sock_filter)BPF_STMT(BPF_RET | BPF_K, 0)};
    int descriptor = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (descriptor < 0 ||
        (!setsockopt(descriptor, SOL_SOCKET, SO_ATTACH_FILTER, &deaf, sizeof deaf) &&
         !set_option(descriptor, IPPROTO_IP, IP_TRANSPARENT, true) &&
         !set_option(descriptor, IPPROTO_TCP, TCP_REPAIR, true) &&
         !bind(descriptor, (const struct sockaddr *)&connection->own, sizeof connection->own) &&
         !connect(descriptor, (const struct sockaddr *)&connection->client, sizeof connection->client)))
        return descriptor;
    close(descriptor);
    return -1;
}

static void leave_to_kernel(struct closer *closer, struct stale_connection *connection)
{
    close(connection->placeholder);
    connection->placeholder = -1;
    closer->waiting--;
}

static int compare_clients(const void *first, const void *second)
{
    return memcmp(&((const struct stale_connection *)first)->client,
                  &((const struct stale_connection *)second)->client, sizeof(struct sockaddr_in));
}

/* Acknowledging the end of a segment acknowledges all before it, and so what went to the earlier server. */
static void answer(struct closer *closer, struct stale_connection *connection, const struct tcphdr *tcp,
                   uint32_t bytes)
{
    bool is_over = tcp->rst || tcp->syn;

    if (!is_over && tcp->ack) {
        if (!connection->heard)
            connection->fin = ntohl(tcp->ack_seq);
        connection->heard = true;

        bool has_fin = ntohl(tcp->ack_seq) == connection->fin + 1;

        /* A FIN takes one sequence number, in either direction. */
        uint32_t sequence = has_fin ? connection->fin + 1 : connection->fin;
        uint32_t expected = ntohl(tcp->seq) + bytes + (tcp->fin ? 1U : 0U);

        if (!has_fin || bytes || tcp->fin)
            acknowledge(closer->raw, connection, sequence, expected, !has_fin);
    }
    if (is_over || tcp->fin)
        leave_to_kernel(closer, connection);
}

static void receive(struct closer *closer)
{
    union {
        struct iphdr ip;
        uint32_t words[HEADERS_BYTES / 4];
    } packet = {0};
    ssize_t size = recv(closer->raw, &packet, sizeof packet, MSG_TRUNC);
    struct tcphdr tcp;

    memcpy(&tcp, packet.words + packet.ip.ihl, sizeof tcp);

    ssize_t bytes = size - 4 * (ssize_t)(packet.ip.ihl + tcp.doff);
    struct stale_connection key = {
        .client = {.sin_family = AF_INET, .sin_port = tcp.source, .sin_addr = {packet.ip.saddr}}};
    struct stale_connection *connection =
        bsearch(&key, closer->stale, closer->count, sizeof key, compare_clients);

    if (bytes >= 0 && connection && connection->placeholder >= 0 && tcp.dest == connection->own.sin_port)
        answer(closer, connection, &tcp, (uint32_t)bytes);
}

static void closer_end(struct closer *closer)
{
    for (struct stale_connection *connection = closer->stale; closer->waiting; connection++) {
        if (connection->placeholder < 0)
            continue;
        leave_to_kernel(closer, connection);
        acknowledge(closer->raw, connection, 0, 0, false);
    }
    close(closer->raw);
    free(closer->stale);
    free(closer);
}

/* This thread shares no state with the rest of the manager, and so never takes the manager's lock. */
static void *run_closer(void *argument)
{
    struct closer *closer = argument;
    uint64_t deadline = monotonic_now() + CLOSING_TIME;

    for (uint64_t now; closer->waiting && (now = monotonic_now()) < deadline;) {
        if (poll(&(struct pollfd){closer->raw, POLLIN, 0}, 1, (int)divide_up(deadline - now, MILLISECOND)) >
            0)
            receive(closer);
    }
    closer_end(closer);
    return NULL;
}

/* A raw socket that gets a copy of each segment for the address, and sends whole IP packets. */
static int open_raw(const char *address)
{
    struct sockaddr_in own = end_of(address, NULL);
    int raw = socket(AF_INET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_TCP);

    if (raw < 0 ||
        (!set_option(raw, IPPROTO_IP, IP_HDRINCL, true) && !set_option(raw, IPPROTO_IP, IP_FREEBIND, true) &&
         !set_option(raw, SOL_SOCKET, SO_RCVBUFFORCE, BACKLOG_BYTES) &&
         !bind(raw, (const struct sockaddr *)&own, sizeof own)))
        return raw;
    close(raw);
    return -1;
}

/* Whatever fails here leaves a connection to be reset. */
void stale_connections_close(const char *address, const json_t *stale)
{
    size_t descriptors_to_spare = (size_t)sysconf(_SC_OPEN_MAX) / 4;
    int raw = json_array_size(stale) ? open_raw(address) : -1;

    if (raw < 0)
        return;

    struct closer *closer = memory_copy(&(struct closer){.raw = raw}, sizeof *closer);

    closer->stale = memory_new(json_array_size(stale) * sizeof *closer->stale);
    rows_for_each (row, stale) {
        struct stale_connection connection = connection_of(address, row);

        if (connection.own.sin_port == htons(SMB_PORT) && closer->count < descriptors_to_spare &&
            (connection.placeholder = open_placeholder(&connection)) >= 0)
            closer->stale[closer->count++] = connection;
    }
    closer->waiting = closer->count;
    qsort(closer->stale, closer->count, sizeof *closer->stale, compare_clients);
    if (!closer->waiting || !thread_start(run_closer, closer))
        closer_end(closer);
}
