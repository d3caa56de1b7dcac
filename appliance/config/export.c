#include "appliance/config/export.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/rules.h"
#include "appliance/config/syntax.h"
#include "appliance/config/words.h"
#include "base/macros.h"

struct section_kind {
    const char *word;
    const char *table;
    const char *key;     /* the column that the heading gives; NULL for the one cluster */
    const char *columns; /* those that the text holds, in its order */
    const char *fixed;   /* those of them that a row keeps for life */
    const char *pruned;  /* which rows go if the text lacks them, as an SQL condition */
};

static const struct section_kind kinds[] = {
    {"cluster", "cluster", NULL,
     "cache_size,disk_patterns,share_mode,share_networks,share_root_squash,discovery,smb1,patience", "",
     NULL},
    {"address", "addresses", "address", "home", "", "TRUE"},
    {"filesystem", "filesystems", "name", "id,volume,copies,preferred_heads,scrub_every", "id,volume", NULL},
    {"share", "shares", "name",
     "filesystem,comment,nfs,smb,networks,read_only,root_squash,nfs_security,smb_signing,smb_encryption,"
     "sync_on_write,sync_on_close,time_machine,guest,defragment_every",
     "filesystem", "NOT deleting"},
    {"group", "groups", "name", "gid", "", "TRUE"},
    {"user", "users", "name", "uid,groups,nt_hash", "", "TRUE"},
    {"schedule", "schedules", "name", "share,every,offset,keep,cap", "", "TRUE"},
    {"policy", "tier_policies", "share", "idle,min_size,above,every", "", "TRUE"},
    {"alert", "alerts", "name", "level,webhook,mail,server,sender,user,password", "", "TRUE"},
};

static json_t *names_of(struct config *config, const char *names)
{
    return config_keep(config, list_split(names));
}

static void write_section(FILE *out, const struct section_kind *kind, const json_t *columns,
                          const json_t *row, char *(*spell)(const json_t *value))
{
    char *heading = spell(kind->key ? json_object_get(row, kind->key) : NULL);

    fprintf(out, "\n[%s%s%s]\n", kind->word, kind->key ? " " : "", heading);
    free(heading);
    rows_for_each (column, columns) {
        char *text = spell(json_object_get(row, json_string_value(column)));

        fprintf(out, "%s =%s%s\n", json_string_value(column), *text ? " " : "", text);
        free(text);
    }
}

static char *write_text(struct config *config, char *(*spell)(const json_t *value))
{
    json_t *settings = config_keep(config, config_settings(config));
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    fputs("# A lernas configuration, for \"lernas config import\". It holds passwords, or what is as good.\n",
          out);
    for (const struct section_kind *kind = kinds; kind < kinds + COUNT_OF(kinds); kind++) {
        json_t *columns = names_of(config, kind->columns);
        json_t *table = json_object_get(settings, kind->table);

        if (!kind->key)
            write_section(out, kind, columns, table, spell);
        rows_for_each (row, table)
            if (!row_flag(row, "deleting"))
                write_section(out, kind, columns, row, spell);
    }
    fclose(out);
    return text;
}

char *export_write(struct config *config)
{
    return write_text(config, syntax_write);
}

char *export_write_verbatim(struct config *config)
{
    return write_text(config, value_text);
}

struct reader {
    struct config *config;
    struct refusal *refusal;
    bool verbatim;
    unsigned line;                   /* where the blame goes */
    json_t *seen[COUNT_OF(kinds)];   /* for each kind: heading -> its line */
    const struct section_kind *kind; /* of the open section */
    json_t *columns;                 /* of its table: name, type, dflt_value */
    json_t *row;
};

static const char *heading_of(const struct section_kind *kind, const json_t *row)
{
    return kind->key ? row_text(row, kind->key) : "";
}

static json_t *query(struct reader *reader, char *sql, const json_t *values)
{
    json_t *rows = config_rows(reader->config, sql, values);

    free(sql);
    return rows;
}

static bool check_fixed(struct reader *reader)
{
    const struct section_kind *kind = reader->kind;
    json_t *rows = query(reader, text_format("SELECT * FROM %s", kind->table), NULL);
    json_t *old = kind->key ? rows_find(rows, kind->key, heading_of(kind, reader->row)) : NULL;
    json_t *fixed = names_of(reader->config, old ? kind->fixed : "");

    if (row_flag(old, "deleting"))
        return refuse(reader->refusal, NULL, "%s \"%s\" is being deleted", kind->word, heading_of(kind, old));
    rows_for_each (column, fixed) {
        const char *name = json_string_value(column);

        if (!json_equal(json_object_get(old, name), json_object_get(reader->row, name)))
            return refuse(reader->refusal, NULL, "%s \"%s\" exists, and its %s cannot change", kind->word,
                          heading_of(kind, old), name);
    }
    return true;
}

/* Writes "a = :a, b = :b" and so on, for the columns in the text. */
static void write_columns(FILE *sql, const json_t *names, bool with_name, bool with_parameter)
{
    rows_for_each (column, names) {
        const char *name = json_string_value(column);

        fprintf(sql, "%s%s%s%s%s", column_index ? ", " : "", with_name ? name : "",
                with_name && with_parameter ? " = " : "", with_parameter ? ":" : "",
                with_parameter ? name : "");
    }
}

