/* The reading half of export.h. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/column_value.h"
#include "appliance/config/export.h"
#include "appliance/config/ids.h"
#include "appliance/config/people.h"
#include "appliance/config/rules.h"
#include "appliance/config/sections.h"
#include "appliance/config/syntax.h"
#include "appliance/config/text.h"
#include "appliance/config/tree_settings.h"
#include "base/macros.h"

/* Room for the longest list that the rules take. */
enum { LINE_BYTES_MAX = 256 * KIB };

/* What is the same for all sections of a kind. */
struct section_reader {
    json_t *names;    /* of the columns in the text */
    json_t *fixed;    /* of those that a row keeps for life */
    json_t *later;    /* of those that the first release lacked */
    json_t *columns;  /* of its table: name, type, dflt_value */
    json_t *defaults; /* name -> value */
    json_t *old_rows; /* heading -> the row before the import */
    json_t *seen;     /* heading -> its line */
    json_t *store;    /* the statement */
};

struct reader {
    struct config *config;
    struct refusal *refusal;
    bool verbatim;
    bool of_first_release; /* the text is an export of that release */
    json_t *before;
    json_t *tree_settings;
    json_t *inheriting; /* column of shares -> the shares that have no line for it */
    struct section_reader of[SECTION_KINDS];
    unsigned line; /* where the blame goes */

