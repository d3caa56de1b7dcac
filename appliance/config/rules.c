#include "appliance/config/rules.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <regex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/names.h"
#include "appliance/config/networks.h"
#include "appliance/config/text.h"
#include "base/ids.h"
#include "base/macros.h"

#define LETTERS_AND_DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
#define HOST_PATTERN "[A-Za-z0-9.-]+(:[0-9]{1,5})?"
#define MAIL_PATTERN "[A-Za-z0-9._+'=-]+@[A-Za-z0-9.-]+"
#define LINE_PATTERN "^([^[:cntrl:] ]([^[:cntrl:]]*[^[:cntrl:] ])?)?$"

enum {
    KEEP_MAX = 1000,
    YEAR_SECONDS = 366 * DAY_SECONDS,
    ALERT_MAX = 16,
    FILESYSTEMS_MAX = 64, /* lernasd would refuse a configuration with more */
    RECIPIENTS_MAX = 8,
    SETTING_MAX = 1024,
    NETBIOS_NAME_MAX = 15,
    PLAIN_NAME_MAX = 32,
    COMMENT_MAX = 256,
    NETWORK_MAX = 64,
    DNS_NAME_MAX = 253,
    NAME_SERVER_MAX = 3, /* as in resolv.conf(5) */
    EXPORT_ID_MAX = 65535,
    MEMBERSHIP_MAX = 1023, /* a caller has at most 1024 groups, and one is "users" */
    PATTERN_MAX = 1024,
    ID_LOWEST = 1000,
    ID_NOBODY = 65534,
    ID_HIGHEST = 2147483147, /* Samba makes a 32-bit RID of 2 * id + 1001 */
};

struct check {
    const json_t *before;
    const json_t *settings;
    const char *table;
    const json_t *row;
    json_t *indexes; /* "TABLE FIELD" -> folded value -> the first row that has it */
    struct refusal *refusal;
};

static char *folded_value(const json_t *value)
{
    char *text = value_text(value);
    char *folded = name_fold(text);

    free(text);
    return folded;
}

/* The first row whose `field` has that value, in any case. */
static const json_t *look_up(const struct check *check, const char *table, const char *field,
                             const json_t *value)
{
    char name[64];

    snprintf(name, sizeof name, "%s %s", table, field);
    if (!json_object_get(check->indexes, name)) {
        json_t *index = json_object();

        rows_for_each (row, json_object_get(check->settings, table)) {
            char *key = folded_value(json_object_get(row, field));

            if (!json_object_get(index, key))
                json_object_set_nocheck(index, key, row);
            free(key);
        }
        json_object_set_new(check->indexes, name, index);
    }

    char *key = folded_value(value);
    const json_t *row = json_object_get(json_object_get(check->indexes, name), key);

    free(key);
    return row;
}

/* An earlier row whose `field` has the same value, in any case. */
static const json_t *rival(const struct check *check, const char *field)
{
    const json_t *value = json_object_get(check->row, field);
    const json_t *first = value ? look_up(check, check->table, field, value) : NULL;

    return first == check->row ? NULL : first;
}

/* What the row held in `column` before this change; NULL if it is new. This is a linear search. */
static const json_t *former(const struct check *check, const char *column)
{
    const json_t *table = json_object_get(check->before, check->table);

    return json_object_get(
        json_is_object(table) ? table : rows_find(table, "name", row_text(check->row, "name")), column);
}

static bool check_length(const struct check *check, const char *column, const char *field, size_t most)
{
    size_t count = json_array_size(json_object_get(check->row, column));

    return count <= most || count <= json_array_size(former(check, column)) ||
           refuse(check->refusal, field, "%s: name at most %zu, not %zu", field, most, count);
}

static bool check_unique(const struct check *check, const char *kind, const char *field)
{
    const json_t *other = rival(check, field);
    const char *name = row_text(check->row, field);

    if (!other)
        return true;
    if (row_is(other, field, name))
        return refuse(check->refusal, field, "%s \"%s\" exists already", kind, name);
    return refuse(check->refusal, field, "%s \"%s\": the name differs from \"%s\" only in case or spacing",
                  kind, name, row_text(other, field));
}

static bool check_plain_name(const struct check *check, const char *kind, const char *field, size_t longest)
{
    const char *name = row_text(check->row, field);

    if (!isalpha((unsigned char)*name) || name[strspn(name, LETTERS_AND_DIGITS "-_.")] ||
        strlen(name) > longest)
        return refuse(check->refusal, field,
                      "%s \"%.80s\": a name starts with a letter and has at most %zu letters, digits, dots, "
                      "hyphens and underscores",
                      kind, name, longest);
    return check_unique(check, kind, field);
}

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

