#include "appliance/services/replication/gates.h"

#include "appliance/config/people.h"

static json_t *ids_of(struct people *people, const json_t *row, const char *column)
{
    json_t *ids = json_array();

    people_add_ids(people, json_object_get(row, column), ids);
    return ids;
}

static json_t *describe_gate(struct people *people, const json_t *share)
{
    const json_t *filesystem =
        rows_find(json_object_get(people->settings, "filesystems"), "name", row_text(share, "filesystem"));
    json_t *writers = ids_of(people, share, "writers");

    people_add_ids(people, json_object_get(share, "owner"), writers);
    return json_pack("{s:s, s:O, s:b, s:b, s:o, s:o, s:s*}", "filesystem", row_text(filesystem, "id"),
                     "share", json_object_get(share, "tree"), "restricted", share_is_restricted(share),
                     "hide_unreadable", row_flag(share, "hide_unreadable") || row_flag(share, "drop_folder"),
                     "readers", ids_of(people, share, "readers"), "writers", writers, "audit",
                     share_audit_level(share));
}

void gates_describe(const json_t *settings, json_t *config)
{
    const json_t *cluster = json_object_get(settings, "cluster");
    struct people people = {.settings = settings};
    json_t *gates = json_array();

    rows_for_each (share, json_object_get(settings, "shares"))
        if (share_concerns_daemon(share) && row_number(share, "tree"))
            json_array_append_new(gates, describe_gate(&people, share));
    json_object_set_new(config, "administrators", ids_of(&people, cluster, "administrators"));
    json_object_set_new(config, "backup_operators", ids_of(&people, cluster, "backup_operators"));
    json_object_set_new(config, "gates", gates);
    people_fini(&people);
}

/* Root is always among them, since to Samba an empty list means everyone. */
static json_t *admitted_to(struct people *people, const json_t *share)
{
    const json_t *cluster = json_object_get(people->settings, "cluster");
    json_t *ids = json_pack("[{s:i}]", "uid", 0);

    people_add_ids(people, json_object_get(share, "readers"), ids);
    people_add_ids(people, json_object_get(share, "writers"), ids);
    people_add_ids(people, json_object_get(share, "owner"), ids);
    people_add_ids(people, json_object_get(cluster, "administrators"), ids);
    people_add_ids(people, json_object_get(cluster, "backup_operators"), ids);
    return ids;
}

static json_t *unix_sid(json_t *id)
{
    bool is_group = json_object_get(id, "gid");

    return json_sprintf("S-1-22-%d-%ld", is_group ? 2 : 1, row_number(id, is_group ? "gid" : "uid"));
}

json_t *gates_annotate(const json_t *settings, const json_t *shares)
{
    struct people people = {.settings = settings};
    json_t *annotated = json_array();

    rows_for_each (share, shares) {
        json_t *ids = share_is_restricted(share) ? admitted_to(&people, share) : NULL;
        json_t *copy = json_copy(share);

        json_object_set_new(copy, "valid_users", rows_map(ids, unix_sid));
        json_array_append_new(annotated, copy);
        json_decref(ids);
    }
    people_fini(&people);
    return annotated;
}