static bool store_row(struct reader *reader, const json_t *names)
{
    const struct section_kind *kind = reader->kind;
    char *text;
    size_t size;
    FILE *sql = open_memstream(&text, &size);

    if (kind->key) {
        fprintf(sql, "INSERT INTO %s (%s, ", kind->table, kind->key);
        write_columns(sql, names, true, false);
        fprintf(sql, ") VALUES (:%s, ", kind->key);
        write_columns(sql, names, false, true);
        fprintf(sql, ") ON CONFLICT (%s) DO UPDATE SET ", kind->key);
    } else {
        fprintf(sql, "UPDATE %s SET ", kind->table);
    }
    write_columns(sql, names, true, true);
    fclose(sql);

    bool stored = config_run(reader->config, text, reader->row, reader->refusal);

    free(text);
    return stored;
}

static bool fill_defaults(struct reader *reader, const json_t *names)
{
    rows_for_each (column, reader->columns) {
        const char *name = row_text(column, "name");

        if (!list_has(names, name) || json_object_get(reader->row, name))
            continue;
        if (row_is(column, "dflt_value", ""))
            return refuse(reader->refusal, NULL, "this %s needs a line \"%s = ...\"", reader->kind->word,
                          name);

        json_t *rows = query(reader, text_format("SELECT %s AS value", row_text(column, "dflt_value")), NULL);

        json_object_set(reader->row, name, json_object_get(json_array_get(rows, 0), "value"));
    }
    return true;
}

static bool close_section(struct reader *reader)
{
    const struct section_kind *kind = reader->kind;
    unsigned next_line = reader->line;

    if (!kind)
        return true;

    json_t *names = names_of(reader->config, kind->columns);

    reader->line = (unsigned)row_number(reader->seen[kind - kinds], heading_of(kind, reader->row));
    if (!fill_defaults(reader, names) || !check_fixed(reader) || !store_row(reader, names))
        return false;
    reader->line = next_line;
    return true;
}

static bool refuse_kind(struct reader *reader, const char *word)
{
    refusal_fill(reader->refusal, NULL, "\"%.80s\" is none of %s", word, kinds[0].word);
    for (size_t i = 1; i < COUNT_OF(kinds); i++)
        refusal_fill(reader->refusal, NULL, "%s, %s", reader->refusal->reason, kinds[i].word);
    return false;
}

static bool start_row(struct reader *reader, const char *word, const char *heading)
{
    size_t index = 0;

    while (index < COUNT_OF(kinds) && strcasecmp(kinds[index].word, word) != 0)
        index++;
    if (index == COUNT_OF(kinds))
        return refuse_kind(reader, word);
    reader->kind = &kinds[index];
    reader->row = config_keep(reader->config, json_object());
    reader->columns = query(reader, text_format("PRAGMA table_info(%s)", reader->kind->table), NULL);
    if (reader->kind->key)
        json_object_set_new(reader->row, reader->kind->key, json_string(heading));
    else
        heading = "";
    if (json_object_get(reader->seen[index], heading))
        return refuse(reader->refusal, NULL, "this section repeats that of line %ld",
                      row_number(reader->seen[index], heading));
    json_object_set_new(reader->seen[index], heading, json_integer(reader->line));
    return true;
}

static bool open_section(struct reader *reader, char *line)
{
    char *inside = strsep(&line, "]") + 1;

    if (!line)
        return refuse(reader->refusal, NULL, "the heading lacks its \"]\"");
    if (!syntax_is_remark(line))
        return refuse(reader->refusal, NULL, "\"%.80s\" follows the heading; give it a line of its own",
                      text_trim(line));

    char *word = text_trim(inside);
    char *rest = word;

    while (*rest && !text_blank_length(rest))
        rest++;

    const char *name = text_trim(rest);
    char *heading = reader->verbatim ? text_format("%s", name) : syntax_unquote(name);

    *rest = '\0';

    bool ok = start_row(reader, word, heading);

    free(heading);
    return ok;
}

static bool is_one_of(struct reader *reader, const char *key, const char *keys)
{
    return list_has(names_of(reader->config, keys), key);
}

static enum syntax_form form_of(struct reader *reader, const json_t *column)
{
    const char *key = row_text(column, "name");

    if (row_is(column, "type", "LIST"))
        return strcmp(key, "disk_patterns") == 0 ? SYNTAX_PATHS : SYNTAX_WORDS;
    if (is_one_of(reader, key, "comment,user,password"))
        return SYNTAX_PROSE;
    return strcmp(key, "share") == 0 ? SYNTAX_NAME : SYNTAX_WORD;
}

static json_t *in_case(const char *text, int (*convert)(int))
{
    char *copy = text_format("%s", text);

    for (char *at = copy; *at; at++)
        *at = (char)convert((unsigned char)*at);

    json_t *value = json_string(copy);

    free(copy);
    return value;
}