static bool check_networks(const struct check *check, const char *column, const char *field)
{
    const json_t *networks = json_object_get(check->row, column);

    if (json_array_size(networks) > NETWORK_MAX)
        return refuse(check->refusal, field, "a share admits at most %d networks", NETWORK_MAX);
    rows_for_each (network, networks) {
        const char *text = json_string_value(network);

        if (network_fault(text) && !list_has(former(check, column), text))
            return refuse(check->refusal, field, "\"%.80s\" %s", text, network_fault(text));
    }
    return true;
}

static bool check_listed(const struct check *check, const char *field, const char *table, const char *kind,
                         const char *name)
{
    json_t *value = json_string(name);
    const json_t *row = look_up(check, table, "name", value);

    json_decref(value);
    return (row && row_is(row, "name", name)) ||
           refuse(check->refusal, field, "there is no %s \"%.80s\"", kind, name);
}

static bool check_all_listed(const struct check *check, const char *field, const char *table,
                             const char *kind)
{
    rows_for_each (name, json_object_get(check->row, field))
        if (!check_listed(check, field, table, kind, json_string_value(name)))
            return false;
    return true;
}

enum { PATIENCE_SECONDS_MAX = 10, DISK_TIMEOUT_SECONDS_MIN = 10, CA_BYTES_MAX = 64 << 10 };

static bool check_cluster(const struct check *check)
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
    return check_plain_name(check, "cluster", "name", NETBIOS_NAME_MAX) &&
           check_length(check, "disk_patterns", "disk-patterns", PATTERN_MAX) &&
           check_networks(check, "share_networks", "share-networks");
}

static bool check_head(const struct check *check)
{
    const char *address = row_text(check->row, "address");

    if (rows_find(json_object_get(check->settings, "addresses"), "address", address))
        return refuse(check->refusal, "address", "%s is a service address; a head needs one of its own",
                      address);
    return check_plain_name(check, "head", "name", PLAIN_NAME_MAX) && check_address(check);
}

static bool check_service_address(const struct check *check)
{
    const char *address = row_text(check->row, "address");
    const char *home = row_text(check->row, "home");
    const json_t *head = rows_find(json_object_get(check->settings, "heads"), "address", address);

    if (head)
        return refuse(check->refusal, "address", "%s is the fixed address of %s; pick an unused one", address,
                      row_text(head, "name"));
    return check_address(check) && (!*home || check_listed(check, "home", "heads", "head", home));
}

static bool check_filesystem(const struct check *check)
{
    const char *id = row_text(check->row, "id");

    if (json_object_get(check->row, "id") && (strlen(id) != 16 || id[strspn(id, "0123456789abcdef")]))
        return refuse(check->refusal, "id", "a filesystem's id is 16 hexadecimal digits, not \"%.80s\"", id);
    return check_length(check, "preferred_heads", "preferred_heads", HEAD_MAX) &&
           check_plain_name(check, "volume", "volume", PLAIN_NAME_MAX) &&
           check_plain_name(check, "filesystem", "name", PLAIN_NAME_MAX) &&
           check_all_listed(check, "preferred_heads", "heads", "head");
}

static bool check_nfs_security(const struct check *check)
{
    const char *name = row_text(check->row, "name");
    const json_t *flavours = json_object_get(check->row, "nfs_security");

    if (flavours && !json_array_size(flavours))
        return refuse(check->refusal, "nfs-security", "share \"%s\": name one of sys, krb5, krb5i and krb5p",
                      name);
    rows_for_each (item, flavours) {
        const char *flavour = json_string_value(item);

        if (strcmp(flavour, "sys") == 0)
            continue;
        if (strcmp(flavour, "krb5") != 0 && strcmp(flavour, "krb5i") != 0 && strcmp(flavour, "krb5p") != 0)
            return refuse(check->refusal, "nfs-security", "\"%.80s\" is none of sys, krb5, krb5i and krb5p",
                          flavour);
        if (!json_array_size(json_object_get(check->settings, "domains")))
            return refuse(check->refusal, "nfs-security",
                          "share \"%s\" can take %s only while the cluster is in a domain", name, flavour);
    }
    return true;
}

