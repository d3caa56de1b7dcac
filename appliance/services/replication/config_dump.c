#include "appliance/services/replication/config_dump.h"

#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <zstd.h>

#include "base/memory.h"
#include "membership/ledger.h"

enum { TEXT_MAX = 4 * LEDGER_ENTRY_MAX };

/* For each table, a query whose rows are its INSERT statements. */
static const char ROW_QUERIES[] =
    "SELECT name, format('SELECT ''INSERT INTO \"%w\" VALUES('' || %s || '')'' AS sql FROM \"%w\"', name,"
    "  (SELECT group_concat(format('quote(\"%w\")', c.name), ' || '','' || ')"
    "    FROM pragma_table_info(t.name) AS c), name) AS sql"
    "  FROM sqlite_schema AS t WHERE type = 'table' AND name NOT LIKE 'sqlite%'";

static void print_statements(FILE *out, struct config *config, const char *query)
{
    const json_t *rows = config_rows(config, query, NULL);

    rows_for_each (row, rows)
        fprintf(out, "%s;\n", row_text(row, "sql"));
}

/* Triggers come after the rows, which they would change. */
static void print_database(FILE *out, struct config *config, bool with_exports)
{
    const json_t *tables = config_rows(config, ROW_QUERIES, NULL);

    print_statements(out, config,
                     "SELECT 'PRAGMA page_size = ' || page_size AS sql FROM pragma_page_size UNION ALL "
                     "SELECT 'PRAGMA auto_vacuum = ' || auto_vacuum FROM pragma_auto_vacuum UNION ALL "
                     "SELECT 'PRAGMA user_version = ' || user_version FROM pragma_user_version");
    fputs("BEGIN;\n", out);
    print_statements(out, config,
                     "SELECT sql FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'");
    rows_for_each (table, tables)
        if (with_exports || !row_is(table, "name", "exports"))
            print_statements(out, config, row_text(table, "sql"));
    print_statements(out, config, "SELECT sql FROM sqlite_schema WHERE type != 'table' AND sql NOT NULL");
    fputs("COMMIT;\n", out);
}

void *config_dump(struct config *config, bool with_exports, size_t *size)
{
    char *text;
    size_t length;
    FILE *out = open_memstream(&text, &length);

    if (!out)
        abort();
    print_database(out, config, with_exports);
    if (fclose(out))
        abort();

    void *dump = memory_new(ZSTD_compressBound(length));

    *size = ZSTD_compress(dump, ZSTD_compressBound(length), text, length, ZSTD_CLEVEL_DEFAULT);
    if (ZSTD_isError(*size))
        abort();
    free(text);
    return dump;
}

static struct config *run_statements(const char *text, struct refusal *refusal)
{
    struct config *config = NULL;
    sqlite3 *database;
    sqlite3_int64 size = 0;

    if (sqlite3_open(":memory:", &database) != SQLITE_OK)
        abort();
    /* They come from a shared disk, and must reach no file of this head. */
    sqlite3_limit(database, SQLITE_LIMIT_ATTACHED, 0);
    sqlite3_db_config(database, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);

    void *image = sqlite3_exec(database, text, NULL, NULL, NULL) == SQLITE_OK
                      ? sqlite3_serialize(database, "main", &size, 0)
                      : NULL;

    if (image)
        config = config_open(image, (size_t)size, refusal);
    else
        refusal_fill_as(REFUSAL_FAILED, refusal, NULL, "the copy of the configuration cannot be read: %s",
                        sqlite3_errmsg(database));
    sqlite3_free(image);
    sqlite3_close(database);
    return config;
}

struct config *config_undump(const void *dump, size_t size, struct refusal *refusal)
{
    unsigned long long length = ZSTD_getFrameContentSize(dump, size);
    char *text = length <= TEXT_MAX ? memory_new(length + 1) : NULL;
    struct config *config = NULL;

    if (text && ZSTD_decompress(text, length, dump, size) == length)
        config = run_statements(text, refusal);
    else
        refusal_fill_as(REFUSAL_FAILED, refusal, NULL, "the copy of the configuration cannot be unpacked");
    free(text);
    return config;
}
