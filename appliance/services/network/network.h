/* What a service address needs from the kernel's network stack. Addresses are IPv4, as text. */
#pragma once

#include <ifaddrs.h>
#include <net/if.h>
#include <netinet/in.h>
#include <sys/types.h>

#include "appliance/config/rows.h"

struct placement {
    char interface[IF_NAMESIZE]; /* the one whose network holds the address; empty if none does */
    bool linked;                 /* that interface is up and has a carrier */
    bool names_network;          /* it is the network's own address, or that for broadcasts */
    bool present;                /* this head has the address now */
};

/* In network order; 0 for NULL, or for what is no address. */
in_addr_t network_parse(const char *text);

struct placement network_locate(const char *address);
/* The same, by a list from getifaddrs(3), which is dear to make. */
struct placement network_locate_among(const struct ifaddrs *all, const char *address);

/* The interface's largest packet. */
int network_mtu(const char *interface);

/* Has the kernel remove the address `seconds` from now, unless this is called again. */
int network_lease(const char *interface, const char *address, uint32_t seconds);
int network_remove(const char *interface, const char *address);

/* A route to one host. Removing it gives -ESRCH if it is not there. */
int network_add_route(in_addr_t host, in_addr_t gateway, in_addr_t source);
int network_remove_route(in_addr_t host);

/* A TCP socket that listens at `address`, whether or not the head has it yet; or a negative errno value. It
 * is of IPv6 where the kernel has that, with a mapped address, and its connections send keepalives. */
int network_listen(const char *address, uint16_t port);

/* Adds to `connections` a [port, client, client's port] for each TCP connection to `address` that is
 * established in the network namespace of `process`; or, if `closing_too`, whose client has yet to hear its
 * end. */
void network_connections(pid_t process, const char *address, bool closing_too, json_t *connections);

/* A number that changes when a TCP connection to that namespace comes or goes. It costs little, whereas a
 * list has the kernel walk its whole hash table, which takes milliseconds on a machine with much memory. */
uint64_t network_connections_fingerprint(pid_t process);
