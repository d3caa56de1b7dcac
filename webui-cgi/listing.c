#include "listing.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "advice.h"
#include "appliance/config/text.h"
#include "base/macros.h"
#include "buttons.h"
#include "naming.h"
#include "paging.h"

enum { BUTTONS_SHOWN = 3, COLUMNS_THAT_FIT = 8, SHORT_CELL_MAX = 12, ITEMS_SHOWN = 12 };

const char *listing_tone(const char *state)
{
    if (naming_is_one_of(
            state, "stable,serving,running,up,done,good,synchronized,online,active,current,copying,restored"))
        return "good";
    if (naming_is_one_of(state, "empty,previous,next,waiting,cancelled,unknown,dismissed,usual"))
        return "plain";
    return naming_is_one_of(state, "dead,down,failed,failing,denied,bad,damaged,full") ? "bad" : "warning";
}

json_t *listing_time(const char *column, const json_t *row)
{
    struct tm date = {0};
    const char *rest = strptime(row_text(row, column), "%FT%T%z", &date);
    int64_t offset = date.tm_gmtoff;
    char text[TIME_TEXT_MAX];

    if (!rest || *rest || naming_is_one_of(column, "name,path,comment"))
        return NULL;

    int length = (int)strcspn(time_format(timegm(&date) - offset, text), "T");

    return json_pack("{s:o, s:o}", "date", json_sprintf("%.*s", length, text), "clock",
                     json_sprintf("%.8s UTC", text + length + 1));
}

/* Columns that a page shows below another's text, since side by side they would not fit. */
static const struct detail {
    const char *list;
    const char *column;
    const char *below;
    bool labelled;
} details[] = {
    {"share list", "purpose", "name", false},  {"share list", "comment", "name", false},
    {"share list", "writers", "access", true}, {"share list", "readers", "access", true},
    {"share list", "owner", "access", true},
};

static bool is_detail(const struct operation *list, const char *column)
{
    for (size_t i = 0; i < COUNT_OF(details); i++)
        if (strcmp(details[i].list, list->name) == 0 && strcmp(details[i].column, column) == 0)
            return true;
    return false;
}

static json_t *details_model(const struct operation *list, const char *column, const json_t *row)
{
    json_t *lines = json_array();

    for (const struct detail *detail = details; detail < details + COUNT_OF(details); detail++) {
        if (strcmp(detail->list, list->name) != 0 || strcmp(detail->below, column) != 0)
            continue;

        char *text = operation_cell(row, detail->column);

        if (*text)
            json_array_append_new(lines, json_pack("{s:o?, s:s}", "label",
                                                   detail->labelled ? naming_label(detail->column) : NULL,
                                                   "text", text));
        free(text);
    }
    return lines;
}

/* Where a blank cell would leave its row saying nothing: what the blank means. Otherwise NULL. */
static const char *meaning_of_blank(const struct operation *list, const char *column)
{
    static const char *const meanings[][3] = {
        {"undelete shares", "seconds_kept_for", "not kept"},
        {"tier list", "directory", "none"},
        {"time list", "servers", "the default servers"},
    };

    for (size_t i = 0; i < COUNT_OF(meanings); i++)
        if (strcmp(meanings[i][0], list->name) == 0 && strcmp(meanings[i][1], column) == 0)
            return meanings[i][2];
    return NULL;
}

/* A group's thousand members would make its row taller than the page. Free it. */
static char *cell_text(const struct operation *list, const json_t *row, const char *column)
{
    const json_t *items = json_object_get(row, column);
    const char *meaning = meaning_of_blank(list, column);

    if (meaning && !json_is_integer(items) && !json_string_length(items))
        return text_format("%s", meaning);
    if (json_array_size(items) <= ITEMS_SHOWN)
        return operation_cell(row, column);

    json_t *first = json_array();

    for (size_t i = 0; i < ITEMS_SHOWN; i++)
        json_array_append(first, json_array_get(items, i));

    char *start = value_text(first);
    char *text = text_format("%s and %zu more", start, json_array_size(items) - ITEMS_SHOWN);

    free(start);
    json_decref(first);
    return text;
}

