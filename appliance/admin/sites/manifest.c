#include "appliance/admin/sites/manifest.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/configuration/tree_export.h"
#include "appliance/admin/configuration/tree_import.h"
#include "appliance/admin/data_services/quotas.h"
#include "appliance/admin/sites/manifest_people.h"
#include "appliance/config/samba.h"
#include "appliance/config/text.h"
#include "appliance/config/tree_settings.h"
#include "base/macros.h"

/* Not where it is kept, nor where its audit goes, nor its upkeep. */
static const char *const SETTINGS[] = {"comment",         "nfs",           "smb",
                                       "networks",        "read_only",     "root_squash",
                                       "nfs_security",    "smb_signing",   "smb_encryption",
                                       "sync_on_write",   "sync_on_close", "time_machine",
                                       "guest",           "restricted",    "readers",
                                       "writers",         "owner",         "hide_unreadable",
                                       "drop_folder",     "homes",         "continuous_availability",
                                       "nfs_delegations", "audit",         "ransomware_guard"};

static const char *const KEPT_PARTS[] = {"settings", "rules", "quotas", "undelete_seconds"};

static bool is_of_directory(const json_t *quota)
{
    return row_is(quota, "kind", "directory") || row_is(quota, "kind", "each-subdirectory");
}

/* ---- At the source ---- */

static json_t *limited_ones(json_t *quotas)
{
    json_t *limited = json_array();
    const char *heading;
    json_t *quota;

    json_object_foreach (quotas, heading, quota) {
        json_t *row = quota_own_limits(quota);

        if (json_object_size(row)) {
            json_object_update_new(row, json_pack("{s:s, s:s, s:I}", "kind", row_text(quota, "kind"),
                                                  "subject", row_text(quota, "subject"), "id",
                                                  (json_int_t)row_number(quota, "id")));
            json_array_append(limited, row);
        }
        json_decref(row);
    }
    return limited;
}

/* A replica passes on what it will be once it is promoted. */
static void add_postponed(json_t *manifest, const json_t *kept)
{
    json_t *read_only = json_object_get(json_object_get(kept, "settings"), "read_only");
    json_t *quotas = json_object_get(manifest, "quotas");

    if (read_only)
        json_object_set(json_object_get(manifest, "settings"), "read_only", read_only);
    rows_for_each (quota, json_object_get(kept, "quotas"))
        if (is_of_directory(quota) && row_is(manifest, "state", "following"))
            json_array_append(quotas, quota);
}

json_t *manifest_of(struct call *call, const json_t *share)
{
    const char *name = row_text(share, "name");
    const json_t *tree = call_show_share(call, share);
    const json_t *survey =
        tree ? call_request(call, row_text(share, "filesystem"),
                            json_pack("{s:s, s:s, s:s}", "do", "replica-show", "share", name, "prefix", "/"))
             : NULL;
    json_t *quotas = survey ? tree_export_quotas(call, share, name) : NULL;

    if (!quotas)
        return NULL;

    json_t *settings = json_object();
    json_t *rules = config_rows(
        call->config,
        "SELECT clients, deny, read_only, root_squash, all_squash, anonymous_uid, anonymous_gid, security"
        "  FROM export_rules WHERE share = :name ORDER BY clients",
        share);
    json_t *manifest = config_keep(
        call->config, json_pack("{s:s, s:o, s:O, s:o, s:I}", "state", row_text(survey, "state"), "settings",
                                settings, "rules", rules, "quotas", limited_ones(quotas), "undelete_seconds",
                                (json_int_t)row_number(tree, "undelete_seconds")));

    for (size_t i = 0; i < COUNT_OF(SETTINGS); i++)
        json_object_set(settings, SETTINGS[i], json_object_get(share, SETTINGS[i]));
    add_postponed(manifest,
                  json_object_get(rows_find(call_table(call, "replicas"), "share", name), "manifest"));
    manifest_add_people(call, share, quotas, manifest);
    return manifest;
}

/* ---- At the target ---- */

static bool is_list_of_texts(const json_t *value)
{
    rows_for_each (item, value)
        if (!json_is_string(item))
            return false;
    return json_is_array(value);
}

/* Each field of the model is in the row, with a value of its kind. */
static bool has_shape(const json_t *row, json_t *model)
{
    const char *field;
    json_t *example;

    json_object_foreach (model, field, example) {
        const json_t *value = json_object_get(row, field);

        if (!value || (json_is_array(example) && !is_list_of_texts(value)) ||
            (json_is_boolean(example) ? !json_is_boolean(value) : json_typeof(value) != json_typeof(example)))
            return false;
    }
    return true;
}

bool manifest_check(struct call *call, const json_t *manifest)
{
    json_t *models = config_keep(
        call->config,
        json_loads(
            "{\"rules\": {\"clients\": \"\", \"deny\": true, \"read_only\": true, \"root_squash\": true, "
            "\"all_squash\": true,"
            "             \"anonymous_uid\": 0, \"anonymous_gid\": 0, \"security\": []},"
            " \"quotas\": {\"kind\": \"\", \"subject\": \"\", \"id\": 0},"
            " \"users\": {\"name\": \"\", \"uid\": 0, \"groups\": [], \"nt_hash\": \"\", \"disabled\": true},"
            " \"groups\": {\"name\": \"\", \"gid\": 0}}",
            0, NULL));
    bool good = json_is_object(json_object_get(manifest, "settings"));
    const char *part;
    json_t *model;

    json_object_foreach (models, part, model) {
        good = good && json_is_array(json_object_get(manifest, part));
        rows_for_each (row, json_object_get(manifest, part))
            good = good && has_shape(row, model);
    }
    return good || call_refuse_as(call, REFUSAL_FAILED, NULL,
                                  "the peer has described its share in a way that makes no sense");
}

