#include "appliance/config/rules.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <regex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <utf8proc.h>

#include "appliance/config/words.h"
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
    NAME_BYTES_MAX = 255,
    ID_LOWEST = 1000,
    ID_NOBODY = 65534,
    ID_HIGHEST = 2147483147, /* Samba makes a 32-bit RID of 2 * id + 1001 */
};

struct check {
    const json_t *settings;
    const json_t *table;
    const json_t *row;
    struct refusal *refusal;
};

static size_t count_characters(const char *text)
{
    size_t count = 0;

    for (; *text; text++)
        count += (*text & 0xc0) != 0x80;
    return count;
}

static bool has_control(const char *text)
{
    for (const uint8_t *byte = (const uint8_t *)text; *byte; byte++)
        if (*byte < 0x20 || *byte == 0x7f || (byte[0] == 0xc2 && byte[1] < 0xa0))
            return true;
    return false;
}

/* The next character as Samba compares section names: without case, and without blanks. */
static int32_t next_folded(const char **text)
{
    utf8proc_int32_t character = 0;

    *text += strspn(*text, " ");
    if (**text)
        *text += MAX(utf8proc_iterate((const uint8_t *)*text, -1, &character), 1);
    return utf8proc_toupper(utf8proc_tolower(character));
}

static bool same_folded(const char *a, const char *b)
{
    for (int32_t character; (character = next_folded(&a)) == next_folded(&b);)
        if (!character)
            return true;
    return false;
}

