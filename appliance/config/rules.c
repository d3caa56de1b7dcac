#include "appliance/config/rules.h"

#include <string.h>

#include "appliance/config/alert_rules.h"
#include "appliance/config/client_rules.h"
#include "appliance/config/cluster_rules.h"
#include "appliance/config/domain_rules.h"
#include "appliance/config/peer_rules.h"
#include "appliance/config/people_rules.h"
#include "appliance/config/policy_rules.h"
#include "appliance/config/share_rules.h"
#include "appliance/config/user_rules.h"
#include "base/ids.h"
#include "base/macros.h"

enum { EXPORT_RULES_MAX = 10000, BLOCKS_MAX = 1024, PEERS_MAX = 64, REPLICAS_MAX = 256 };
enum { ALERT_MAX = 16, FILESYSTEMS_MAX = 64 /* lernasd would refuse a configuration with more */ };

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
    {"syslogs", check_syslog, ALERT_MAX, "syslog servers"},
    {"schedules", check_schedule, SHARE_MAX, "schedules"},
    {"tier_policies", check_tier_policy, SHARE_MAX, "tiering policies"},
    {"domains", check_domain, 1, "domain"},
    {"cluster", check_password_policy, 0, NULL},
    {"export_rules", check_export_rule, EXPORT_RULES_MAX, "export rules"},
    {"blocked_clients", check_block, BLOCKS_MAX, "blocked clients"},
    {"peers", check_peer, PEERS_MAX, "peers"},
    {"replicas", check_replica, REPLICAS_MAX, "replicas"},
    /* Once the users and groups are known to be right. */
    {"cluster", check_cluster_people, 0, NULL},
    {"shares", check_share_people, 0, NULL},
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
           refuse_as(REFUSAL_LIMIT, refusal, NULL, "a cluster has at most %zu %s", rule->most, rule->noun);
}

/* A rule gives a code only where the fault is not simply a bad value. */
static bool obeys(const struct rule *rule, const struct check *check, size_t count)
{
    if (rule->check(check))
        return check_count(rule, count, check->refusal);
    if (check->refusal->code == REFUSAL_REFUSED)
        check->refusal->code = REFUSAL_INVALID;
    return false;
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

    bool ok = !rule || obeys(rule, &check, place + 1);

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
            ok = obeys(rule, &check, i + 1);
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
