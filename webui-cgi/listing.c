#include "listing.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/words.h"
#include "base/macros.h"
#include "naming.h"
#include "quoting.h"

enum { LOG_ROWS_SHOWN = 10, SHORT_CELL_MAX = 12 };

static bool is_one_of(const char *word, const char *words)
{
    json_t *list = list_split(words);
    bool found = list_has(list, word);

    json_decref(list);
    return found;
}

const char *listing_tone(const char *state)
{
    if (is_one_of(state, "stable,serving,running,up,done,good,synchronized,online"))
        return "good";
    if (is_one_of(state, "empty,previous,next,waiting"))
        return "plain";
    return is_one_of(state, "dead,down,failed,failing,denied,bad") ? "bad" : "warning";
}

static json_t *cell_text(const char *column, const json_t *row)
{
    char *text = operation_cell(row, column);
    bool is_time = fnmatch("[0-9][0-9][0-9][0-9]-*T*Z", text, 0) == 0 &&
                   strlen(text) == strlen("1970-01-01T00:00:00Z") && !is_one_of(column, "name,path,comment");
    json_t *cell = is_time ? json_sprintf("%.10s %.8s UTC", text, text + 11) : json_string(text);

    free(text);
    return cell;
}

static json_t *cell_view(const char *column, const json_t *row)
{
    bool is_state = is_one_of(column, "state,phase,outcome,level") && *row_text(row, column);
    bool is_bar = strcmp(column, "progress") == 0 && json_is_integer(json_object_get(row, column));
    json_t *text = cell_text(column, row);

    return json_pack("{s:o, s:o, s:b, s:s, s:o?}", "label", naming_label(operation_heading(column)), "text",
                     text, "long", json_string_length(text) > SHORT_CELL_MAX, "tone",
                     is_state ? listing_tone(row_text(row, column)) : "", "bar",
                     is_bar ? json_pack("{s:O}", "percent", json_object_get(row, column)) : NULL);
}

char *listing_key(const struct operation *list, const json_t *row)
{
    return value_text(json_object_getn(row, list->columns, strcspn(list->columns, ",")));
}

static void add_to_query(json_t **path, const char *name, const char *value)
{
    const char *so_far = json_string_value(*path);
    char *quoted = quote_url(value);

    value_replace(path, json_sprintf("%s%c%s=%s", so_far, strchr(so_far, '?') ? '&' : '?', name, quoted));
    free(quoted);
}

/* The operation's form, with the fields filled in that name the row. */
static json_t *form_for_row(const struct operation *operation, const struct operation *list,
                            const json_t *row)
{
    json_t *path = naming_path("/do", operation);

    parameters_for_each (parameter, operation) {
        bool is_key =
            list->keys ? is_one_of(parameter->name, list->keys) : parameter == operation->parameters;
        char *value = list->keys ? value_text(json_object_get(row, parameter->name)) : listing_key(list, row);

        if (is_key && *value)
            add_to_query(&path, parameter->name, value);
        free(value);
    }
    return path;
}

static json_t *button_view(const struct operation *operation, const struct operation *list, const json_t *row)
{
    return json_pack("{s:o, s:o, s:b, s:b}", "href",
                     row ? form_for_row(operation, list, row) : naming_path("/do", operation), "label",
                     row ? naming_button(operation) : naming_title(operation), "danger",
                     operation->effect == OPERATION_DESTROYS, "primary", naming_creates(operation));
}

/* Whether the operation could do anything for the row as it stands. */
static bool suits(const struct operation *operation, const json_t *row)
{
    static const struct {
        const char *operation;
        const char *flag;
        bool value;
    } conditions[] = {{"head drain", "drained", false},
                      {"head resume", "drained", true},
                      {"config rollback", "restorable", true}};

    for (size_t i = 0; i < COUNT_OF(conditions); i++)
        if (strcmp(conditions[i].operation, operation->name) == 0)
            return row_flag(row, conditions[i].flag) == conditions[i].value;
    return true;
}

/* With a row, the operations on it; without, those on the list as a whole. */
static json_t *buttons_view(const struct visit *visit, const struct operation *list, const json_t *row)
{
    json_t *buttons = json_array();

    for (const struct operation *operation = operations; operation->name; operation++)
        if (operation != list && naming_list_of(operation) == list && visit_may_run(visit, operation) &&
            naming_acts_on_one(operation) == (row != NULL) && suits(operation, row))
            json_array_append_new(buttons, button_view(operation, list, row));
    return buttons;
}

/* What a screen reader says after a button's label. Free it. */
static char *row_name(const struct operation *list, const json_t *row)
{
    if (!list->keys)
        return listing_key(list, row);

    json_t *keys = list_split(list->keys);
    json_t *values = json_array();

    rows_for_each (key, keys)
        if (!json_is_null(json_object_get(row, json_string_value(key))))
            json_array_append(values, json_object_get(row, json_string_value(key)));

    char *name = value_text(values);

    json_decref(values);
    json_decref(keys);
    return name;
}

json_t *listing_table(const struct visit *visit, const struct operation *list, const json_t *rows)
{
    json_t *columns = list_split(list->columns);
    json_t *labels = json_array();
    json_t *lines = json_array();

    rows_for_each (column, columns)
        json_array_append_new(labels, naming_label(operation_heading(json_string_value(column))));
    rows_for_each (row, rows) {
        json_t *cells = json_array();
        char *key = row_name(list, row);

        rows_for_each (column, columns)
            json_array_append_new(cells, cell_view(json_string_value(column), row));
        json_array_append_new(lines, json_pack("{s:s, s:o, s:o}", "key", key, "cells", cells, "buttons",
                                               buttons_view(visit, list, row)));
        free(key);
    }
    json_decref(columns);
    return json_pack("{s:o, s:o}", "labels", labels, "rows", lines);
}

json_t *listing_newest(const struct operation *list, const json_t *rows, size_t count)
{
    size_t size = json_array_size(rows);
    bool oldest_first = strcmp(naming_verb(list), "history") == 0;
    json_t *newest = json_array();

    for (size_t i = 0; i < MIN(count, size); i++)
        json_array_append(newest, json_array_get(rows, oldest_first ? size - 1 - i : i));
    return newest;
}

json_t *listing_view(const struct visit *visit, const struct operation *list, const char *heading)
{
    struct refusal refusal = {0};
    json_t *rows = visit_ask(visit, list->name, &refusal);
    bool is_log = is_one_of("time", list->columns);
    bool cut =
        is_log && json_array_size(rows) > LOG_ROWS_SHOWN && !json_object_get(visit->request.fields, "all");
    json_t *shown = is_log ? listing_newest(list, rows, cut ? LOG_ROWS_SHOWN : SIZE_MAX) : json_incref(rows);
    json_t *whole =
        cut ? json_pack("{s:i, s:i}", "shown", LOG_ROWS_SHOWN, "count", (int)json_array_size(rows)) : NULL;
    json_t *table = rows ? listing_table(visit, list, shown) : NULL;

    json_decref(shown);
    return json_pack("{s:s, s:o, s:o?, s:o?, s:o?, s:o}", "heading", heading, "buttons",
                     buttons_view(visit, list, NULL), "table", table, "whole", whole, "found", rows,
                     "problem", naming_sentence(refusal.reason));
}