/* An earlier row whose `field` has the same value, in any case. */
static const json_t *rival(const struct check *check, const char *field)
{
    const json_t *value = json_object_get(check->row, field);

    for (size_t i = 0; value && i < json_array_size(check->table); i++) {
        const json_t *other = json_array_get(check->table, i);

        if (other == check->row)
            break;
        if (json_is_string(value) ? same_folded(json_string_value(value), row_text(other, field))
                                  : json_equal(value, json_object_get(other, field)))
            return other;
    }
    return NULL;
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

static bool check_count(const struct check *check, const char *kinds, size_t most)
{
    if (json_array_size(check->table) < most)
        return true;
    for (size_t i = 0; i < most; i++)
        if (json_array_get(check->table, i) == check->row)
            return true;
    return refuse(check->refusal, NULL, "a cluster has at most %zu %s", most, kinds);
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

static bool is_network(const char *text)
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
    return prefix == 32 || ntohl(address.s_addr) << prefix == 0;
}

static bool check_networks(const struct check *check, const char *column, const char *field)
{
    const json_t *networks = json_object_get(check->row, column);

    if (json_array_size(networks) > NETWORK_MAX)
        return refuse(check->refusal, field, "a share admits at most %d networks", NETWORK_MAX);
    rows_for_each (network, networks)
        if (!is_network(json_string_value(network)))
            return refuse(
                check->refusal, field,
                "\"%.80s\" is not a host such as 192.0.2.7 or a network such as 192.0.2.0/24; to admit "
                "everyone, name none",
                json_string_value(network));
    return true;
}

static bool check_listed(const struct check *check, const char *field, const char *table, const char *kind,
                         const char *name)
{
    return rows_find(json_object_get(check->settings, table), "name", name) ||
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

enum { PATIENCE_SECONDS_MAX = 10 };

static bool check_cluster(const struct check *check)
{
    const char *mode = row_text(check->row, "share_mode");
    uint64_t cache_size = (uint64_t)row_number(check->row, "cache_size");

    if (cache_size && cache_size < 64 * MIB)
        return refuse(check->refusal, "cache-size",
                      "the cache needs at least 64M; 0 takes a quarter of memory");
    if (row_number(check->row, "patience") > PATIENCE_SECONDS_MAX)
        return refuse(check->refusal, "patience", "patience is at most %d seconds", PATIENCE_SECONDS_MAX);
    if (strlen(mode) < 3 || strlen(mode) > 4 || mode[strspn(mode, "01234567")])
        return refuse(check->refusal, "share-mode", "\"%.80s\" is not a mode such as 0775", mode);
    rows_for_each (pattern, json_object_get(check->row, "disk_patterns"))
        if (*json_string_value(pattern) != '/' || strchr(json_string_value(pattern), ',') ||
            has_control(json_string_value(pattern)))
            return refuse(check->refusal, "disk-patterns", "\"%s\" is not an absolute path without commas",
                          json_string_value(pattern));
    return check_plain_name(check, "cluster", "name", NETBIOS_NAME_MAX) &&
           check_networks(check, "share_networks", "share-networks");
}

static bool check_head(const struct check *check)
{
    const char *address = row_text(check->row, "address");

    if (rows_find(json_object_get(check->settings, "addresses"), "address", address))
        return refuse(check->refusal, "address", "%s is a service address; a head needs one of its own",
                      address);
    return check_count(check, "heads", HEAD_MAX) && check_plain_name(check, "head", "name", PLAIN_NAME_MAX) &&
           check_address(check);
}

static bool check_service_address(const struct check *check)
{
    const char *address = row_text(check->row, "address");
    const char *home = row_text(check->row, "home");
    const json_t *head = rows_find(json_object_get(check->settings, "heads"), "address", address);

    if (head)
        return refuse(check->refusal, "address", "%s is the fixed address of %s; pick an unused one", address,
                      row_text(head, "name"));
    return check_count(check, "service addresses", ADDRESS_MAX) && check_address(check) &&
           (!*home || check_listed(check, "home", "heads", "head", home));
}

static bool check_filesystem(const struct check *check)
{
    const char *id = row_text(check->row, "id");

    if (json_object_get(check->row, "id") && (strlen(id) != 16 || id[strspn(id, "0123456789abcdef")]))
        return refuse(check->refusal, "id", "a filesystem's id is 16 hexadecimal digits, not \"%.80s\"", id);
    return check_count(check, "filesystems", FILESYSTEMS_MAX) &&
           check_plain_name(check, "volume", "volume", PLAIN_NAME_MAX) &&
           check_plain_name(check, "filesystem", "name", PLAIN_NAME_MAX) &&
           check_all_listed(check, "preferred_heads", "heads", "head");
}

static const char *share_name_fault(const char *name)
{
    static const char *const reserved[] = {"global", "globals", "homes", "printers", "print$",
                                           "ipc$",   "admin$",  ".",     ".."};

    if (!*name)
        return "a share needs a name";
    if (count_characters(name) > SHARE_NAME_MAX || strlen(name) > NAME_BYTES_MAX)
        return "the name is too long: the most is 80 characters, in 255 bytes";
    if (has_control(name))
        return "a name cannot hold a control character";
    if (strpbrk(name, "/\\"))
        return "a name cannot hold a slash or a backslash";
    if (strpbrk(name, "\"[]%;:,=+*?<>|"))
        return "SMB allows none of \" [ ] % ; : , = + * ? < > | in a name";
    if (*name == ' ' || name[strlen(name) - 1] == ' ' || strstr(name, "  "))
        return "a name cannot start or end with a space, or hold two in a row";
    for (size_t i = 0; i < COUNT_OF(reserved); i++)
        if (same_folded(name, reserved[i]))
            return "the name is reserved; pick another";
    return NULL;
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
    if (has_control(comment) || strpbrk(comment, "%\\") || count_characters(comment) > COMMENT_MAX)
        return refuse(check->refusal, "comment",
                      "share \"%s\": a comment is one line of at most %d characters, without %% or \\", name,
                      COMMENT_MAX);
    if (row_number(check->row, "export_id") > EXPORT_ID_MAX)
        return refuse(check->refusal, NULL, "this cluster has used up its %d NFS export ids", EXPORT_ID_MAX);
    return check_unique(check, "share", "name") && check_count(check, "shares", SHARE_MAX) &&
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
    return check_count(check, "domain", 1);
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

    if (!check_plain_name(check, "alert", "name", PLAIN_NAME_MAX) ||
        !check_count(check, "alerts", ALERT_MAX) ||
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
           check_count(check, "schedules", SHARE_MAX) &&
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

static const struct {
    const char *table;
    bool (*check)(const struct check *check);
} rules[] = {
    {"cluster", check_cluster},    {"addresses", check_service_address},
    {"heads", check_head},         {"filesystems", check_filesystem},
    {"shares", check_share},       {"groups", check_group},
    {"users", check_user},         {"accounts", check_account},
    {"tokens", check_token},       {"alerts", check_alert},
    {"schedules", check_schedule}, {"tier_policies", check_tier_policy},
    {"domains", check_domain},
};

bool rules_check_row(const json_t *settings, const char *table, const json_t *row, struct refusal *refusal)
{
    struct check check = {settings, json_object_get(settings, table), row, refusal};

    for (size_t i = 0; i < COUNT_OF(rules); i++)
        if (strcmp(rules[i].table, table) == 0)
            return rules[i].check(&check);
    return true;
}

bool rules_check(const json_t *settings, const json_t **culprit, struct refusal *refusal)
{
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        const json_t *table = json_object_get(settings, rules[i].table);
        size_t count = json_is_object(table) ? 1 : json_array_size(table);

        for (size_t j = 0; j < count; j++) {
            const json_t *row = json_is_object(table) ? table : json_array_get(table, j);

            if (culprit)
                *culprit = row;
            if (!rules_check_row(settings, rules[i].table, row, refusal))
                return false;
        }
    }
    return true;
}
