#include "appliance/services/network/network.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/rtnetlink.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/macros.h"
#include "base/text.h"

in_addr_t network_parse(const char *text)
{
    struct in_addr address = {0};

    if (text)
        inet_pton(AF_INET, text, &address);
    return address.s_addr;
}

static in_addr_t address_in(const struct sockaddr *socket_address)
{
    return ((const struct sockaddr_in *)(const void *)socket_address)->sin_addr.s_addr;
}

struct placement network_locate_among(const struct ifaddrs *all, const char *address)
{
    in_addr_t wanted = network_parse(address);
    struct placement placement = {0};

    for (const struct ifaddrs *each = all; each; each = each->ifa_next) {
        if (!each->ifa_addr || each->ifa_addr->sa_family != AF_INET || (each->ifa_flags & IFF_LOOPBACK))
            continue;
        if ((address_in(each->ifa_addr) ^ wanted) & address_in(each->ifa_netmask))
            continue;
        placement.present |= address_in(each->ifa_addr) == wanted;
        /* RFC 3021 leaves both addresses of the smallest network to hosts. */
        uint32_t hosts = ~ntohl(address_in(each->ifa_netmask));
        uint32_t host = ntohl(wanted) & hosts;

        placement.names_network |= hosts > 1 && (host == 0 || host == hosts);
        if (!*placement.interface) {
            snprintf(placement.interface, IF_NAMESIZE, "%.*s", (int)strcspn(each->ifa_name, ":"),
                     each->ifa_name);
            placement.linked = each->ifa_flags & IFF_RUNNING;
        }
    }
    return placement;
}

struct placement network_locate(const char *address)
{
    struct ifaddrs *all;

    if (getifaddrs(&all))
        return (struct placement){0};

    struct placement placement = network_locate_among(all, address);

    freeifaddrs(all);
    return placement;
}

int network_mtu(const char *interface)
{
    struct ifreq request = {0};
    int probe = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", interface);
    if (ioctl(probe, SIOCGIFMTU, &request))
        request.ifr_mtu = 1500;
    close(probe);
    return request.ifr_mtu;
}

static int tell_kernel(const struct nlmsghdr *request)
{
    struct {
        struct nlmsghdr header;
        struct nlmsgerr outcome;
    } answer;
    int kernel = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);

    if (kernel < 0)
        return -errno;

    bool answered =
        send(kernel, request, request->nlmsg_len, 0) > 0 && recv(kernel, &answer, sizeof answer, 0) > 0;
    int error = answered ? answer.outcome.error : -errno;

    close(kernel);
    return error;
}

static int change_address(uint16_t type, uint16_t flags, const char *interface, const char *address,
                          uint32_t seconds)
{
    struct {
        struct nlmsghdr header;
        struct ifaddrmsg message;
        struct rtattr local_header;
        in_addr_t local;
        struct rtattr lifetime_header;
        struct ifa_cacheinfo lifetime;
    } request = {
        .header = {.nlmsg_len = sizeof request,
                   .nlmsg_type = type,
                   .nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags},
        .message = {.ifa_family = AF_INET, .ifa_prefixlen = 32, .ifa_index = if_nametoindex(interface)},
        .local_header = {RTA_LENGTH(sizeof request.local), IFA_LOCAL},
        .local = network_parse(address),
        .lifetime_header = {RTA_LENGTH(sizeof request.lifetime), IFA_CACHEINFO},
        .lifetime = {.ifa_prefered = seconds, .ifa_valid = seconds},
    };

    return tell_kernel(&request.header);
}

int network_lease(const char *interface, const char *address, uint32_t seconds)
{
    return change_address(RTM_NEWADDR, NLM_F_REPLACE, interface, address, seconds);
}

int network_remove(const char *interface, const char *address)
{
    return change_address(RTM_DELADDR, 0, interface, address, 0);
}

/* Our routes have a protocol number of their own, so that no other is ever removed. */
static int change_route(uint16_t type, uint16_t flags, const in_addr_t *values, size_t count)
{
    enum { PROTOCOL = 74 };
    static const unsigned short kinds[] = {RTA_DST, RTA_GATEWAY, RTA_PREFSRC};
    struct {
        struct nlmsghdr header;
        struct rtmsg message;
        struct {
            struct rtattr header;
            in_addr_t value;
        } attributes[COUNT_OF(kinds)];
    } request = {
        .header = {.nlmsg_len =
                       (uint32_t)NLMSG_LENGTH(sizeof request.message + count * sizeof *request.attributes),
                   .nlmsg_type = type,
                   .nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags},
        .message = {.rtm_family = AF_INET,
                    .rtm_dst_len = 32,
                    .rtm_table = RT_TABLE_MAIN,
                    .rtm_protocol = PROTOCOL,
                    .rtm_type = RTN_UNICAST},
    };

    for (size_t i = 0; i < count; i++) {
        request.attributes[i].header = (struct rtattr){RTA_LENGTH(sizeof *values), kinds[i]};
        request.attributes[i].value = values[i];
    }
    return tell_kernel(&request.header);
}

