#include "appliance/config/peer_rules.h"

#include <arpa/inet.h>

enum { CAP_MIN = 16 * 1024 };

bool check_peer(const struct check *check)
{
    const json_t *addresses = json_object_get(check->row, "addresses");

    if (!json_array_size(addresses))
        return refuse(check->refusal, "addresses", "a peer has at least one address");
    rows_for_each (address, addresses)
        if (!json_is_string(address) ||
            inet_pton(AF_INET, json_string_value(address), &(struct in_addr){0}) != 1)
            return refuse(check->refusal, "addresses", "\"%.80s\" is not an IPv4 address",
                          json_is_string(address) ? json_string_value(address) : "");
    return check_plain_name(check, "peer", "name", PLAIN_NAME_MAX) &&
           check_length(check, "addresses", "addresses", PEER_ADDRESSES_MAX);
}

bool check_replica(const struct check *check)
{
    int64_t cap = row_number(check->row, "cap");

    rows_for_each (other, json_object_get(check->settings, "replicas"))
        if (row_is(other, "peer", row_text(check->row, "peer")) &&
            row_is(other, "source", row_text(check->row, "source")) &&
            !row_is(other, "share", row_text(check->row, "share")))
            return refuse_as(REFUSAL_EXISTS, check->refusal, "source",
                             "share \"%s\" of peer \"%s\" has a replica here already",
                             row_text(other, "source"), row_text(other, "peer"));
    if (cap && cap < CAP_MIN)
        return refuse(check->refusal, "cap", "a cap is at least 16K a second, or 0 for none");
    return check_listed(check, "peer", "peers", "peer", row_text(check->row, "peer")) &&
           check_range(check, "every", REPLICA_SECONDS_MIN, YEAR_SECONDS, "from 10 seconds to a year");
}
