#include "appliance/config/people_rules.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/names.h"
#include "appliance/config/people.h"

enum { PERSON_BYTES_MAX = 256 };

static bool check_person(const struct check *check, const char *field, const char *person)
{
    /* The indexes have other names than those of checks.c. */
    struct people people = {check->settings, check->indexes};

    if (strlen(person) > PERSON_BYTES_MAX || text_has_control(person) || strchr(person, ','))
        return refuse(check->refusal, field,
                      "\"%.80s\": a name is one line of at most %d bytes, without commas", person,
                      PERSON_BYTES_MAX);
    if (person_is_of_domain(person) || people_find(&people, person) >= 0)
        return true;
    return refuse_as(REFUSAL_NOT_FOUND, check->refusal, field, "there is no %s \"%s\"",
                     person_is_group(person) ? "group" : "user",
                     person_is_group(person) ? person + 1 : person);
}

static bool check_people(const struct check *check, const char *column, const char *field)
{
    rows_for_each (person, json_object_get(check->row, column))
        if (!check_person(check, field, json_string_value(person)))
            return false;
    return json_array_size(json_object_get(check->row, column)) <= PEOPLE_MAX ||
           refuse(check->refusal, field, "%s: name at most %d users and groups; put more in a group", field,
                  PEOPLE_MAX);
}

/* Samba would give the user the share in place of the home. */
static bool check_home_names(const struct check *check)
{
    json_t *shares = json_object();
    bool ok = true;

    rows_for_each (share, json_object_get(check->settings, "shares")) {
        char *folded = name_fold(row_text(share, "name"));

        if (row_flag(share, "smb") && !row_flag(share, "deleting"))
            json_object_set(shares, folded, share);
        free(folded);
    }
    rows_for_each (user, json_object_get(check->settings, "users")) {
        char *folded = name_fold(row_text(user, "name"));
        const json_t *share = json_object_get(shares, folded);

        if (share && ok)
            ok = refuse_as(REFUSAL_CONFLICT, check->refusal, NULL,
                           "share \"%s\" would hide the home of user \"%s\"; one of them needs another name",
                           row_text(share, "name"), row_text(user, "name"));
        free(folded);
    }
    json_decref(shares);
    return ok;
}

static bool check_homes(const struct check *check)
{
    const char *name = row_text(check->row, "name");

    rows_for_each (other, json_object_get(check->settings, "shares")) {
        if (other == check->row)
            break;
        if (row_flag(other, "homes") && !row_flag(other, "deleting"))
            return refuse_as(REFUSAL_CONFLICT, check->refusal, "homes",
                             "share \"%s\" has the home directories already", row_text(other, "name"));
    }
    return !row_flag(check->row, "drop_folder") ||
           refuse(check->refusal, "homes", "share \"%s\" cannot both hold homes and be a drop folder", name);
}

bool check_share_people(const struct check *check)
{
    const char *owner = row_text(check->row, "owner");

    return check_people(check, "readers", "readers") && check_people(check, "writers", "writers") &&
           (!*owner || check_person(check, "owner", owner)) &&
           (!row_flag(check->row, "homes") || (check_homes(check) && check_home_names(check)));
}

bool check_cluster_people(const struct check *check)
{
    return check_people(check, "administrators", "administrators") &&
           check_people(check, "backup_operators", "backup-operators");
}
