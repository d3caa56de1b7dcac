#include "appliance/config/config.h"

#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/schema.h"
#include "appliance/config/text.h"
#include "base/log.h"
#include "base/memory.h"

struct config {
    sqlite3 *database;
    sqlite3_stmt *latest; /* an import runs one statement for thousands of rows */
    json_t *kept;
};

static const json_t *value_for(const json_t *values, const char *parameter)
{
    char name[64];

    snprintf(name, sizeof name, "%s", parameter + 1);
    if (json_object_get(values, name))
        return json_object_get(values, name);
    for (char *mark = name; (mark = strchr(mark, '_'));)
        *mark = '-';
    return json_object_get(values, name);
}

/* sqlite promises to call a destructor only if it is given the length. */
static void bind_as_json(sqlite3_stmt *statement, int parameter, const json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT);

    if (!text)
        abort();
    sqlite3_bind_text(statement, parameter, text, (int)strlen(text), free);
}

static void bind_values(sqlite3_stmt *statement, const json_t *values)
{
    for (int i = 1; i <= sqlite3_bind_parameter_count(statement); i++) {
        const json_t *value = value_for(values, sqlite3_bind_parameter_name(statement, i));

        if (json_is_string(value))
            sqlite3_bind_text(statement, i, json_string_value(value), -1, SQLITE_STATIC);
        else if (json_is_integer(value))
            sqlite3_bind_int64(statement, i, json_integer_value(value));
        else if (json_is_boolean(value))
            sqlite3_bind_int(statement, i, json_is_true(value));
        else if (json_is_array(value) || json_is_object(value))
            bind_as_json(statement, i, value);
    }
}

static json_t *read_column(sqlite3_stmt *statement, int column)
{
    const char *declared = sqlite3_column_decltype(statement, column);
    int type = sqlite3_column_type(statement, column);

    if (type == SQLITE_NULL)
        return json_null();
    if (declared && strcmp(declared, "BOOLEAN") == 0)
        return json_boolean(sqlite3_column_int(statement, column));
    if (type == SQLITE_INTEGER)
        return json_integer(sqlite3_column_int64(statement, column));

    const char *text = (const char *)sqlite3_column_text(statement, column);

    return declared && strcmp(declared, "LIST") == 0 ? json_loads(text, 0, NULL) : json_string(text);
}

/* Makes the first statement of `*sql` the latest, and moves past it. */
static int prepare(struct config *config, const char **sql)
{
    if (config->latest && strcmp(sqlite3_sql(config->latest), *sql) == 0) {
        *sql = "";
        return SQLITE_OK;
    }
    sqlite3_finalize(config->latest);
    return sqlite3_prepare_v2(config->database, *sql, -1, &config->latest, sql);
}

/* `rows` may be NULL. */
static bool execute(struct config *config, const char *sql, const json_t *values, json_t *rows,
                    struct refusal *refusal)
{
    int status = SQLITE_DONE;

    while (status == SQLITE_DONE && *sql) {
        status = prepare(config, &sql);

        sqlite3_stmt *statement = config->latest;

        if (!statement)
            break;
        bind_values(statement, values);
        while ((status = sqlite3_step(statement)) == SQLITE_ROW) {
            json_t *row = json_object();

            for (int i = 0; i < sqlite3_column_count(statement); i++)
                json_object_set_new(row, sqlite3_column_name(statement, i), read_column(statement, i));
            json_array_append_new(rows, row);
        }
        sqlite3_reset(statement);
        sqlite3_clear_bindings(statement);
    }
    if (status != SQLITE_DONE && status != SQLITE_OK)
        return refuse_as(REFUSAL_FAILED, refusal, NULL, "the configuration database: %s",
                         sqlite3_errmsg(config->database));
    return true;
}

bool config_run(struct config *config, const char *sql, const json_t *values, struct refusal *refusal)
{
    return execute(config, sql, values, NULL, refusal);
}

json_t *config_keep(struct config *config, json_t *value)
{
    json_array_append_new(config->kept, value);
    return value;
}