int network_add_route(in_addr_t host, in_addr_t gateway, in_addr_t source)
{
    return change_route(RTM_NEWROUTE, NLM_F_CREATE | NLM_F_REPLACE, (in_addr_t[]){host, gateway, source}, 3);
}

int network_remove_route(in_addr_t host)
{
    return change_route(RTM_DELROUTE, 0, &host, 1);
}

int network_listen(const char *address, uint16_t port)
{
    struct sockaddr_in plain = {AF_INET, htons(port), {network_parse(address)}, {0}};
    struct sockaddr_in6 mapped = {.sin6_family = AF_INET6,
                                  .sin6_port = plain.sin_port,
                                  .sin6_addr.s6_addr32 = {0, 0, htonl(0xffff), plain.sin_addr.s_addr}};
    int listener = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool is_mapped = listener >= 0;
    const int on = 1;

    if (is_mapped)
        setsockopt(listener, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    else if (errno == EAFNOSUPPORT)
        listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (listener < 0)
        return -errno;
    if (setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) ||
        setsockopt(listener, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on) ||
        setsockopt(listener, IPPROTO_IP, IP_FREEBIND, &on, sizeof on) ||
        (is_mapped ? bind(listener, &mapped, sizeof mapped) : bind(listener, &plain, sizeof plain)) ||
        listen(listener, SOMAXCONN)) {
        int error = -errno;

        close(listener);
        return error;
    }
    return listener;
}

/* The kernel prints an end as ADDRESS:PORT in hexadecimal, each word of the address as it lies in memory.
 * An IPv4 address on an IPv6 socket is the last of four words. */
static bool parse_end(const char *text, in_addr_t *address, json_int_t *port)
{
    const char *colon = text ? strchr(text, ':') : NULL;

    if (!colon || colon - text < 8)
        return false;
    *address = (in_addr_t)strtoul(colon - 8, NULL, 16);
    *port = strtol(colon + 1, NULL, 16);
    return true;
}

static bool counts(long state, bool closing_too)
{
    return state == TCP_ESTABLISHED || (closing_too && (state == TCP_FIN_WAIT1 || state == TCP_CLOSE_WAIT ||
                                                        state == TCP_LAST_ACK || state == TCP_CLOSING));
}

static void add_connection(char *line, in_addr_t wanted, bool closing_too, json_t *connections)
{
    char *fields[4];
    char *rest;
    struct in_addr own;
    struct in_addr client;
    json_int_t port;
    json_int_t client_port;
    char text[INET_ADDRSTRLEN];

    for (size_t i = 0; i < COUNT_OF(fields); i++)
        fields[i] = strtok_r(i ? NULL : line, " ", &rest);
    if (!parse_end(fields[1], &own.s_addr, &port) || !parse_end(fields[2], &client.s_addr, &client_port))
        return;
    if (own.s_addr == wanted && fields[3] && counts(strtol(fields[3], NULL, 16), closing_too))
        json_array_append_new(
            connections,
            json_pack("[I, s, I]", port, inet_ntop(AF_INET, &client, text, sizeof text), client_port));
}

void network_connections(pid_t process, const char *address, bool closing_too, json_t *connections)
{
    static const char *const tables[] = {"tcp", "tcp6"};
    char line[256];

    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        snprintf(line, sizeof line, "/proc/%d/net/%s", process, tables[i]);

        FILE *table = fopen(line, "re");

        if (!table)
            continue;
        while (fgets(line, sizeof line, table))
            add_connection(line, network_parse(address), closing_too, connections);
        fclose(table);
    }
}

uint64_t network_connections_fingerprint(pid_t process)
{
    /* The columns of the line "Tcp:", which are those of RFC 4022. */
    enum { PASSIVE_OPENS = 6, CURRENTLY_ESTABLISHED = 9 };
    char line[1024];
    uint64_t fingerprint = 0;

    snprintf(line, sizeof line, "/proc/%d/net/snmp", process);

    FILE *counters = fopen(line, "re");

    if (!counters)
        return 0;
    while (fgets(line, sizeof line, counters)) {
        char *rest = begins(line, "Tcp: ") ? line : NULL;

        for (int column = 0; rest; column++) {
            uint64_t count = strtoull(strsep(&rest, " "), NULL, 10);

            if (column == PASSIVE_OPENS || column == CURRENTLY_ESTABLISHED)
                fingerprint = fingerprint << 32 ^ count;
        }
    }
    fclose(counters);
    return fingerprint;
}