static json_t *digest_of_people(const json_t *manifest)
{
    json_t *people =
        json_pack("[O, O]", json_object_get(manifest, "users"), json_object_get(manifest, "groups"));
    char *text = json_dumps(people, JSON_COMPACT);
    uint8_t hash[crypto_generichash_BYTES_MIN];
    char digits[2 * sizeof hash + 1];

    crypto_generichash(hash, sizeof hash, (const uint8_t *)text, strlen(text), NULL, 0);
    free(text);
    json_decref(people);
    return json_string(sodium_bin2hex(digits, sizeof digits, hash, sizeof hash));
}

json_t *manifest_to_keep(const json_t *manifest)
{
    json_t *kept = json_pack("{s:o}", "people", digest_of_people(manifest));

    for (size_t i = 0; i < COUNT_OF(KEPT_PARTS); i++)
        json_object_set(kept, KEPT_PARTS[i], json_object_get(manifest, KEPT_PARTS[i]));
    return kept;
}

bool manifest_is_followed(struct call *call, const json_t *replica, const json_t *manifest)
{
    return json_equal(config_keep(call->config, manifest_to_keep(manifest)),
                      json_object_get(replica, "manifest"));
}

/* It stays read-only, and goes without what this cluster's servers cannot do. */
static bool can_follow(const char *setting)
{
    return strcmp(setting, "read_only") != 0 &&
           (strcmp(setting, "continuous_availability") != 0 || samba_has_persistent_handles()) &&
           (strcmp(setting, "nfs_delegations") != 0 || DEBIAN != 12);
}

/* MANIFEST1 */
static bool follow_settings(struct call *call, const json_t *old, const json_t *new)
{
    const json_t *share =
        config_row(call->config, "SELECT * FROM shares WHERE name = :share", call->arguments);
    bool ok = true;

    for (const char *const *setting = SETTINGS; ok && setting < SETTINGS + COUNT_OF(SETTINGS); setting++) {
        json_t *value = json_object_get(new, *setting);

        if (!value || json_equal(value, json_object_get(old, *setting)))
            continue;
        if (!has_shape(new, config_keep(call->config,
                                        json_pack("{s:O}", *setting, json_object_get(share, *setting)))))
            return call_refuse_as(call, REFUSAL_FAILED, NULL,
                                  "the peer has given \"%s\" a value that makes no sense", *setting);

        char *sql = text_format("UPDATE shares SET %s = :value WHERE name = :share", *setting);

        json_object_set(call->arguments, "value", value);
        ok = !can_follow(*setting) || call_run(call, sql);
        free(sql);
    }
    return ok;
}

static bool follow_rules(struct call *call, json_t *rules)
{
    json_object_set(call->arguments, "rules", rules);
    return call_run(call, "DELETE FROM export_rules WHERE share = :share;"
                          "INSERT INTO export_rules SELECT :share || ':' || (value ->> 'clients'), value ->> "
                          "'deny', value ->> 'read_only',"
                          "  value ->> 'root_squash', value ->> 'all_squash', value ->> 'anonymous_uid', "
                          "value ->> 'anonymous_gid', value -> 'security'"
                          "  FROM json_each(:rules)");
}

bool manifest_follow(struct call *call)
{
    const json_t *replica =
        config_row(call->config, "SELECT * FROM replicas WHERE share = :share", call->arguments);
    const json_t *old = json_object_get(replica, "manifest");
    const json_t *new = json_object_get(call->arguments, "manifest");
    json_t *rules = json_object_get(new, "rules");

    if (!replica)
        return call_refuse_as(call, REFUSAL_CONFLICT, NULL, "share \"%s\" is no replica any more",
                              call_text(call, "share"));
    json_object_set_new(call->arguments, "kept", manifest_to_keep(new));
    return manifest_take_people(call, replica, new) &&
           follow_settings(call, json_object_get(old, "settings"), json_object_get(new, "settings")) &&
           (json_equal(rules, json_object_get(old, "rules")) || follow_rules(call, rules)) &&
           call_run(call, "UPDATE replicas SET manifest = :kept WHERE share = :share");
}

bool manifest_follow_in_tree(struct call *call, const json_t *share, const json_t *manifest,
                             bool with_directories)
{
    json_t *quotas = config_keep(call->config, json_array());
    const char *name = row_text(share, "name");

    rows_for_each (quota, json_object_get(manifest, "quotas")) {
        json_t *row = config_keep(call->config, json_copy(quota));

        json_object_update_new(row, json_pack("{s:s, s:o}", "share", name, "name",
                                              tree_settings_quota_name(name, row_text(quota, "kind"),
                                                                       row_text(quota, "subject"))));
        if (with_directories || !is_of_directory(quota))
            json_array_append(quotas, row);
    }

    const json_t *problems =
        tree_import_follow_share(call, share, row_number(manifest, "undelete_seconds"), quotas);

    return !json_array_size(problems) ||
           call_refuse_as(call, REFUSAL_INCOMPLETE, NULL, "not all of its quotas could be set: %s",
                          json_string_value(json_array_get(problems, 0)));
}