    /* The open section. */
    const struct section_kind *kind;
    struct section_reader *section;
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

static bool check_fixed(struct reader *reader, const json_t *old)
{
    const struct section_kind *kind = reader->kind;

    if (row_flag(old, "deleting"))
        return refuse(reader->refusal, NULL, "%s \"%s\" is being deleted", kind->word, heading_of(kind, old));
    rows_for_each (column, old ? reader->section->fixed : NULL) {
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

static json_t *statement_to_store(const struct section_kind *kind, const json_t *names)
{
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

    json_t *statement = json_string(text);

    free(text);
    return statement;
}

static void prepare_section(struct reader *reader, const struct section_kind *kind)
{
    struct config *config = reader->config;
    struct section_reader *section = &reader->of[kind - section_kinds];
    json_t *table = json_object_get(reader->before, kind->table);

    section->names = config_keep(config, list_split(kind->columns));
    section->fixed = config_keep(config, list_split(kind->fixed));
    section->later = config_keep(config, list_split(kind->later ? kind->later : ""));
    section->columns = query(reader, text_format("PRAGMA table_info(%s)", kind->table), NULL);
    section->defaults = config_keep(config, json_object());
    section->old_rows =
        config_keep(config, kind->key ? rows_index(table, kind->key) : json_pack("{s:O}", "", table));
    section->seen = config_keep(config, json_object());
    section->store = config_keep(config, statement_to_store(kind, section->names));
    rows_for_each (column, section->columns) {
        if (row_is(column, "dflt_value", ""))
            continue;

        json_t *rows = query(reader, text_format("SELECT %s AS value", row_text(column, "dflt_value")), NULL);

        json_object_set(section->defaults, row_text(column, "name"),
                        json_object_get(json_array_get(rows, 0), "value"));
    }
}

static bool is_section(const struct reader *reader, const char *word)
{
    return strcmp(reader->kind->word, word) == 0;
}

static void keep_closed(json_t *share, const json_t *old)
{
    bool names_people = json_object_get(share, "readers") || json_object_get(share, "writers");

    if (json_object_get(share, "restricted"))
        return;
    json_object_set_new(share, "restricted", json_boolean(share_is_restricted(old)));
    if (!names_people) {
        json_object_set(share, "readers", json_object_get(old, "readers"));
        json_object_set(share, "writers", json_object_get(old, "writers"));
    }
}

/* Its exports begin with a [cluster] section that has all the lines of its time, and no other. */
static bool has_lines_of_first_release(const struct reader *reader)
{
    rows_for_each (column, reader->section->names)
        if ((json_object_get(reader->row, json_string_value(column)) != NULL) ==
            list_has(reader->section->later, json_string_value(column)))
            return false;
    return true;
}

/* Such an export is silent on what came later, which must not enable a user or drop a rule that denies. */
static void keep_later_settings(struct reader *reader, const json_t *old)
{
    if (is_section(reader, "cluster"))
        reader->of_first_release = !reader->verbatim && has_lines_of_first_release(reader);
    rows_for_each (column, old && reader->of_first_release ? reader->section->later : NULL)
        if (!json_object_get(reader->row, json_string_value(column)))
            json_object_set(reader->row, json_string_value(column),
                            json_object_get(old, json_string_value(column)));
}

/* A missing line must not open shares to everyone; and a volume's copies are only noted here, not set. */
static void carry_over(struct reader *reader, const json_t *old)
{
    const char *column;
    json_t *shares;

    if (is_section(reader, "cluster") && !json_object_get(reader->row, "share_networks"))
        json_object_set(reader->row, "share_networks", json_object_get(old, "share_networks"));
    if (is_section(reader, "filesystem") && old)
        json_object_set(reader->row, "copies", json_object_get(old, "copies"));
    if (is_section(reader, "cluster") && !json_object_get(reader->row, "administrators"))
        json_object_set(reader->row, "administrators", json_object_get(old, "administrators"));
    if (is_section(reader, "share") && old)
        keep_closed(reader->row, old);
    json_object_foreach (reader->inheriting, column, shares)
        if (is_section(reader, "share") && !json_object_get(reader->row, column))
            json_array_append(shares, json_object_get(reader->row, "name"));
}

static bool fill_defaults(struct reader *reader)
{
    rows_for_each (column, reader->section->names) {
        const char *name = json_string_value(column);

        if (!json_object_get(reader->row, name) &&
            json_object_set(reader->row, name, json_object_get(reader->section->defaults, name)))
            return refuse(reader->refusal, NULL, "this %s needs a line \"%s = ...\"", reader->kind->word,
                          name);
    }
    return true;
}

static bool close_section(struct reader *reader)
{
    unsigned next_line = reader->line;

    if (!reader->kind)
        return true;

    const char *heading = heading_of(reader->kind, reader->row);
    const json_t *old = json_object_get(reader->section->old_rows, heading);

    reader->line = (unsigned)row_number(reader->section->seen, heading);
    keep_later_settings(reader, old);
    carry_over(reader, old);
    if (!fill_defaults(reader) || !check_fixed(reader, old) ||
        !config_run(reader->config, json_string_value(reader->section->store), reader->row, reader->refusal))
        return false;
    reader->line = next_line;
    return true;
}

static bool refuse_kind(struct reader *reader, const char *word)
{
    refusal_fill(reader->refusal, NULL, "\"%.80s\" is none of %s", word, section_kinds[0].word);
    for (size_t i = 1; i < SECTION_KINDS; i++)
        refusal_fill(reader->refusal, NULL, "%s, %s", reader->refusal->reason, section_kinds[i].word);
    return false;
}

static bool start_row(struct reader *reader, const char *word, const char *heading)
{
    size_t index = 0;

    while (index < SECTION_KINDS && strcasecmp(section_kinds[index].word, word) != 0)
        index++;
    if (index == SECTION_KINDS)
        return refuse_kind(reader, word);
    reader->kind = &section_kinds[index];
    reader->section = &reader->of[index];
    value_replace(&reader->row, json_object());
    if (reader->kind->key)
        json_object_set_new(reader->row, reader->kind->key, json_string(heading));
    else
        heading = "";
    if (json_object_get(reader->section->seen, heading))
        return refuse(reader->refusal, NULL, "this section repeats that of line %ld",
                      row_number(reader->section->seen, heading));
    json_object_set_new(reader->section->seen, heading, json_integer(reader->line));
    return rules_check_count(reader->kind->table, json_object_size(reader->section->seen), reader->refusal);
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
    if (!list_has(reader->section->names, key))
        return refuse(reader->refusal, NULL, "a %s has no \"%.80s\"; it has %s", reader->kind->word, key,
                      reader->kind->columns);
    if (json_object_get(reader->row, key))
        return refuse(reader->refusal, NULL, "\"%s\" is given twice", key);

    const json_t *column = rows_find(reader->section->columns, "name", key);
    json_t *value = column_value_read(column, text_trim(line), reader->verbatim, reader->refusal);

    return value && json_object_set_new(reader->row, key, value) == 0;
}

static bool read_lines(struct reader *reader, char *text)
{
    bool ok = true;

    while (ok && text) {
        char *line = text_trim(strsep(&text, "\n"));

        reader->line++;
        if (strlen(line) > LINE_BYTES_MAX)
            ok = refuse(reader->refusal, NULL, "a line has at most %d bytes", LINE_BYTES_MAX);
        else if (*line == '[')
            ok = close_section(reader) && open_section(reader, line);
        else if (!syntax_is_remark(line))
            ok = read_setting(reader, line);
    }
    if (!ok || !close_section(reader))
        return false;
    /* Otherwise an empty file, or the wrong one, would stop every share. */
    reader->line = 1;
    return json_object_size(reader->of[0].seen) ||
           refuse(reader->refusal, NULL, "there is no [cluster] section");
}

static void prune(struct reader *reader)
{
    for (size_t i = 0; i < SECTION_KINDS; i++) {
        if (!section_kinds[i].pruned || (reader->of_first_release && !section_kinds[i].later))
            continue;

        json_t *values = json_pack("{s:O}", "seen", reader->of[i].seen);

        query(reader,
              text_format("DELETE FROM %s WHERE %s AND %s NOT IN (SELECT key FROM json_each(:seen))",
                          section_kinds[i].table, section_kinds[i].pruned, section_kinds[i].key),
              config_keep(reader->config, values));
    }
}

/* The [cluster] section may come after the shares. */
static void inherit_defaults(struct reader *reader)
{
    const char *column;
    json_t *shares;

    json_object_foreach (reader->inheriting, column, shares)
        query(reader,
              text_format("UPDATE shares SET %1$s = (SELECT share_%1$s FROM cluster)"
                          "  WHERE name IN (SELECT value FROM json_each(:%1$s))",
                          column),
              reader->inheriting);
}

static bool are_groups(const json_t *names, const json_t *groups)
{
    rows_for_each (name, names)
        if (!json_object_get(groups, json_string_value(name)))
            return false;
    return names;
}

/* Appends the group that `text` names, or else the groups that its words name. */
static void add_groups(json_t *list, const char *text, const json_t *groups)
{
    json_t *words =
        json_object_get(groups, text) ? NULL : syntax_read(text, SYNTAX_WORDS, &(struct refusal){0});

    if (are_groups(words, groups))
        json_array_extend(list, words);
    else
        json_array_append_new(list, json_string(text));
    json_decref(words);
}

/* "groups = sales staff" names one group or two. That is known only once all of them have been read. */
static void separate_groups(struct reader *reader)
{
    struct config *config = reader->config;
    json_t *groups =
        config_keep(config, rows_index(config_rows(config, "SELECT name FROM groups", NULL), "name"));
    json_t *users = config_rows(config, "SELECT name, groups FROM users", NULL);

    rows_for_each (user, users) {
        if (are_groups(json_object_get(user, "groups"), groups))
            continue;

        json_t *list = json_array();

        rows_for_each (item, json_object_get(user, "groups"))
            add_groups(list, json_string_value(item), groups);
        json_object_set_new(user, "groups", list);
        config_rows(config, "UPDATE users SET groups = :groups WHERE name = :name", user);
    }
}

static bool check_result(struct reader *reader)
{
    json_t *settings = config_keep(reader->config, config_settings(reader->config));
    const json_t *culprit;

    reader->tree_settings = config_keep(reader->config, tree_settings_read(reader->config));
    if (rules_check_change(reader->before, settings, &culprit, reader->refusal) &&
        tree_settings_check(reader->tree_settings, settings, &culprit, reader->refusal))
        return true;
    json_object_update(settings, reader->tree_settings);
    reader->line = (unsigned)row_number(reader->of[0].seen, "");
    for (size_t i = 0; i < SECTION_KINDS; i++)
        rows_for_each (row, json_object_get(settings, section_kinds[i].table))
            if (row == culprit)
                reader->line = (unsigned)row_number(reader->of[i].seen, heading_of(&section_kinds[i], row));
    return false;
}

/* Returns the tree settings, or NULL. */
static json_t *read_text(struct config *config, const char *text, bool verbatim, struct refusal *refusal)
{
    struct reader reader = {.config = config, .refusal = refusal, .verbatim = verbatim};
    char *clean = tree_settings_begin(config, refusal) ? text_decode(text, strlen(text), refusal) : NULL;

    if (!clean)
        return NULL;
    reader.before = config_keep(config, config_settings(config));
    reader.inheriting = config_keep(config, json_pack("{s:[], s:[]}", "networks", "root_squash"));
    for (size_t i = 0; i < SECTION_KINDS; i++)
        prepare_section(&reader, &section_kinds[i]);

    /* One transaction, since sqlite would otherwise tidy its pages after each row. */
    bool ok = config_run(config, "BEGIN", NULL, refusal) && read_lines(&reader, clean);

    json_decref(reader.row);
    free(clean);
    if (ok) {
        prune(&reader);
        inherit_defaults(&reader);
        separate_groups(&reader);
    }
    config_rows(config, "COMMIT", NULL);
    if (ok && check_result(&reader))
        return ids_pass_over_gaps(config, refusal) ? reader.tree_settings : NULL;
    if (!verbatim)
        refusal_fill_as(REFUSAL_INVALID, refusal, "file", "line %u: %s", reader.line, refusal->reason);
    return NULL;
}

json_t *export_read_whole(struct config *config, const char *text, struct refusal *refusal)
{
    return read_text(config, text, false, refusal);
}

bool export_read(struct config *config, const char *text, struct refusal *refusal)
{
    return read_text(config, text, false, refusal);
}

bool export_read_verbatim(struct config *config, const char *text, struct refusal *refusal)
{
    return read_text(config, text, true, refusal);
}
