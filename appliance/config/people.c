#include "appliance/config/people.h"

#include <string.h>

#include "appliance/config/rules.h"
#include "appliance/config/text.h"

enum { DOMAIN_ADMINS_RID = 512 };

void people_fini(struct people *people)
{
    json_decref(people->indexes);
}

bool person_is_of_domain(const char *person)
{
    return strchr(person, '\\') || strcmp(person, DOMAIN_ADMINS) == 0;
}

static int64_t look_up(struct people *people, const char *table, const char *name, const char *field)
{
    if (!people->indexes)
        people->indexes = json_object();
    if (!json_object_get(people->indexes, table))
        json_object_set_new(people->indexes, table,
                            rows_index(json_object_get(people->settings, table), "name"));

    const json_t *row = json_object_get(json_object_get(people->indexes, table), name);

    return row ? row_number(row, field) : -1;
}

int64_t people_find(struct people *people, const char *person)
{
    const json_t *domain = json_array_get(json_object_get(people->settings, "domains"), 0);
    bool is_group = person_is_group(person);
    const char *name = is_group ? person + 1 : person;
    uint64_t number;

    /* That group's name is in the domain's own language. */
    if (strcmp(person, DOMAIN_ADMINS) == 0 && domain && !row_flag(domain, "rfc2307"))
        return row_number(domain, "first_id") + DOMAIN_ADMINS_RID;
    if (person_is_of_domain(person))
        return look_up(people, "domain_ids", person, "id");

    int64_t id = is_group ? look_up(people, "groups", name, "gid") : look_up(people, "users", name, "uid");

    if (id >= 0)
        return id;
    if (strcmp(person, "@users") == 0)
        return USERS_GID;
    return number_parse(name, ID_HIGHEST, &number) ? (int64_t)number : -1;
}

void people_add_ids(struct people *people, const json_t *named, json_t *ids)
{
    const char *person = json_string_value(named);
    int64_t id = person ? people_find(people, person) : -1;

    if (id >= 0)
        json_array_append_new(ids,
                              json_pack("{s:I}", person_is_group(person) ? "gid" : "uid", (json_int_t)id));
    rows_for_each (each, named)
        people_add_ids(people, each, ids);
}

bool share_is_restricted(const json_t *share)
{
    return row_flag(share, "restricted") || json_array_size(json_object_get(share, "readers")) ||
           json_array_size(json_object_get(share, "writers"));
}

const char *share_audit_level(const json_t *share)
{
    if (row_is(share, "audit", "all"))
        return "all";
    return row_is(share, "audit", "changes") || row_flag(share, "ransomware_guard") ? "changes" : NULL;
}

bool share_concerns_daemon(const json_t *share)
{
    return share_has_gate(share) || share_audit_level(share);
}

bool share_has_gate(const json_t *share)
{
    return share_is_restricted(share) || row_flag(share, "hide_unreadable") || row_flag(share, "drop_folder");
}
