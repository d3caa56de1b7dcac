#include "appliance/config/client_rules.h"

#include <string.h>

#include "appliance/config/admission.h"
#include "appliance/config/names.h"
#include "appliance/config/networks.h"
#include "appliance/config/rules.h"
#include "appliance/config/share_rules.h"
#include "base/text.h"

enum { COMMENT_MAX = 256 };

static bool check_clients(const struct check *check)
{
    const char *clients = row_text(check->row, "clients");
    const char *fault = network_fault(clients);

    if (strcmp(clients, EVERY_CLIENT) == 0)
        return true;
    if (fault && (!network_prefix(clients) || begins(clients, "0.0.0.0")))
        return refuse(check->refusal, "clients",
                      "\"%.80s\" is not a host such as 192.0.2.7 or pc.example.org, a network such as "
                      "192.0.2.0/24, or * for everyone",
                      clients);
    if (fault)
        return refuse(check->refusal, "clients", "\"%.80s\" %s", clients, fault);
    /* Or one host could have two rules. */
    if (network_prefix(clients) == 32 && strchr(clients, '/'))
        return refuse(check->refusal, "clients", "\"%s\" is one host; leave out the /32", clients);
    return true;
}

static bool check_rule_count(const struct check *check, const char *share)
{
    if (!json_object_get(check->indexes, "rule counts"))
        json_object_set_new(check->indexes, "rule counts", json_object());

    json_t *counts = json_object_get(check->indexes, "rule counts");
    int64_t count = row_number(counts, share) + 1;

    json_object_set_new(counts, share, json_integer(count));
    return count <= EXPORT_RULES_OF_SHARE_MAX ||
           refuse_as(REFUSAL_LIMIT, check->refusal, "clients",
                     "share \"%s\" can have at most %d export rules; name networks", share,
                     EXPORT_RULES_OF_SHARE_MAX);
}

bool check_export_rule(const struct check *check)
{
    const char *share = row_text(check->row, "share");

    if (!*share)
        return refuse(check->refusal, "share",
                      "an export rule names its share and clients, as in [export hr:192.0.2.0/24]");
    return check_listed(check, "share", "shares", "share", share) && check_clients(check) &&
           check_unique(check, "export rule", "name") && check_rule_count(check, share) &&
           check_range(check, "anonymous_uid", 0, UINT32_MAX - 1, "a uid") &&
           check_range(check, "anonymous_gid", 0, UINT32_MAX - 1, "a gid") &&
           check_length(check, "security", "security", NETWORK_MAX) &&
           check_flavours(check, "security", "security", share);
}

bool check_block(const struct check *check)
{
    const char *address = row_text(check->row, "address");
    const char *comment = row_text(check->row, "comment");
    const json_t *head = rows_find(json_object_get(check->settings, "heads"), "address", address);

    if (network_prefix(address) != 32 || strchr(address, '/') || network_fault(address) ||
        begins(address, "127."))
        return refuse(check->refusal, "address", "\"%.80s\" is not a client's address, such as 192.0.2.7",
                      address);
    if (head)
        return refuse_as(REFUSAL_CONFLICT, check->refusal, "address",
                         "%s cannot be both blocked and the address of %s", address, row_text(head, "name"));
    if (rows_find(json_object_get(check->settings, "addresses"), "address", address))
        return refuse_as(REFUSAL_CONFLICT, check->refusal, "address",
                         "%s cannot be both blocked and a service address", address);
    if (text_has_control(comment) || text_count_characters(comment) > COMMENT_MAX)
        return refuse(check->refusal, "comment", "a comment is one line of at most %d characters",
                      COMMENT_MAX);
    return true;
}
