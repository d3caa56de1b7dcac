#include "appliance/admin/cluster/vacancies.h"

#include "base/macros.h"

static const char OPEN[] =
    "REPLACE INTO vacancies SELECT h.name, h.address,"
    "  (SELECT json_group_array(address) FROM addresses WHERE home = h.name),"
    "  (SELECT json_group_object(f.name, p.key) FROM filesystems AS f, json_each(f.preferred_heads) AS p"
    "    WHERE p.value = h.name),"
    "  (SELECT json_object('agent', agent, 'options', json(options), 'password', password) FROM fences"
    "    WHERE head = h.id)"
    "  FROM heads AS h WHERE :name IS NULL OR h.name = :name ORDER BY h.id";

/* The fence agent is inherited only with both name and address: another machine would need its own. */
static const char FILL[] =
    "UPDATE addresses SET home = :head WHERE home = '' AND address IN (SELECT value FROM json_each(:homes));"
    "INSERT INTO fences SELECT id, :fence ->> 'agent', :fence -> 'options', :fence ->> 'password' FROM heads"
    "  WHERE :fence NOT NULL AND name = :head AND name = :name AND address = :address;"
    "DELETE FROM vacancies WHERE name = :name";

bool vacancies_open(struct config *config, const char *name, struct refusal *refusal)
{
    return config_run(config, OPEN, config_keep(config, json_pack("{s:s*}", "name", name)), refusal);
}

static bool take_rank(struct config *config, const json_t *vacancy, json_t *filesystem,
                      struct refusal *refusal)
{
    const char *name = row_text(filesystem, "name");
    const json_t *rank = json_object_get(json_object_get(vacancy, "ranks"), name);
    json_t *preferred = json_object_get(filesystem, "preferred_heads");
    json_int_t place = json_integer_value(rank);

    if (!rank)
        return true;

    const json_t *vacancies = config_rows(config, "SELECT ranks FROM vacancies", NULL);

    rows_for_each (other, vacancies) {
        const json_t *its = json_object_get(json_object_get(other, "ranks"), name);

        if (its && json_integer_value(its) < json_integer_value(rank))
            place--;
    }
    json_array_insert(preferred, MIN((size_t)MAX(place, 0), json_array_size(preferred)),
                      json_object_get(vacancy, "head"));
    return config_run(config, "UPDATE filesystems SET preferred_heads = :preferred_heads WHERE name = :name",
                      filesystem, refusal);
}

bool vacancies_fill(struct config *config, const char *name, const char *address, struct refusal *refusal)
{
    json_t *head = config_keep(config, json_pack("{s:s, s:s}", "name", name, "address", address));
    json_t *vacancy = config_row(
        config, "SELECT * FROM vacancies ORDER BY name = :name DESC, address = :address DESC, rowid LIMIT 1",
        head);

    if (!vacancy)
        return true;
    json_object_set_new(vacancy, "head", json_string(name));

    const json_t *filesystems = config_rows(config, "SELECT name, preferred_heads FROM filesystems", NULL);

    rows_for_each (filesystem, filesystems)
        if (!take_rank(config, vacancy, filesystem, refusal))
            return false;
    return config_run(config, FILL, vacancy, refusal);
}