json_t *config_rows(struct config *config, const char *sql, const json_t *values)
{
    json_t *rows = config_keep(config, json_array());
    struct refusal refusal;

    /* The database was checked when it was opened, so only a wrong query fails; no rows would be a lie. */
    if (!execute(config, sql, values, rows, &refusal)) {
        log_error("%s, in: %s", refusal.reason, sql);
        abort();
    }
    return rows;
}

json_t *config_row(struct config *config, const char *sql, const json_t *values)
{
    return json_array_get(config_rows(config, sql, values), 0);
}

static bool load_image(struct config *config, const void *image, size_t size, struct refusal *refusal)
{
    void *copy = sqlite3_malloc64(size);

    if (!copy)
        abort();
    memcpy(copy, image, size);
    if (sqlite3_deserialize(config->database, "main", copy, (sqlite3_int64)size, (sqlite3_int64)size,
                            SQLITE_DESERIALIZE_FREEONCLOSE | SQLITE_DESERIALIZE_RESIZEABLE) != SQLITE_OK)
        return refuse_as(REFUSAL_FAILED, refusal, NULL, "the configuration database cannot be loaded");
    return true;
}

static bool verify(struct config *config, struct refusal *refusal)
{
    json_t *verdict = config_keep(config, json_array());

    if (!execute(config, "PRAGMA quick_check", NULL, verdict, refusal))
        return false;
    return rows_find(verdict, "quick_check", "ok") ||
           refuse_as(REFUSAL_FAILED, refusal, NULL, "the configuration database is damaged");
}

static bool migrate(struct config *config, struct refusal *refusal)
{
    int64_t taken = row_number(config_row(config, "PRAGMA user_version", NULL), "user_version");
    bool ok = true;

    for (int step = 0; ok && schema_steps[step]; step++) {
        if (step < taken)
            continue;

        char *sql = text_format("BEGIN; %s PRAGMA user_version = %d; COMMIT", schema_steps[step], step + 1);

        ok = config_run(config, sql, NULL, refusal);
        free(sql);
    }
    return ok;
}

static struct config *open_image(const void *image, size_t size, bool trusted, struct refusal *refusal)
{
    /* Every change sends the whole image, so it is kept small. Free pages keep no deleted secret, but the
     * table `exports` does, for as long as a rollback can reach it. */
    static const char LAYOUT[] = "PRAGMA page_size = 1024; PRAGMA auto_vacuum = FULL";
    struct config *config = memory_new(sizeof *config);

    config->kept = json_array();
    if (sqlite3_open(":memory:", &config->database) != SQLITE_OK)
        abort();
    if ((size ? load_image(config, image, size, refusal) : config_run(config, LAYOUT, NULL, refusal)) &&
        (trusted || verify(config, refusal)) &&
        config_run(config, "PRAGMA secure_delete = ON", NULL, refusal) && migrate(config, refusal))
        return config;
    config_close(config);
    return NULL;
}

struct config *config_open(const void *image, size_t size, struct refusal *refusal)
{
    return open_image(image, size, false, refusal);
}

struct config *config_reopen(const void *image, size_t size)
{
    struct refusal refusal;
    struct config *config = open_image(image, size, true, &refusal);

    if (!config)
        abort();
    return config;
}

void config_close(struct config *config)
{
    if (!config)
        return;
    sqlite3_finalize(config->latest);
    sqlite3_close(config->database);
    json_decref(config->kept);
    free(config);
}

void *config_image(struct config *config, size_t *size)
{
    sqlite3_int64 length;
    void *serialized = sqlite3_serialize(config->database, "main", &length, 0);

    if (!serialized)
        abort();
    *size = (size_t)length;

    void *image = memory_copy(serialized, *size);

    sqlite3_free(serialized);
    return image;
}

json_t *config_settings(struct config *config)
{
    json_t *tables = config_rows(config,
                                 "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT IN "
                                 "('history', 'exports', 'retired_ids')",
                                 NULL);
    json_t *settings = json_object();

    rows_for_each (table, tables) {
        char *sql = text_format("SELECT * FROM \"%s\"", row_text(table, "name"));

        json_object_set(settings, row_text(table, "name"), config_rows(config, sql, NULL));
        free(sql);
    }
    json_object_set(settings, "cluster", json_array_get(json_object_get(settings, "cluster"), 0));
    return settings;
}
