#include "appliance/config/admission.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/networks.h"
#include "appliance/config/rules.h"
#include "base/memory.h"

/* Stands for a name without addresses, since an empty list would admit everyone. */
#define NO_CLIENT "127.0.0.1"

static json_t *resolved(const json_t *networks, const json_t *hosts)
{
    json_t *list = json_array();

    rows_for_each (network, networks) {
        const char *text = json_string_value(network);

        if (network_is_name(text))
            json_array_extend(list, json_object_get(json_object_get(hosts, text), "addresses"));
        else
            json_array_append(list, network);
    }
    if (json_array_size(networks) && !json_array_size(list))
        json_array_append_new(list, json_string(NO_CLIENT));
    return list;
}

/* An address comes before a name that has it, and a name before any network. */
static unsigned narrowness(const char *clients)
{
    return network_is_name(clients) ? 2 * 32 - 1 : 2 * network_prefix(clients);
}

static int compare_rules(const void *first, const void *second)
{
    const char *one = row_text(*(json_t *const *)first, "clients");
    const char *other = row_text(*(json_t *const *)second, "clients");

    if (narrowness(one) != narrowness(other))
        return narrowness(one) > narrowness(other) ? -1 : 1;
    return strverscmp(one, other);
}

static json_t *terms_of_rule(json_t *rule, const json_t *share, const json_t *hosts)
{
    json_t *terms = json_copy(rule);
    json_t *networks = json_array();

    if (!row_is(rule, "clients", EVERY_CLIENT))
        json_array_append(networks, json_object_get(rule, "clients"));
    json_object_set_new(terms, "admitted", resolved(networks, hosts));
    if (row_flag(share, "read_only"))
        json_object_set_new(terms, "read_only", json_true()); /* ADMIT2 */
    if (!json_array_size(json_object_get(rule, "security")))
        json_object_set(terms, "security", json_object_get(share, "nfs_security"));
    json_decref(networks);
    return terms;
}

static json_t *terms_of_share(const json_t *share)
{
    return json_pack("{s:O, s:b, s:b, s:b, s:b, s:i, s:i, s:O}", "admitted",
                     json_object_get(share, "admitted"), "deny", false, "read_only",
                     row_flag(share, "read_only"), "root_squash", row_flag(share, "root_squash"),
                     "all_squash", false, "anonymous_uid", ID_NOBODY, "anonymous_gid", ID_NOBODY, "security",
                     json_object_get(share, "nfs_security"));
}

static void add_rules(const json_t *shares, const json_t *rules, const json_t *hosts)
{
    json_t *by_name = rows_index(shares, "name");
    json_t **sorted = memory_new((json_array_size(rules) + 1) * sizeof(json_t *));

    rows_for_each (rule, rules)
        sorted[rule_index] = rule;
    qsort(sorted, json_array_size(rules), sizeof(json_t *), compare_rules);
    for (json_t **rule = sorted; *rule; rule++) {
        const json_t *share = json_object_get(by_name, row_text(*rule, "share"));

        json_array_append_new(json_object_get(share, "nfs_terms"), terms_of_rule(*rule, share, hosts));
    }
    free(sorted);
    json_decref(by_name);
}

/* Nobody gets past a rule for every client, and one that denies says no more than having no terms does. */
static void mark_needless(const json_t *all_terms)
{
    bool reached = true;

    rows_for_each (terms, all_terms) {
        bool holds_all = row_is(terms, "clients", EVERY_CLIENT);

        json_object_set_new(terms, "needless",
                            json_boolean(!reached || (holds_all && row_flag(terms, "deny"))));
        reached &= !holds_all;
    }
}

json_t *admission_of_shares(const json_t *settings)
{
    json_t *hosts = rows_index(json_object_get(settings, "host_names"), "name");
    json_t *shares = rows_map(json_object_get(settings, "shares"), json_copy);

    rows_for_each (share, shares) {
        json_object_set_new(share, "admitted", resolved(json_object_get(share, "networks"), hosts));
        json_object_set_new(share, "nfs_terms", json_array());
    }
    add_rules(shares, json_object_get(settings, "export_rules"), hosts);
    rows_for_each (share, shares) {
        json_array_append_new(json_object_get(share, "nfs_terms"), terms_of_share(share));
        mark_needless(json_object_get(share, "nfs_terms"));
    }
    json_decref(hosts);
    return shares;
}

const json_t *admission_terms(const json_t *share, const json_t *networks)
{
    rows_for_each (terms, json_object_get(share, "nfs_terms"))
        if (networks_cover(json_object_get(terms, "admitted"), networks))
            return row_flag(share, "nfs") && !row_flag(terms, "deny") ? terms : NULL;
    return NULL;
}

static void add_if_name(json_t *names, const char *text)
{
    if (network_is_name(text))
        json_object_set_new(names, text, json_true());
}

json_t *admission_host_names(const json_t *settings)
{
    json_t *names = json_object();

    rows_for_each (network, json_object_get(json_object_get(settings, "cluster"), "share_networks"))
        add_if_name(names, json_string_value(network));
    rows_for_each (share, json_object_get(settings, "shares"))
        rows_for_each (network, json_object_get(share, "networks"))
            add_if_name(names, json_string_value(network));
    rows_for_each (rule, json_object_get(settings, "export_rules"))
        add_if_name(names, row_text(rule, "clients"));
    return names;
}
