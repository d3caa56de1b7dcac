#include "appliance/lab/sites.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/lab/wiring.h"

static bool names(const struct lab *lab, const char *directory)
{
    rows_for_each (each, json_object_get(lab->plan, "neighbours"))
        if (strcmp(json_string_value(each), directory) == 0)
            return true;
    return false;
}

/* The neighbours that still know `first`, and as bits the sites that they have. */
static json_t *living_neighbours(const struct lab *first, const struct lab *newcomer, unsigned *sites)
{
    json_t *living = json_array();

    rows_for_each (each, json_object_get(first->plan, "neighbours")) {
        struct lab other;

        if (lab_open_at(&other, json_string_value(each), false) && names(&other, first->directory) &&
            strcmp(other.directory, newcomer->directory) != 0) {
            json_array_append(living, each);
            *sites |= 1U << lab_site(&other);
        }
        lab_close(&other);
    }
    return living;
}

static bool settle_beside(struct lab *lab, struct lab *first)
{
    unsigned taken = 1;
    json_t *neighbours = living_neighbours(first, lab, &taken);
    int site = __builtin_ctz(~taken);

    json_array_append_new(neighbours, json_string(lab->directory));
    json_object_set_new(first->plan, "neighbours", neighbours);
    if (site >= LAB_SITES_MAX)
        return refuse(&lab->refusal, "beside", "a network holds %d labs", LAB_SITES_MAX);
    json_object_set_new(lab->plan, "site", json_integer(site));
    json_object_set_new(lab->plan, "neighbours", json_pack("[s]", first->directory));
    return lab_save(lab) && (lab_save(first) || lab_refuse(lab, "%s", first->refusal.reason));
}

bool sites_settle(struct lab *lab, const char *directory)
{
    struct lab first;
    bool ok = lab_open_at(&first, directory, false);

    if (!ok)
        lab->refusal = first.refusal;
    else if (strcmp(first.directory, lab->directory) == 0)
        ok = refuse(&lab->refusal, "beside",
                    "a lab cannot stand beside itself; set LERNAS_LAB to another place");
    else if (!lab_lock(&first) || !row_flag(first.plan, "formed"))
        ok = refuse(&lab->refusal, "beside", "there is no lab in %s", first.directory);
    else if (lab_site(&first))
        ok = refuse(&lab->refusal, "beside", "the lab in %s stands beside another; name that one",
                    first.directory);
    else
        ok = settle_beside(lab, &first);
    lab_close(&first);
    return ok;
}

bool sites_is_beside(const struct lab *lab, const char *directory)
{
    char *path = realpath(directory, NULL);
    bool beside = path && lab_site(lab) && names(lab, path);

    free(path);
    return beside;
}

bool sites_connect(struct lab *lab)
{
    bool ok = true;

    rows_for_each (each, json_object_get(lab->plan, "neighbours")) {
        struct lab other;

        if (lab_open_at(&other, json_string_value(each), false) && names(&other, lab->directory) &&
            wiring_exists(&other))
            ok = ok && wiring_join(lab, &other);
        lab_close(&other);
    }
    return ok;
}