static json_t *parse_value(const json_t *column, const char *text)
{
    uint64_t number;
    bool on;

    if (row_is(column, "type", "BOOLEAN"))
        return switch_parse(text, &on) ? json_boolean(on) : NULL;
    if (row_is(column, "type", "DURATION"))
        return duration_parse(text, &number) ? json_integer((json_int_t)number) : NULL;
    if (row_is(column, "type", "SIZE") || row_is(column, "name", "cache_size"))
        return size_parse(text, &number) ? json_integer((json_int_t)number) : NULL;
    if (row_is(column, "type", "INTEGER"))
        return number_parse(text, INT64_MAX, &number) ? json_integer((json_int_t)number) : NULL;
    if (row_is(column, "name", "nt_hash"))
        return in_case(text, toupper);
    if (row_is(column, "name", "id") || row_is(column, "name", "level"))
        return in_case(text, tolower);
    return row_is(column, "type", "LIST") ? list_split(text) : json_string(text);
}

/* "Read only" is as Samba spells it, and "read-only" as the command line does. */
static const char *normalise_key(char *key)
{
    for (char *at = key; *at; at++)
        *at = (char)(strchr(" -", *at) ? '_' : tolower((unsigned char)*at));
    return key;
}

static bool read_setting(struct reader *reader, char *line)
{
    const char *key = normalise_key(text_trim(strsep(&line, "=:")));

    if (!line || !reader->kind)
        return refuse(reader->refusal, NULL,
                      "expected a heading such as [share hr], or under one, key = value");
    if (!is_one_of(reader, key, reader->kind->columns))
        return refuse(reader->refusal, NULL, "a %s has no \"%.80s\"; it has %s", reader->kind->word, key,
                      reader->kind->columns);
    if (json_object_get(reader->row, key))
        return refuse(reader->refusal, NULL, "\"%s\" is given twice", key);

    const json_t *column = rows_find(reader->columns, "name", key);
    json_t *given = reader->verbatim ? json_string(text_trim(line))
                                     : syntax_read(text_trim(line), form_of(reader, column), reader->refusal);

    if (!given)
        return refuse(reader->refusal, NULL, "%s: %s", key, reader->refusal->reason);

    const char *text = json_string_value(config_keep(reader->config, given));

    if (json_object_set_new(reader->row, key, text ? parse_value(column, text) : json_incref(given)))
        return refuse(reader->refusal, NULL, "%s must be %s, not \"%.80s\"", key,
                      row_is(column, "type", "BOOLEAN")    ? "yes or no"
                      : row_is(column, "type", "DURATION") ? "a time such as 12h"
                                                           : "a number",
                      text);
    return true;
}

static bool read_lines(struct reader *reader, char *text)
{
    bool ok = true;

    while (ok && text) {
        char *line = text_trim(strsep(&text, "\n"));

        reader->line++;
        if (*line == '[')
            ok = close_section(reader) && open_section(reader, line);
        else if (!syntax_is_remark(line))
            ok = read_setting(reader, line);
    }
    if (!ok || !close_section(reader))
        return false;
    /* Otherwise an empty file, or the wrong one, would stop every share. */
    reader->line = 1;
    return json_object_size(reader->seen[0]) ||
           refuse(reader->refusal, NULL, "there is no [cluster] section");
}

static void prune(struct reader *reader)
{
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (!kinds[i].pruned)
            continue;

        json_t *values = json_pack("{s:O}", "seen", reader->seen[i]);

        query(reader,
              text_format("DELETE FROM %s WHERE %s AND %s NOT IN (SELECT key FROM json_each(:seen))",
                          kinds[i].table, kinds[i].pruned, kinds[i].key),
              config_keep(reader->config, values));
    }
}

static bool check_result(struct reader *reader)
{
    json_t *settings = config_keep(reader->config, config_settings(reader->config));
    const json_t *culprit;

    if (rules_check(settings, &culprit, reader->refusal))
        return true;
    reader->line = (unsigned)row_number(reader->seen[0], "");
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        rows_for_each (row, json_object_get(settings, kinds[i].table))
            if (row == culprit)
                reader->line = (unsigned)row_number(reader->seen[i], heading_of(&kinds[i], row));
    return false;
}

static bool read_text(struct config *config, const char *text, bool verbatim, struct refusal *refusal)
{
    struct reader reader = {.config = config, .refusal = refusal, .verbatim = verbatim};
    char *clean = text_decode(text, strlen(text), refusal);

    if (!clean)
        return false;
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        reader.seen[i] = config_keep(config, json_object());

    bool ok = read_lines(&reader, clean);

    free(clean);
    if (ok)
        prune(&reader);
    return (ok && check_result(&reader)) ||
           refuse(refusal, "file", "line %u: %s", reader.line, refusal->reason);
}

bool export_read(struct config *config, const char *text, struct refusal *refusal)
{
    return read_text(config, text, false, refusal);
}

bool export_read_verbatim(struct config *config, const char *text, struct refusal *refusal)
{
    return read_text(config, text, true, refusal);
}