static bool check_share(const struct check *check)
{
    const char *name = row_text(check->row, "name");
    const char *comment = row_text(check->row, "comment");
    const char *fault = share_name_fault(name);

    if (fault)
        return refuse(check->refusal, "name", "share \"%.255s\": %s", name, fault);
    if (text_has_control(comment) || strpbrk(comment, "%\\") || text_count_characters(comment) > COMMENT_MAX)
        return refuse(check->refusal, "comment",
                      "share \"%s\": a comment is one line of at most %d characters, without %% or \\", name,
                      COMMENT_MAX);
    if (row_number(check->row, "export_id") > EXPORT_ID_MAX)
        return refuse(check->refusal, NULL, "this cluster has used up its %d NFS export ids", EXPORT_ID_MAX);
    return check_unique(check, "share", "name") &&
           check_length(check, "nfs_security", "nfs-security", NETWORK_MAX) &&
           check_listed(check, "filesystem", "filesystems", "filesystem",
                        row_text(check->row, "filesystem")) &&
           check_networks(check, "networks", "networks") && check_nfs_security(check);
}

static bool check_id(const struct check *check, const char *field)
{
    int64_t id = row_number(check->row, field);
    const json_t *other = rival(check, field);

    if (id < ID_LOWEST || id > ID_HIGHEST || id == ID_NOBODY || id == UINT16_MAX)
        return refuse(check->refusal, field, "a %s is from %d to %d, and not 65534 or 65535", field,
                      ID_LOWEST, ID_HIGHEST);
    rows_for_each (domain, json_object_get(check->settings, "domains"))
        if (id >= row_number(domain, "first_id") && id <= row_number(domain, "last_id"))
            return refuse(check->refusal, field,
                          "\"%s\" cannot have %s %ld: domain %s has the ids from %ld to %ld",
                          row_text(check->row, "name"), field, id, row_text(domain, "name"),
                          row_number(domain, "first_id"), row_number(domain, "last_id"));
    if (other)
        return refuse(check->refusal, field, "%s %ld belongs to \"%s\"", field, id, row_text(other, "name"));
    return true;
}

static bool check_group(const struct check *check)
{
    return check_plain_name(check, "group", "name", PLAIN_NAME_MAX) && check_id(check, "gid");
}

static bool check_user(const struct check *check)
{
    const char *hash = row_text(check->row, "nt_hash");

    if (strlen(hash) != 32 || hash[strspn(hash, "0123456789ABCDEF")])
        return refuse(check->refusal, "nt_hash", "a password's NT hash is 32 upper-case hexadecimal digits");
    return check_plain_name(check, "user", "name", PLAIN_NAME_MAX) && check_id(check, "uid") &&
           check_length(check, "groups", "groups", MEMBERSHIP_MAX) &&
           check_all_listed(check, "groups", "groups", "group");
}

static bool check_domain(const struct check *check)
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

static bool check_account(const struct check *check)
{
    return check_plain_name(check, "account", "name", PLAIN_NAME_MAX);
}

static bool check_token(const struct check *check)
{
    return check_plain_name(check, "token", "name", PLAIN_NAME_MAX);
}

static bool check_form(const struct check *check, const char *field, const char *text, const char *pattern,
                       const char *form)
{
    regex_t compiled;

    if (regcomp(&compiled, pattern, REG_EXTENDED | REG_NOSUB))
        abort();

    bool fits = strlen(text) <= SETTING_MAX && regexec(&compiled, text, 0, NULL, 0) == 0;

    regfree(&compiled);
    return fits || refuse(check->refusal, field, "%s must be %s", field, form);
}

static bool check_field(const struct check *check, const char *field, const char *pattern, const char *form)
{
    return check_form(check, field, row_text(check->row, field), pattern, form);
}

static bool check_mail(const struct check *check)
{
    const json_t *recipients = json_object_get(check->row, "mail");

    if (json_array_size(recipients) > RECIPIENTS_MAX)
        return refuse(check->refusal, "mail", "an alert is mailed to at most %d addresses", RECIPIENTS_MAX);
    rows_for_each (recipient, recipients)
        if (!check_form(check, "mail", json_string_value(recipient), "^" MAIL_PATTERN "$",
                        "addresses such as ann@example.org"))
            return false;
    return check_field(check, "server", "^(smtps?://)?" HOST_PATTERN "$",
                       "a mail server, as HOST, HOST:PORT or smtps://HOST") &&
           check_field(check, "sender", "^(" MAIL_PATTERN ")?$", "an address such as nas@example.org") &&
           check_field(check, "user", LINE_PATTERN, "one line, with no blank at either end") &&
           check_field(check, "password", LINE_PATTERN, "one line, with no blank at either end");
}

static bool check_alert(const struct check *check)
{
    bool has_webhook = *row_text(check->row, "webhook");
    const char *ca = row_text(check->row, "ca");

    if (strlen(ca) > CA_BYTES_MAX || ca[strspn(ca, LETTERS_AND_DIGITS "+/=")])
        return refuse(check->refusal, "ca",
                      "a CA's certificates take at most 48 KiB, and are kept in base64");
    if (!check_plain_name(check, "alert", "name", PLAIN_NAME_MAX) ||
        !check_field(check, "level", "^(|good|warning|bad)$", "good, warning or bad"))
        return false;
    if (has_webhook == (json_array_size(json_object_get(check->row, "mail")) > 0))
        return refuse(check->refusal, "mail", "an alert goes either to addresses by mail, or to a webhook");
    return has_webhook ? check_field(check, "webhook", "^https?://[!-~]+$", "an http or https address")
                       : check_mail(check);
}

