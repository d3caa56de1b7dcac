#include "appliance/admin/sites/manifest_people.h"

#include <stdlib.h>

#include "appliance/admin/users/users.h"
#include "appliance/config/people.h"
#include "appliance/config/text.h"

/* Sets of names as a share's lists spell them, and of ids in the same way: "ann", "@hr", "1500", "@1500". */
#define IS_NAMED(set, prefix, id)                                                            \
    "('" prefix "' || name IN (SELECT value FROM json_each(" set ")) OR '" prefix "' || " id \
    " IN (SELECT value FROM json_each(" set ")))"

static const char USERS_OF_SHARE[] = "SELECT name, uid, groups, nt_hash, disabled FROM users WHERE " IS_NAMED(
    ":named", "",
    "uid") " OR " IS_NAMED(":owners", "",
                           "uid") "  OR EXISTS (SELECT 1 FROM json_each(users.groups) WHERE value IN (SELECT "
                                  "name FROM groups WHERE " IS_NAMED(":named", "@", "gid") "))"
                                                                                           "  ORDER BY uid";

static const char GROUPS_OF_SHARE[] =
    "SELECT name, gid FROM groups WHERE " IS_NAMED(":named", "@", "gid") " OR " IS_NAMED(
        ":owners", "@", "gid") "  OR name IN (SELECT each.value FROM json_each(:users) AS user, "
                               "json_each(user.value, '$.groups') AS each) ORDER BY gid";

static void add_named(json_t *named, const json_t *share)
{
    json_array_extend(named, json_object_get(share, "readers"));
    json_array_extend(named, json_object_get(share, "writers"));
    json_array_append(named, json_object_get(share, "owner"));
}

void manifest_add_people(struct call *call, const json_t *share, json_t *quotas, json_t *manifest)
{
    json_t *values = config_keep(call->config, json_pack("{s:[], s:[]}", "named", "owners"));
    const char *heading;
    json_t *quota;

    add_named(json_object_get(values, "named"), share);
    json_object_foreach (quotas, heading, quota)
        if (row_is(quota, "kind", "user") || row_is(quota, "kind", "group"))
            json_array_append_new(
                json_object_get(values, "owners"),
                json_sprintf("%s%ld", row_is(quota, "kind", "group") ? "@" : "", row_number(quota, "id")));
    json_object_set(values, "users", config_rows(call->config, USERS_OF_SHARE, values));
    json_object_set(manifest, "users", json_object_get(values, "users"));
    json_object_set(manifest, "groups", config_rows(call->config, GROUPS_OF_SHARE, values));
}

static bool check_clashes(struct call *call, enum id_kind kind, const json_t *values)
{
    const struct id_words *words = &id_words[kind];
    char *sql = text_format(
        "WITH sent AS (SELECT value ->> 'name' AS name, value ->> '%1$s' AS id FROM json_each(:%2$s))"
        "SELECT sent.name AS theirs, sent.id AS their_id, own.name AS ours, own.%1$s AS our_id"
        "  FROM sent JOIN %2$s AS own USING (name) WHERE own.%1$s != sent.id UNION ALL "
        "SELECT sent.name, sent.id, own.name, own.%1$s FROM sent JOIN %2$s AS own ON own.%1$s = sent.id "
        "WHERE own.name != sent.name LIMIT 1",
        words->id, words->table);
    const json_t *clash = config_row(call->config, sql, values);

    free(sql);
    return !clash ||
           call_refuse_as(call, REFUSAL_CONFLICT, NULL,
                          "the ids clash: at the peer, %1$s \"%3$.80s\" has %2$s %4$ld, but here %1$s "
                          "\"%5$s\" has %2$s %6$ld, so files would "
                          "get the wrong owner; make the two agree",
                          words->owner, words->id, row_text(clash, "theirs"), row_number(clash, "their_id"),
                          row_text(clash, "ours"), row_number(clash, "our_id"));
}

/* MANIFEST3 */
static json_t *named_for_others(struct call *call, const json_t *replica)
{
    const json_t *cluster = call_table(call, "cluster");
    json_t *named = json_array();

    json_array_extend(named, json_object_get(cluster, "administrators"));
    json_array_extend(named, json_object_get(cluster, "backup_operators"));
    rows_for_each (share, call_table(call, "shares"))
        if (!row_is(share, "name", row_text(replica, "share")) &&
            !row_is(rows_find(call_table(call, "replicas"), "share", row_text(share, "name")), "peer",
                    row_text(replica, "peer")))
            add_named(named, share);
    return named;
}

/* A user stays in the closed groups that it has been given here. */
static const char TAKE[] =
    "INSERT OR IGNORE INTO groups SELECT value ->> 'name', value ->> 'gid' FROM json_each(:groups);"
    "WITH closed AS (SELECT name FROM groups WHERE " IS_NAMED(
        ":closed", "@",
        "gid") "),"
               "  open AS (SELECT value ->> 'name' AS name FROM json_each(:groups) EXCEPT SELECT name FROM "
               "closed)"
               "INSERT INTO users (name, uid, groups, nt_hash, disabled, origin)"
               "  SELECT user.value ->> 'name', user.value ->> 'uid',"
               "    (SELECT json_group_array(value) FROM json_each(user.value, '$.groups') WHERE value IN "
               "open),"
               "    user.value ->> 'nt_hash', user.value ->> 'disabled', :origin FROM json_each(:users) AS "
               "user WHERE TRUE"
               "  ON CONFLICT (name) DO UPDATE SET nt_hash = excluded.nt_hash, disabled = excluded.disabled,"
               "    groups = (SELECT json_group_array(value) FROM (SELECT value FROM "
               "json_each(excluded.groups)"
               "      UNION SELECT value FROM json_each(users.groups) WHERE value IN closed))"
               "  WHERE users.origin = :origin";

bool manifest_take_people(struct call *call, const json_t *replica, const json_t *manifest)
{
    const json_t *peer = rows_find(call_table(call, "peers"), "name", row_text(replica, "peer"));
    json_t *values = config_keep(
        call->config, json_pack("{s:O, s:O, s:s, s:o}", "users", json_object_get(manifest, "users"), "groups",
                                json_object_get(manifest, "groups"), "origin", row_text(peer, "pairing"),
                                "closed", named_for_others(call, replica)));

    return check_clashes(call, ID_USER, values) && check_clashes(call, ID_GROUP, values) &&
           config_run(call->config, TAKE, values, &call->refusal) &&
           ids_pass_over_gaps(call->config, &call->refusal) && users_check_system(call);
}
