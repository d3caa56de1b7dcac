#include "appliance/config/ids.h"

#include <stdlib.h>

#include "appliance/config/text.h"
#include "base/macros.h"

const struct id_words id_words[ID_KINDS] = {
    [ID_USER] = {"user", "users", "uid"},
    [ID_GROUP] = {"group", "groups", "gid"},
};

/* Takes over `sql`. */
static json_t *query(struct config *config, char *sql, const json_t *values)
{
    json_t *rows = config_rows(config, sql, values);

    free(sql);
    return rows;
}

json_t *ids_choose(struct config *config, enum id_kind kind, const json_t *reserved, size_t count)
{
    const struct id_words *words = &id_words[kind];
    json_t *values = config_keep(config, json_pack("{s:O?}", "reserved", reserved));
    json_t *taken =
        query(config,
              text_format("SELECT 0 AS first, last_%1$s AS last FROM cluster"
                          "  UNION ALL SELECT %1$s, %1$s FROM %2$s"
                          "  UNION ALL SELECT id, id FROM retired_ids WHERE kind = '%1$s'"
                          "  UNION ALL SELECT first_id, last_id FROM domains"
                          "  UNION ALL SELECT value ->> 'id', value ->> 'id' FROM json_each(:reserved)"
                          "  UNION ALL SELECT 65534, 65535 ORDER BY first",
                          words->id, words->table),
              values);
    json_t *ids = config_keep(config, json_array());
    int64_t id = 0;

    for (size_t passed = 0; json_array_size(ids) < count; id++) {
        for (const json_t *range; (range = json_array_get(taken, passed)) && row_number(range, "first") <= id;
             passed++)
            id = MAX(id, row_number(range, "last") + 1);
        json_array_append_new(ids, json_integer(id));
    }
    json_object_set_new(values, "id", json_integer(id - 1));
    query(config, text_format("UPDATE cluster SET last_%1$s = max(last_%1$s, :id)", words->id), values);
    return ids;
}

/* Ids from 60000 up are ignored: they were probably picked by hand, and may be near the end of the range. */
bool ids_pass_over_gaps(struct config *config, struct refusal *refusal)
{
    return config_run(
        config,
        "UPDATE cluster SET"
        "  last_uid = max(last_uid, (SELECT coalesce(max(uid), 0) FROM users WHERE uid < 60000)),"
        "  last_gid = max(last_gid, (SELECT coalesce(max(gid), 0) FROM groups WHERE gid < 60000))",
        NULL, refusal);
}

static json_t *once_retired(struct config *config, enum id_kind kind, const char *comparison)
{
    return query(config,
                 text_format("SELECT owner.name, id, retired_ids.name AS former"
                             "  FROM %2$s AS owner JOIN retired_ids ON kind = '%1$s' AND id = %1$s"
                             "  WHERE lower(owner.name) %3$s lower(former)",
                             id_words[kind].id, id_words[kind].table, comparison),
                 NULL);
}

json_t *ids_revived(struct config *config, enum id_kind kind)
{
    return once_retired(config, kind, "=");
}

json_t *ids_inherited(struct config *config, enum id_kind kind)
{
    return once_retired(config, kind, "!=");
}

bool ids_check(struct config *config, const json_t *before, struct refusal *refusal)
{
    for (enum id_kind kind = 0; kind < ID_KINDS; kind++) {
        const struct id_words *words = &id_words[kind];
        json_t *heirs = ids_inherited(config, kind);

        rows_for_each (heir, heirs) {
            const json_t *old =
                rows_find(json_object_get(before, words->table), "name", row_text(heir, "name"));

            if (row_number(old, words->id) != row_number(heir, "id"))
                return refuse_as(
                    REFUSAL_CONFLICT, refusal, words->id,
                    "%s %ld was that of %s \"%s\", whose files \"%s\" would get; pick another, or add "
                    "--reuse-id",
                    words->id, row_number(heir, "id"), words->owner, row_text(heir, "former"),
                    row_text(heir, "name"));
        }
    }
    return true;
}

bool ids_allow_reuse(struct config *config, struct refusal *refusal)
{
    return config_run(config,
                      "DELETE FROM retired_ids WHERE (kind, id) IN"
                      "  (SELECT 'uid', uid FROM users UNION ALL SELECT 'gid', gid FROM groups)",
                      NULL, refusal);
}
