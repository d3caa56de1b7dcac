#include "appliance/config/history.h"

#include <stdlib.h>

#include "appliance/config/changes.h"
#include "appliance/config/export.h"
#include "base/macros.h"
#include "base/text.h"
#include "membership/ledger.h"

/* What is left of the ledger's entry is for the history's own lines to grow into. */
enum { IMAGE_BYTES_MAX = LEDGER_ENTRY_MAX - 2 * MIB };

static const char RECORD[] =
    "UPDATE cluster SET generation = generation + 1;"
    "INSERT INTO history SELECT generation, unixepoch(), :who, :what FROM cluster;"
    "INSERT INTO exports SELECT generation, :export FROM cluster;"
    "DELETE FROM history WHERE generation <= (SELECT generation - 1000 FROM cluster);"
    "DELETE FROM exports WHERE generation IN ("
    "  SELECT generation FROM ("
    "    SELECT generation, sum(length(export)) OVER newer AS bytes, count() OVER newer AS age FROM exports"
    "    WINDOW newer AS (ORDER BY generation DESC))"
    "  WHERE bytes > 256 * 1024 AND age > 2)";

/* The largest configurations give up their rollbacks, so that they can still be changed. */
static const char MAKE_ROOM[] =
    "DELETE FROM exports WHERE generation < (SELECT generation FROM cluster)"
    "  AND (SELECT page_count * page_size FROM pragma_page_count, pragma_page_size) > :room;"
    "DELETE FROM exports WHERE (SELECT page_count * page_size FROM pragma_page_count, pragma_page_size) > "
    ":room";

static const char LIST[] =
    "SELECT generation, strftime('%Y-%m-%dT%H:%M:%SZ', time, 'unixepoch') AS time, who, what, export"
    "  FROM history LEFT JOIN exports USING (generation) ORDER BY generation";

bool history_record(struct config *config, const char *who, const char *what, struct refusal *refusal)
{
    char *export = export_write_verbatim(config_keep(config, config_settings(config)));
    json_t *values = json_pack("{s:s, s:s, s:s, s:i}", "who", who, "what", what, "export", export, "room",
                               IMAGE_BYTES_MAX);

    free(export);
    return config_run(config, RECORD, config_keep(config, values), refusal) &&
           config_run(config, MAKE_ROOM, values, refusal);
}

/* NULL if the row's export is not kept. */
static json_t *state_after(const json_t *row)
{
    return *row_text(row, "export") ? state_read(row_text(row, "export")) : NULL;
}

/* The changes that `row` made, as a new list; or NULL if they cannot be taken back from the state `now`. */
static json_t *changes_to_undo(const json_t *row, const json_t *before, const json_t *after,
                               const json_t *now, struct refusal *refusal)
{
    json_t *changes = before && after ? changes_between(before, after) : NULL;

    if (begins(row_text(row, "what"), "share delete "))
        refusal_fill_as(REFUSAL_CONFLICT, refusal, NULL,
                        "it deleted a share's files, which nothing brings back");
    else if (begins(row_text(row, "what"), "share set ") && strstr(row_text(row, "what"), " --copies "))
        refusal_fill_as(REFUSAL_CONFLICT, refusal, NULL,
                        "it set a share's copies; change those with \"lernas share set\"");
    else if (!changes)
        refusal_fill_as(REFUSAL_CONFLICT, refusal, NULL, "the state before it is not kept");
    else if (!json_array_size(changes))
        refusal_fill_as(
            REFUSAL_CONFLICT, refusal, NULL,
            "it changed nothing that \"lernas config export\" shows; accounts, tokens, heads, domains "
            "and copies are changed back by their own commands");
    else if (changes_reversible(changes, now, refusal))
        return changes;
    json_decref(changes);
    return NULL;
}

json_t *history_list(struct config *config)
{
    json_t *rows = config_rows(config, LIST, NULL);
    json_t *now = config_keep(config, state_of(config_keep(config, config_settings(config))));
    json_t *before = NULL;
    struct refusal refusal;

    rows_for_each (row, rows) {
        json_t *after = state_after(row);
        json_t *changes = changes_to_undo(row, before, after, now, &refusal);

        json_object_del(row, "export");
        json_object_set_new(row, "restorable", json_boolean(after));
        json_object_set_new(row, "undoable", json_boolean(changes));
        json_decref(changes);
        value_replace(&before, after);
    }
    json_decref(before);
    return rows;
}

static bool undo_row(struct config *config, const json_t *previous, const json_t *row,
                     struct refusal *refusal)
{
    json_t *now = config_keep(config, state_of(config_keep(config, config_settings(config))));
    json_t *changes = changes_to_undo(row, config_keep(config, state_after(previous)),
                                      config_keep(config, state_after(row)), now, refusal);

    if (!changes)
        return false;
    changes_reverse(config_keep(config, changes), now);

    char *text = state_write(now);
    bool done = export_read_verbatim(config, text, refusal);

    if (!done)
        refusal->code = REFUSAL_CONFLICT;
    free(text);
    return done;
}

bool history_undo(struct config *config, int64_t generation, struct refusal *refusal)
{
    json_t *rows = config_rows(config, LIST, NULL);

    rows_for_each (row, rows)
        if (row_number(row, "generation") == generation)
            return undo_row(config, json_array_get(rows, row_index - 1), row, refusal) ||
                   refuse_again(refusal, "generation", "generation %ld cannot be undone: %s", generation,
                                refusal->reason);
    return refuse_as(REFUSAL_NOT_FOUND, refusal, "generation",
                     "there is no generation %ld; \"lernas config history\" lists them", generation);
}

bool history_restore(struct config *config, int64_t generation, struct refusal *refusal)
{
    json_t *values = config_keep(config, json_pack("{s:I}", "generation", (json_int_t)generation));
    json_t *row = config_row(config, "SELECT export FROM exports WHERE generation = :generation", values);

    if (!row)
        return refuse_as(REFUSAL_NOT_FOUND, refusal, "generation",
                         "generation %ld is not kept; \"lernas config history\" lists those that are",
                         generation);
    return export_read_verbatim(config, row_text(row, "export"), refusal) ||
           refuse_as(REFUSAL_CONFLICT, refusal, "generation",
                     "generation %ld no longer fits this cluster: %s", generation, refusal->reason);
}
