#include "appliance/config/cluster_rules.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/names.h"
#include "appliance/config/networks.h"
#include "appliance/config/zone.h"
#include "base/ids.h"
#include "base/macros.h"

enum { PATIENCE_SECONDS_MAX = 10, DISK_TIMEOUT_SECONDS_MIN = 10, PATTERN_MAX = 1024 };

/* No private network is wider than 10.0.0.0/8, and a longer prefix leaves no room for two heads. */
enum { PEER_PREFIX_MIN = 8, PEER_PREFIX_MAX = 31 };

static bool check_address(const struct check *check)
{
    const char *text = row_text(check->row, "address");
    struct in_addr address;

    if (inet_pton(AF_INET, text, &address) != 1)
        return refuse(check->refusal, "address", "\"%.80s\" is not an IPv4 address such as 192.0.2.10", text);

    uint32_t first = ntohl(address.s_addr) >> 24;

    if (first == 0 || first == IN_LOOPBACKNET || first >= 224)
        return refuse(check->refusal, "address", "%s is not an address that other machines can reach", text);
    return check_unique(check, "address", "address");
}

/* A head whose tzdata is too old for the cluster's zone can still change other settings. */
static bool check_time_zone(const struct check *check)
{
    const char *zone = row_text(check->row, "time_zone");

    if (json_equal(json_object_get(check->row, "time_zone"), check_former(check, "time_zone")) ||
        zone_exists(zone))
        return true;

    char *guess = zone_guess(zone);

    refusal_fill(check->refusal, "time-zone", "\"%.80s\" is not a time zone; %s %s", zone,
                 guess ? "write" : "name one as", guess ? guess : "Europe/Berlin, America/New_York or UTC");
    free(guess);
    return false;
}

static bool check_peer_cache_network(const struct check *check)
{
    const char *network = row_text(check->row, "peer_cache_network");
    unsigned prefix = network_prefix(network);

    if (!*network || (prefix >= PEER_PREFIX_MIN && prefix <= PEER_PREFIX_MAX && !network_fault(network)))
        return true;
    return refuse_as(
        REFUSAL_INVALID, check->refusal, "peer-cache-network",
        "\"%.80s\" is not a network such as 10.1.0.0/24; write its first address and a prefix from "
        "%d to %d, or nothing to turn it off",
        network, PEER_PREFIX_MIN, PEER_PREFIX_MAX);
}

bool check_cluster(const struct check *check)
{
    const char *mode = row_text(check->row, "share_mode");
    uint64_t cache_size = (uint64_t)row_number(check->row, "cache_size");

    if (cache_size && cache_size < 64 * MIB)
        return refuse(check->refusal, "cache-size",
                      "the cache needs at least 64M; 0 takes a quarter of memory");
    if (row_number(check->row, "patience") > PATIENCE_SECONDS_MAX)
        return refuse(check->refusal, "patience", "patience is at most %d seconds", PATIENCE_SECONDS_MAX);
    if (row_number(check->row, "disk_timeout") < DISK_TIMEOUT_SECONDS_MIN ||
        row_number(check->row, "disk_timeout") > YEAR_SECONDS)
        return refuse(check->refusal, "disk-timeout", "the disk timeout is from %d seconds to a year",
                      DISK_TIMEOUT_SECONDS_MIN);
    if (strlen(mode) < 3 || strlen(mode) > 4 || mode[strspn(mode, "01234567")])
        return refuse(check->refusal, "share-mode", "\"%.80s\" is not a mode such as 0775", mode);
    rows_for_each (pattern, json_object_get(check->row, "disk_patterns"))
        if (*json_string_value(pattern) != '/' || strchr(json_string_value(pattern), ',') ||
            text_has_control(json_string_value(pattern)))
            return refuse(check->refusal, "disk-patterns", "\"%s\" is not an absolute path without commas",
                          json_string_value(pattern));
    return check_plain_name(check, "cluster", "name", NETBIOS_NAME_MAX) && check_time_zone(check) &&
           check_length(check, "disk_patterns", "disk-patterns", PATTERN_MAX) &&
           check_networks(check, "share_networks", "share-networks") && check_peer_cache_network(check);
}

static bool check_second_address(const struct check *check)
{
    const char *address = row_text(check->row, "second_address");
    const json_t *heads = json_object_get(check->settings, "heads");

    if (*address &&
        (rows_find(heads, "address", address) || rows_find(heads, "second_address", address) != check->row ||
         rows_find(json_object_get(check->settings, "addresses"), "address", address)))
        return refuse_as(REFUSAL_CONFLICT, check->refusal, "second-address", "the cluster uses %s already",
                         address);
    return true;
}

bool check_head(const struct check *check)
{
    const char *address = row_text(check->row, "address");

    if (!check_second_address(check))
        return false;
    if (rows_find(json_object_get(check->settings, "addresses"), "address", address))
        return refuse_as(REFUSAL_CONFLICT, check->refusal, "address",
                         "%s is a service address; a head needs one of its own", address);
    return check_plain_name(check, "head", "name", PLAIN_NAME_MAX) && check_address(check);
}

bool check_service_address(const struct check *check)
{
    const char *address = row_text(check->row, "address");
    const char *home = row_text(check->row, "home");
    const json_t *head = rows_find(json_object_get(check->settings, "heads"), "address", address);

    if (head)
        return refuse_as(REFUSAL_CONFLICT, check->refusal, "address",
                         "%s is the fixed address of %s; pick an unused one", address,
                         row_text(head, "name"));
    return check_address(check) && (!*home || check_listed(check, "home", "heads", "head", home));
}

bool check_filesystem(const struct check *check)
{
    const char *id = row_text(check->row, "id");

    if (json_object_get(check->row, "id") && (strlen(id) != 16 || id[strspn(id, "0123456789abcdef")]))
        return refuse(check->refusal, "id", "a filesystem's id is 16 hexadecimal digits, not \"%.80s\"", id);
    return check_length(check, "preferred_heads", "preferred_heads", HEAD_MAX) &&
           check_plain_name(check, "volume", "volume", PLAIN_NAME_MAX) &&
           check_plain_name(check, "filesystem", "name", PLAIN_NAME_MAX) &&
           check_all_listed(check, "preferred_heads", "heads", "head");
}
