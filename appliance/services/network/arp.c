#include "appliance/services/network/arp.h"

#include <arpa/inet.h>
#include <linux/if_packet.h>
#include <netinet/if_ether.h>
#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "appliance/services/network/network.h"
#include "appliance/services/supervision/timer.h"

#define ROUND_TIME (100 * MILLISECOND)
enum { ROUNDS = 3 };

/* It is from address 0, so nobody's cache learns anything from it. */
static void send_probe(int link, const char *address)
{
    struct placement placement = network_locate(address);
    struct sockaddr_ll everyone = {.sll_family = AF_PACKET,
                                   .sll_protocol = htons(ETH_P_ARP),
                                   .sll_ifindex = (int)if_nametoindex(placement.interface),
                                   .sll_halen = ETH_ALEN};
    struct ether_arp probe = {
        .ea_hdr = {htons(ARPHRD_ETHER), htons(ETH_P_IP), ETH_ALEN, sizeof(in_addr_t), htons(ARPOP_REQUEST)}};
    in_addr_t wanted = network_parse(address);
    struct ifreq own = {0};

    memcpy(own.ifr_name, placement.interface, IF_NAMESIZE);
    if (ioctl(link, SIOCGIFHWADDR, &own))
        return;
    memset(everyone.sll_addr, UINT8_MAX, ETH_ALEN);
    memcpy(probe.arp_sha, own.ifr_hwaddr.sa_data, ETH_ALEN);
    memcpy(probe.arp_tpa, &wanted, sizeof wanted);
    sendto(link, &probe, sizeof probe, 0, (const struct sockaddr *)&everyone, sizeof everyone);
}

static void take_answer(int link, const json_t *rows)
{
    struct ether_arp answer;
    char sender[INET_ADDRSTRLEN];

    if (recv(link, &answer, sizeof answer, MSG_DONTWAIT) != sizeof answer)
        return;

    json_t *row = rows_find(rows, "address", inet_ntop(AF_INET, answer.arp_spa, sender, sizeof sender));
    const uint8_t *at = answer.arp_sha;

    if (row)
        json_object_set_new(
            row, "hardware",
            json_sprintf("%02x:%02x:%02x:%02x:%02x:%02x", at[0], at[1], at[2], at[3], at[4], at[5]));
}

void arp_probe(const json_t *rows)
{
    struct pollfd link = {socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC, htons(ETH_P_ARP)), POLLIN, 0};

    if (link.fd < 0)
        return;
    for (unsigned round = 0; round < ROUNDS && json_array_size(rows); round++) {
        uint64_t end = monotonic_now() + ROUND_TIME;

        rows_for_each (row, rows)
            send_probe(link.fd, row_text(row, "address"));
        for (uint64_t now; (now = monotonic_now()) < end;)
            if (poll(&link, 1, (int)divide_up(end - now, MILLISECOND)) > 0)
                take_answer(link.fd, rows);
    }
    close(link.fd);
}
