#include "appliance/config/domain_rules.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <string.h>

#include "appliance/config/rules.h"

enum { DNS_NAME_MAX = 253, NAME_SERVER_MAX = 3 /* as in resolv.conf(5) */ };

bool check_domain(const struct check *check)
{
    const char *name = row_text(check->row, "name");
    const char *workgroup = row_text(check->row, "workgroup");
    int64_t first = row_number(check->row, "first_id");
    int64_t last = row_number(check->row, "last_id");
    struct in_addr address;

    if (!isalnum((unsigned char)*name) || !strchr(name, '.') || strstr(name, "..") ||
        name[strspn(name, LETTERS_AND_DIGITS "-.")] || strlen(name) > DNS_NAME_MAX)
        return refuse(check->refusal, "name", "\"%.80s\" is not a DNS name such as ad.example.org", name);
    if (workgroup[strspn(workgroup, LETTERS_AND_DIGITS "-_.")] || strlen(workgroup) > NETBIOS_NAME_MAX)
        return refuse(check->refusal, NULL, "the domain's short name, \"%.80s\", is not a plain one",
                      workgroup);
    if (first < ID_LOWEST || last <= first || last > ID_HIGHEST)
        return refuse(check->refusal, "first-id", "a domain's ids run upwards, within %d to %d", ID_LOWEST,
                      ID_HIGHEST);
    if (json_array_size(json_object_get(check->row, "dns")) > NAME_SERVER_MAX)
        return refuse(check->refusal, "dns", "name at most %d name servers", NAME_SERVER_MAX);
    rows_for_each (server, json_object_get(check->row, "dns"))
        if (inet_pton(AF_INET, json_string_value(server), &address) != 1)
            return refuse(check->refusal, "dns", "\"%.80s\" is not an IPv4 address such as 192.0.2.10",
                          json_string_value(server));
    return true;
}
