#include "appliance/config/history.h"

#include <stdlib.h>

#include "appliance/config/export.h"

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

bool history_record(struct config *config, const char *who, const char *what, struct refusal *refusal)
{
    char *export = export_write_verbatim(config);
    json_t *values = json_pack("{s:s, s:s, s:s}", "who", who, "what", what, "export", export);

    free(export);
    return config_run(config, RECORD, config_keep(config, values), refusal);
}

bool history_restore(struct config *config, int64_t generation, struct refusal *refusal)
{
    json_t *values = config_keep(config, json_pack("{s:I}", "generation", (json_int_t)generation));
    json_t *row = config_row(config, "SELECT export FROM exports WHERE generation = :generation", values);

    if (!row)
        return refuse(refusal, "generation",
                      "generation %ld is not kept; \"lernas config history\" lists those that are",
                      generation);
    return export_read_verbatim(config, row_text(row, "export"), refusal) ||
           refuse(refusal, "generation", "generation %ld no longer fits this cluster: %s", generation,
                  refusal->reason);
}