static json_t *cell_model(const struct operation *list, const char *column, const json_t *row)
{
    bool is_state = naming_is_one_of(column, "state,phase,outcome,level") && *row_text(row, column);
    bool is_bar = strcmp(column, "progress") == 0 && json_is_integer(json_object_get(row, column));
    bool advises = naming_is_one_of(column, "problem,note,event");
    char *text = cell_text(list, row, column);
    json_t *lines = details_model(list, column, row);
    json_t *model = json_pack("{s:o?, s:o, s:s, s:b, s:s, s:o?, s:o?, s:o}", "advice",
                              advises ? advice_of_report(row_text(row, column)) : NULL, "label",
                              naming_label(operation_heading(column)), "text", text, "long",
                              strlen(text) > SHORT_CELL_MAX || json_array_size(lines), "tone",
                              is_state ? listing_tone(row_text(row, column)) : "", "bar",
                              is_bar ? json_pack("{s:O}", "percent", json_object_get(row, column)) : NULL,
                              "moment", listing_time(column, row), "details", lines);

    free(text);
    return model;
}

char *listing_key(const struct operation *list, const json_t *row)
{
    return value_text(json_object_getn(row, list->columns, strcspn(list->columns, ",")));
}

/* What a screen reader says after a button's label. Free it. */
static char *row_name(const struct operation *list, const json_t *row)
{
    const char *columns = naming_row_columns(list) ? naming_row_columns(list) : list->keys;

    if (!columns)
        return listing_key(list, row);

    json_t *keys = list_split(columns);
    json_t *values = json_array();

    rows_for_each (key, keys)
        if (!json_is_null(json_object_get(row, json_string_value(key))))
            json_array_append(values, json_object_get(row, json_string_value(key)));

    char *name = value_text(values);

    json_decref(values);
    json_decref(keys);
    return name;
}

/* Many buttons would crowd out the row, so all but the first two go into a menu. */
static json_t *fold_buttons(json_t *buttons, const struct operation *list, size_t row_index)
{
    if (json_array_size(buttons) <= BUTTONS_SHOWN)
        return NULL;

    json_t *folded = json_array();

    while (json_array_append(folded, json_array_get(buttons, BUTTONS_SHOWN - 1)) == 0)
        json_array_remove(buttons, BUTTONS_SHOWN - 1);
    return json_pack("{s:o, s:o}", "id", json_sprintf("menu-%td-%zu", list - operations, row_index), "items",
                     folded);
}

static bool is_blank(const char *column, const json_t *rows)
{
    bool blank = true;

    rows_for_each (row, rows) {
        char *text = operation_cell(row, column);

        blank &= !*text;
        free(text);
    }
    return blank;
}

static bool lists_filesystems(const struct operation *list)
{
    return strcmp(list->name, "fs list") == 0;
}

/* The buttons convey some columns. A filesystem's sizes are its volume's, and its note is below the table. */
static bool is_shown_elsewhere(const struct operation *list, const char *column)
{
    if (strcmp(column, "id") == 0)
        return naming_is_one_of(list->name, "undelete list,lock list");
    return naming_is_one_of(column,
                            lists_filesystems(list) ? "bytes_total,bytes_free,note" : "restorable,undoable");
}

/* Among a long list's quotas, sorting is how the few with a limit are found. */
static bool is_for_sorting(const struct window *window, const char *column)
{
    return window && (row_is(window->arguments, "sort", column) ||
                      ((window->more || window->skip) && strcmp(column, "bytes_limit") == 0));
}

/* Leaves out the columns that the page shows elsewhere. In a wide table it leaves out blank ones too, which
 * would push the buttons out of sight. */