static bool check_range(const struct check *check, const char *field, int64_t lowest, int64_t highest,
                        const char *range)
{
    int64_t value = row_number(check->row, field);

    return (value >= lowest && value <= highest) ||
           refuse(check->refusal, field, "%s must be %s", field, range);
}

static bool check_schedule(const struct check *check)
{
    const char *share = row_text(check->row, "share");

    return check_plain_name(check, "schedule", "name", PLAIN_NAME_MAX) &&
           (!*share || check_listed(check, "share", "shares", "share", share)) &&
           check_range(check, "every", 1, YEAR_SECONDS, "from a second to a year") &&
           check_range(check, "offset", 0, row_number(check->row, "every") - 1, "shorter than the period") &&
           check_range(check, "keep", 1, KEEP_MAX, "from 1 to 1000");
}

static bool check_tier_policy(const struct check *check)
{
    return check_listed(check, "share", "shares", "share", row_text(check->row, "share")) &&
           check_range(check, "every", 1, YEAR_SECONDS, "from a second to a year") &&
           check_range(check, "above", 0, 99, "a percentage from 0 to 99");
}

static const struct rule {
    const char *table;
    bool (*check)(const struct check *check);
    size_t most; /* rows; 0 for any number */
    const char *noun;
} rules[] = {
    {"cluster", check_cluster, 0, NULL},
    {"addresses", check_service_address, ADDRESS_MAX, "service addresses"},
    {"heads", check_head, HEAD_MAX, "heads"},
    {"filesystems", check_filesystem, FILESYSTEMS_MAX, "filesystems"},
    {"shares", check_share, SHARE_MAX, "shares"},
    {"groups", check_group, GROUP_MAX, "groups"},
    {"users", check_user, USER_MAX, "users"},
    {"accounts", check_account, 0, NULL},
    {"tokens", check_token, 0, NULL},
    {"alerts", check_alert, ALERT_MAX, "alerts"},
    {"schedules", check_schedule, SHARE_MAX, "schedules"},
    {"tier_policies", check_tier_policy, SHARE_MAX, "tiering policies"},
    {"domains", check_domain, 1, "domain"},
};

static const struct rule *rule_of(const char *table)
{
    for (size_t i = 0; i < COUNT_OF(rules); i++)
        if (strcmp(rules[i].table, table) == 0)
            return &rules[i];
    return NULL;
}

static bool check_count(const struct rule *rule, size_t count, struct refusal *refusal)
{
    return !rule || !rule->most || count <= rule->most ||
           refuse(refusal, NULL, "a cluster has at most %zu %s", rule->most, rule->noun);
}

bool rules_check_count(const char *table, size_t count, struct refusal *refusal)
{
    return check_count(rule_of(table), count, refusal);
}

bool rules_check_row(const json_t *settings, const char *table, const json_t *row, struct refusal *refusal)
{
    const struct rule *rule = rule_of(table);
    const json_t *rows = json_object_get(settings, table);
    struct check check = {NULL, settings, table, row, json_object(), refusal};
    size_t place = 0;

    while (place < json_array_size(rows) && json_array_get(rows, place) != row)
        place++;

    bool ok = !rule || (rule->check(&check) && check_count(rule, place + 1, refusal));

    json_decref(check.indexes);
    return ok;
}

bool rules_check_change(const json_t *before, const json_t *settings, const json_t **culprit,
                        struct refusal *refusal)
{
    struct check check = {
        .before = before, .settings = settings, .indexes = json_object(), .refusal = refusal};
    bool ok = true;

    for (const struct rule *rule = rules; ok && rule < rules + COUNT_OF(rules); rule++) {
        const json_t *table = json_object_get(settings, rule->table);
        size_t count = json_is_object(table) ? 1 : json_array_size(table);

        check.table = rule->table;
        for (size_t i = 0; ok && i < count; i++) {
            check.row = json_is_object(table) ? table : json_array_get(table, i);
            ok = rule->check(&check) && check_count(rule, i + 1, refusal);
        }
    }
    if (culprit)
        *culprit = check.row;
    json_decref(check.indexes);
    return ok;
}

bool rules_check(const json_t *settings, const json_t **culprit, struct refusal *refusal)
{
    return rules_check_change(NULL, settings, culprit, refusal);
}
