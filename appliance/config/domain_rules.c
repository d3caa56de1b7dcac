#include "appliance/config/domain_rules.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <string.h>

#include "appliance/config/rules.h"

enum { DNS_NAME_MAX = 253, NAME_SERVER_MAX = 3 /* as in resolv.conf(5) */ };

static bool check_outside_trusts(const struct check *check, const char *table, const char *column)
{
    rows_for_each (owner, json_object_get(check->settings, table)) {
        int64_t id = row_number(owner, column);

        rows_for_each (trust, id >= TRUST_ID_LOWEST ? json_object_get(check->row, "trusts") : NULL)
            if (id >= row_number(trust, "first_id") && id <= row_number(trust, "last_id"))
                return refuse_as(REFUSAL_CONFLICT, check->refusal, column,
                                 "\"%s\" cannot have %s %ld: trusted domain %s has the ids from %ld to %ld",
                                 row_text(owner, "name"), column, id, row_text(trust, "name"),
                                 row_number(trust, "first_id"), row_number(trust, "last_id"));
    }
    return true;
}

/* A ticket lasts some ten hours, and the keys of only three passwords are kept. */
static bool check_password_period(const struct check *check)
{
    return !row_number(check->row, "password_every") ||
           check_range(check, "password_every", DAY_SECONDS, YEAR_SECONDS, "") ||
           refuse(check->refusal, "password-every",
                  "password-every must be from a day to a year, such as 30d; or 0 for never");
}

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
    return check_password_period(check) && check_outside_trusts(check, "users", "uid") &&
           check_outside_trusts(check, "groups", "gid");
}

int64_t domain_password_expiry(const json_t *domain)
{
    int64_t every = row_number(domain, "password_every");

    return every ? row_number(domain, "password_changed") + every : 0;
}

/* A change that was dated while a clock was far ahead must not put off the next until then. */
bool domain_password_is_due(const json_t *domain, int64_t now)
{
    int64_t expiry = domain_password_expiry(domain);

    if (*row_text(domain, "next_secrets"))
        return true;
    return expiry && (now >= expiry || row_number(domain, "password_changed") > now + DAY_SECONDS);
}
