#include "appliance/config/networks.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#include "appliance/config/text.h"

#define LABEL_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"

enum { FIRST_MULTICAST_BYTE = 224, HOST_NAME_BYTES_MAX = 253, LABEL_BYTES_MAX = 63 };

struct network {
    uint32_t address;
    uint32_t mask;
};

/* inet_pton takes four decimal numbers without leading zeros, which some programs would read as octal. */
static bool parse(const char *text, struct network *network)
{
    char host[INET_ADDRSTRLEN];
    size_t length = strcspn(text, "/");
    struct in_addr address;
    uint64_t prefix = 32;

    snprintf(host, sizeof host, "%.*s", (int)length, text);
    if (length >= sizeof host || inet_pton(AF_INET, host, &address) != 1)
        return false;
    if (text[length] && (text[length + 1] == '0' || !number_parse(text + length + 1, 32, &prefix)))
        return false;
    *network = (struct network){ntohl(address.s_addr), UINT32_MAX << (32 - prefix)};
    return true;
}

/* A resolver would take "192.0.2" or "0x7f000001" for an address, so those are no names. */
bool network_is_name(const char *text)
{
    if (strlen(text) > HOST_NAME_BYTES_MAX || inet_aton(text, &(struct in_addr){0}))
        return false;
    for (const char *label = text;; label++) {
        size_t length = strspn(label, LABEL_CHARACTERS);

        if (!length || length > LABEL_BYTES_MAX || *label == '-')
            return false;
        if (label[length] != '.')
            return !label[length] && strspn(label, "0123456789-") < length;
        label += length;
    }
}

unsigned network_prefix(const char *text)
{
    struct network network;

    return parse(text, &network) ? (unsigned)__builtin_popcount(network.mask) : 0;
}

const char *network_fault(const char *text)
{
    struct network network;

    if (network_is_name(text))
        return NULL;
    if (!parse(text, &network))
        return "is not a host such as 192.0.2.7 or pc.example.org, or a network such as 192.0.2.0/24; to "
               "admit "
               "everyone, name none";
    if (network.address & ~network.mask)
        return "has bits set beyond its prefix; name the host alone, or the network's first address";
    if (network.address == 0)
        return "does not mean the same to NFS and SMB; to admit everyone, name no network";
    if (network.address >> 24 == 0 || network.address >> 24 >= FIRST_MULTICAST_BYTE)
        return "is not an address that a client can have; name a host such as 192.0.2.7, or a network";
    return NULL;
}

static bool one_holds(const json_t *networks, const char *text)
{
    struct network inner;
    struct network outer;

    if (!parse(text, &inner))
        return false;
    rows_for_each (item, networks)
        if (parse(json_string_value(item), &outer) && outer.mask <= inner.mask &&
            (inner.address & outer.mask) == outer.address)
            return true;
    return false;
}

bool networks_admit(const json_t *networks, const char *address)
{
    return !json_array_size(networks) || one_holds(networks, address);
}

bool networks_cover(const json_t *wide, const json_t *narrow)
{
    if (!json_array_size(wide))
        return true;
    rows_for_each (item, narrow)
        if (!one_holds(wide, json_string_value(item)))
            return false;
    return json_array_size(narrow) > 0;
}
