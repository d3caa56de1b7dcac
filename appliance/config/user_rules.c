#include "appliance/config/user_rules.h"

#include <string.h>

#include "appliance/config/names.h"
#include "appliance/config/rules.h"

enum {
    MEMBERSHIP_MAX = 1023, /* a caller has at most 1024 groups, and one is "users" */
    LOCKOUT_ATTEMPTS_MAX = 999,
};

static bool check_id(const struct check *check, const char *field)
{
    int64_t id = row_number(check->row, field);
    const json_t *other = check_rival(check, field);

    if (id < ID_LOWEST || id > ID_HIGHEST || id == ID_NOBODY || id == UINT16_MAX)
        return refuse(check->refusal, field, "a %s is from %d to %d, and not 65534 or 65535", field,
                      ID_LOWEST, ID_HIGHEST);
    rows_for_each (domain, json_object_get(check->settings, "domains"))
        if (id >= row_number(domain, "first_id") && id <= row_number(domain, "last_id"))
            return refuse_as(REFUSAL_CONFLICT, check->refusal, field,
                             "\"%s\" cannot have %s %ld: domain %s has the ids from %ld to %ld",
                             row_text(check->row, "name"), field, id, row_text(domain, "name"),
                             row_number(domain, "first_id"), row_number(domain, "last_id"));
    if (other)
        return refuse_as(REFUSAL_CONFLICT, check->refusal, field, "%s %ld belongs to \"%s\"", field, id,
                         row_text(other, "name"));
    return true;
}

bool check_group(const struct check *check)
{
    const char *name = row_text(check->row, "name");
    const char *fault = group_name_fault(name);

    if (fault)
        return refuse(check->refusal, "name", "group \"%.255s\": %s", name, fault);
    return check_unique(check, "group", "name") && check_id(check, "gid");
}

bool check_user(const struct check *check)
{
    const char *hash = row_text(check->row, "nt_hash");

    if (strlen(hash) != 32 || hash[strspn(hash, "0123456789ABCDEF")])
        return refuse(check->refusal, "nt_hash", "a password's NT hash is 32 upper-case hexadecimal digits");
    return check_plain_name(check, "user", "name", PLAIN_NAME_MAX) && check_id(check, "uid") &&
           check_length(check, "groups", "groups", MEMBERSHIP_MAX) &&
           check_all_listed(check, "groups", "groups", "group");
}

bool check_password_policy(const struct check *check)
{
    if (row_number(check->row, "min_password_length") > PASSWORD_MAX)
        return refuse(check->refusal, "min-password-length", "no password has more than %d characters",
                      PASSWORD_MAX);
    if (row_number(check->row, "lockout_attempts") > LOCKOUT_ATTEMPTS_MAX)
        return refuse(check->refusal, "lockout-attempts", "allow at most %d attempts, or with 0 any number",
                      LOCKOUT_ATTEMPTS_MAX);
    if (row_number(check->row, "lockout_time") > YEAR_SECONDS)
        return refuse(check->refusal, "lockout-time",
                      "a lockout lasts at most a year, or with 0 until an administrator ends it");
    return true;
}

bool check_account(const struct check *check)
{
    return check_plain_name(check, "account", "name", PLAIN_NAME_MAX);
}

bool check_token(const struct check *check)
{
    return check_plain_name(check, "token", "name", PLAIN_NAME_MAX);
}