static json_t *columns_shown(const struct operation *list, const struct window *window, const json_t *rows)
{
    json_t *all = operation_columns(list->columns, rows);
    json_t *shown = json_array();

    rows_for_each (column, all) {
        const char *name = json_string_value(column);

        if (!is_shown_elsewhere(list, name) && !is_detail(list, name) &&
            !(json_array_size(all) > COLUMNS_THAT_FIT && is_blank(name, rows) &&
              !is_for_sorting(window, name)))
            json_array_append(shown, column);
    }
    json_decref(all);
    return shown;
}

static json_t *heading_model(const struct window *window, const char *column)
{
    json_t *model =
        window ? paging_sorter(window, column, false) : json_pack("{s:n, s:s}", "href", "order", "");

    json_object_set_new(model, "label", naming_label(operation_heading(column)));
    return model;
}

/* Without a window, it cannot be sorted. */
static json_t *table_model(const struct button_source *source, const struct window *window,
                           const json_t *rows)
{
    const struct operation *list = source->list;
    json_t *columns = columns_shown(list, window, rows);
    json_t *each_rows_buttons = buttons_of_rows(source, rows);
    json_t *labels = json_array();
    json_t *lines = json_array();

    rows_for_each (column, columns)
        json_array_append_new(labels, heading_model(window, json_string_value(column)));
    rows_for_each (row, rows) {
        json_t *cells = json_array();
        char *key = row_name(list, row);

        rows_for_each (column, columns)
            json_array_append_new(cells, cell_model(list, json_string_value(column), row));

        json_t *buttons = json_incref(json_array_get(each_rows_buttons, row_index));

        json_array_append_new(lines, json_pack("{s:s, s:o, s:o, s:o?}", "key", key, "cells", cells, "buttons",
                                               buttons, "menu", fold_buttons(buttons, list, row_index)));
        free(key);
    }
    json_decref(each_rows_buttons);
    json_decref(columns);
    return json_pack("{s:o, s:o}", "labels", labels, "rows", lines);
}

json_t *listing_table(const struct context *context, const struct operation *list, const json_t *rows)
{
    return table_model(&(struct button_source){.context = context, .list = list}, NULL, rows);
}

static const char *none_text(const struct listing_spec *listing, const struct window *window)
{
    if (json_object_get(window->arguments, "matching"))
        return "Nothing matches.";
    return listing->none ? listing->none : "There are none.";
}

static json_t *conversions_model(const json_t *filesystems)
{
    json_t *conversions = json_array();

    rows_for_each (filesystem, filesystems) {
        if (row_number(filesystem, "format") != 1)
            continue;

        json_t *advice = advice_model(row_text(filesystem, "note"), NULL, NULL);

        json_object_set(advice, "name", json_object_get(filesystem, "name"));
        json_array_append_new(conversions, advice);
    }
    return conversions;
}

json_t *listing_model(const struct context *context, const struct listing_spec *listing)
{
    struct window window = paging_window(context, listing);
    const struct operation *list = window.list;
    struct refusal refusal = {0};
    json_t *rows = paging_fetch(context, &window, NULL, &refusal);
    json_t *back = paging_address(context, &window);
    struct button_source source = {context, list, window.arguments, back};
    json_t *model = json_pack(
        "{s:s, s:s, s:s, s:o, s:o, s:o?, s:o?, s:o?, s:o?, s:o}", "heading", listing->heading, "none",
        none_text(listing, &window), "list", list->name, "id", naming_anchor(list), "buttons",
        buttons_of_list(&source, rows), "filters", paging_filters(context, &window, listing), "table",
        rows ? table_model(&source, &window, rows) : NULL, "pages", paging_links(&window), "found", rows,
        "problem", advice_model(refusal.reason, list, window.arguments));

    json_object_set_new(model, "conversions", conversions_model(lists_filesystems(list) ? rows : NULL));
    json_decref(back);
    paging_release(&window);
    return model;
}
