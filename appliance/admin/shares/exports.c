/* Operations on NFS export rules. config/admission.h says what a rule means. */
#include "appliance/admin/shares/exports.h"

#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/changes/differences.h"
#include "appliance/config/admission.h"
#include "appliance/config/networks.h"
#include "appliance/config/rules.h"

/* A host's name may be given in any case. */
#define THIS_RULE " WHERE share = :share AND clients = :client COLLATE NOCASE"

#define SET_OPTIONS                                                                                        \
    "UPDATE export_rules SET deny = coalesce(:deny, deny), read_only = coalesce(:read_only, read_only),"   \
    "  root_squash = coalesce(:root_squash, root_squash), all_squash = coalesce(:all_squash, all_squash)," \
    "  anonymous_uid = coalesce(:anonymous_uid, anonymous_uid), security = coalesce(:security, security)," \
    "  anonymous_gid = coalesce(:anonymous_gid, anonymous_gid)" THIS_RULE

static json_t *usual_spelling(const char *clients)
{
    if (strcmp(clients, "0.0.0.0/0") == 0)
        return json_string(EVERY_CLIENT);
    return network_prefix(clients) == 32 ? json_stringn(clients, strcspn(clients, "/"))
                                         : json_string(clients);
}

/* Runs `edit` with each of the clients as the argument "client". */
static bool edit_each(struct call *call, bool (*edit)(struct call *call))
{
    const json_t *share = call_find(call, "shares", "share", "share");
    const json_t *list = json_object_get(call->arguments, "clients");

    if (!share)
        return false;
    if (row_flag(share, "deleting"))
        return call_refuse_as(call, REFUSAL_BUSY, "share", "share \"%s\" is being deleted",
                              row_text(share, "name"));
    if (!json_array_size(list) || json_array_size(list) > EXPORT_RULES_OF_SHARE_MAX)
        return call_refuse_as(call, REFUSAL_INVALID, "clients",
                              "name 1 to %d hosts or networks, or * for everyone", EXPORT_RULES_OF_SHARE_MAX);
    rows_for_each (clients, list) {
        json_object_set_new(call->arguments, "client", usual_spelling(json_string_value(clients)));
        if (!edit(call))
            return false;
    }
    return true;
}

static bool rule_exists(struct call *call)
{
    return config_row(call->config, "SELECT name FROM export_rules" THIS_RULE, call->arguments);
}

static bool need_rule(struct call *call)
{
    return rule_exists(call) ||
           call_refuse_as(call, REFUSAL_NOT_FOUND, "clients",
                          "share \"%s\" has no rule for \"%.255s\"; \"lernas export list\" lists them",
                          call_text(call, "share"), call_text(call, "client"));
}

static bool add_rule(struct call *call)
{
    if (rule_exists(call))
        json_object_set_new(call->arguments, "replaces", json_true());
    return call_run(call, "DELETE FROM export_rules" THIS_RULE ";"
                          "INSERT INTO export_rules (name) VALUES (:share || ':' || :client);" SET_OPTIONS);
}

static bool set_rule(struct call *call)
{
    return need_rule(call) && call_run(call, SET_OPTIONS);
}

static bool remove_rule(struct call *call)
{
    return need_rule(call) && call_run(call, "DELETE FROM export_rules" THIS_RULE);
}

static bool add_rules(struct call *call)
{
    return edit_each(call, add_rule);
}

static bool set_rules(struct call *call)
{
    return edit_each(call, set_rule);
}

static bool remove_rules(struct call *call)
{
    return edit_each(call, remove_rule);
}

static bool preview_edit(struct call *call, bool (*edit)(struct call *call))
{
    if (!call_dry_run(call, edit))
        return false;
    differences_list(call);
    return true;
}

/* What might surprise someone who is used to /etc/exports. */
static const char *remark_on(struct call *call)
{
    const json_t *share = rows_find(call_table(call, "shares"), "name", call_text(call, "share"));

    if (!row_flag(share, "nfs"))
        return "; the share is not served over NFS at present";
    if (row_flag(share, "read_only"))
        return "; the share is read-only, whatever a rule says";
    if (json_array_size(json_object_get(share, "networks")) ||
        config_row(call->config, "SELECT name FROM export_rules WHERE share = :share AND clients = '*'",
                   call->arguments))
        return "";
    return "; clients without a rule still get in, unless you add one for * with --deny yes";
}

bool handle_export_add(struct call *call)
{
    return call_change(call, add_rules) && call_mind_older_heads(call) &&
           call_say(call, "the rule is in force in share \"%s\"%s%s", call_text(call, "share"),
                    call_has(call, "replaces") ? ", in place of the earlier one" : "", remark_on(call));
}

bool preview_export_add(struct call *call)
{
    return preview_edit(call, add_rules);
}

bool handle_export_set(struct call *call)
{
    return call_change(call, set_rules) && call_mind_older_heads(call) &&
           call_say(call, "the rule is changed%s", remark_on(call));
}

bool preview_export_set(struct call *call)
{
    return preview_edit(call, set_rules);
}

bool handle_export_remove(struct call *call)
{
    return call_change(call, remove_rules) && call_say(call, "the rule is removed");
}

bool preview_export_remove(struct call *call)
{
    return preview_edit(call, remove_rules);
}

static const char *access_of(const json_t *terms)
{
    if (row_flag(terms, "deny"))
        return "none";
    return row_flag(terms, "read_only") ? "read-only" : "read-write";
}

static const char *squash_of(const json_t *terms)
{
    if (row_flag(terms, "all_squash"))
        return "all";
    return row_flag(terms, "root_squash") ? "root" : "none";
}

/* The rule as it was given, and what comes of it. */
static json_t *listed(json_t *rule, const json_t *terms, const json_t *hosts)
{
    json_t *row = json_copy(rule);

    json_object_del(row, "name");
    json_object_set_new(row, "access", json_string(access_of(terms)));
    json_object_set_new(row, "squash", json_string(squash_of(terms)));
    json_object_set(row, "addresses",
                    json_object_get(json_object_get(hosts, row_text(rule, "clients")), "addresses"));
    return row;
}

bool handle_export_list(struct call *call)
{
    if (call_has(call, "share") && !call_find(call, "shares", "share", "share"))
        return false;

    json_t *shares = config_keep(call->config, admission_of_shares(call->settings));
    json_t *rules = config_keep(call->config, rows_index(call_table(call, "export_rules"), "name"));
    json_t *hosts = config_keep(call->config, rows_index(call_table(call, "host_names"), "name"));
    json_t *rows = json_array();

    rows_for_each (share, shares) {
        if (call_has(call, "share") && !row_is(share, "name", call_text(call, "share")))
            continue;
        rows_for_each (terms, json_object_get(share, "nfs_terms"))
            if (json_object_get(terms, "clients"))
                json_array_append_new(rows,
                                      listed(json_object_get(rules, row_text(terms, "name")), terms, hosts));
    }
    return call_answer(call, rows);
}
