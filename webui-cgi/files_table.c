#include "files_table.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "base/macros.h"
#include "files_actions.h"
#include "listing.h"
#include "picker.h"

enum { ROWS_SHOWN = 100 };

/* The part of the list that is asked for. */
struct window {
    const char *sort; /* or "" */
    bool descending;
    const char *matching;
    uint64_t skip;
};

static bool has_column(const struct files_list *list, const char *field)
{
    for (const struct files_column *column = list->columns; column->field; column++) {
        if (strcmp(column->field, field) == 0)
            return true;
    }
    return strcmp(list->name_field, field) == 0;
}

static struct window window_of(const struct files_place *place, const struct files_list *list)
{
    struct window window = {list->sort ? list->sort : "", list->descending,
                            row_text(place->query, "matching"), 0};

    if (list->name_field && has_column(list, row_text(place->query, "sort"))) {
        window.sort = row_text(place->query, "sort");
        window.descending = *row_text(place->query, "descending");
    }
    if (!number_parse(row_text(place->query, "skip"), INT32_MAX, &window.skip))
        window.skip = 0;
    return window;
}

static json_t *window_fields(struct window window)
{
    return json_pack("{s:s, s:s, s:s, s:o}", "sort", window.sort, "descending",
                     window.descending ? "yes" : "", "matching", window.matching, "skip",
                     window.skip ? json_sprintf("%lu", window.skip) : json_string(""));
}

/* One row more than it shows, if there is one. */
static json_t *fetch(const struct files_place *place, const struct files_list *list, struct window window,
                     struct refusal *refusal)
{
    json_object_update_new(list->arguments,
                           json_pack("{s:I, s:i, s:s*, s:s*, s:o*}", "skip", (json_int_t)window.skip, "limit",
                                     ROWS_SHOWN + 1, "sort", *window.sort ? window.sort : NULL, "matching",
                                     *window.matching ? window.matching : NULL, "descending",
                                     window.descending ? json_true() : NULL));
    json_t *rows = admin_call(list->operation, list->arguments, place->context->token, refusal);

    json_decref(list->arguments);
    return rows;
}

json_t *files_cell(const json_t *row, const char *field)
{
    int64_t number = row_number(row, field);
    char size[SIZE_TEXT_MAX];

    if (strstr(field, "grown") && number)
        return json_sprintf("%s%s", number < 0 ? "\u2212" : "+", size_format((uint64_t)llabs(number), size));
    if (!json_object_get(row, field) || json_is_null(json_object_get(row, field)))
        return json_string("");
    json_t *time = strstr(field, "path") ? NULL : listing_time(field, row);
    char *text = time ? text_format("%s %s", row_text(time, "date"), row_text(time, "clock"))
                      : operation_cell(row, field);
    json_t *cell = path_printable(text);

    free(text);
    json_decref(time);
    return cell;
}

static int64_t largest(const json_t *rows, const char *field)
{
    int64_t most = 1;

    rows_for_each (row, rows)
        most = MAX(most, row_number(row, field));
    return most;
}

static json_t *cells_of(const struct files_list *list, const json_t *rows, const json_t *row)
{
    json_t *cells = json_array();

    for (const struct files_column *column = list->columns; column->field; column++) {
        bool has_bar = column->has_bar && json_is_integer(json_object_get(row, column->field));
        double part = (double)MAX(row_number(row, column->field), 0) / (double)largest(rows, column->field);

        json_array_append_new(cells, json_pack("{s:s, s:o, s:o?}", "label", column->label, "text",
                                               files_cell(row, column->field), "bar",
                                               has_bar ? json_sprintf("%.0f", 100 * part) : NULL));
    }
    return cells;
}

static json_t *row_model(const struct files_place *place, const struct files_list *list, const json_t *rows,
                         const json_t *row)
{
    struct files_row described = list->describe(place, row);
    json_t *model = json_pack("{s:o, s:s?, s:o?, s:o?, s:o?, s:o?, s:o}", "name",
                              path_printable(json_string_value(described.name)), "icon", described.icon,
                              "href", described.href, "note", described.note, "choice",
                              described.choice ? files_choice(described.choice) : NULL, "buttons",
                              described.buttons, "cells", cells_of(list, rows, row));

    json_decref(described.name);
    return model;
}

/* A first click puts names in order, and the largest or the latest first. */
static json_t *heading_of(const struct files_place *place, const struct files_list *list,
                          struct window window, const char *field, const char *label)
{
    if (!list->name_field)
        return json_pack("{s:s, s:n, s:n}", "label", label, "href", "order");
    bool is_sorted = strcmp(window.sort, field) == 0;
    const char *order = window.descending ? "descending" : "ascending";
    struct window next = {field, is_sorted ? !window.descending : field != list->name_field, window.matching,
                          0};

    return json_pack("{s:s, s:o, s:s?}", "label", label, "href", files_link(place, window_fields(next)),
                     "order", is_sorted ? order : NULL);
}

static json_t *pages_of(const struct files_place *place, struct window window, size_t count)
{
    struct window previous = window;
    struct window next = window;

    if (!window.skip && count <= ROWS_SHOWN)
        return NULL;
    previous.skip -= MIN(window.skip, ROWS_SHOWN);
    next.skip += ROWS_SHOWN;
    return json_pack(
        "{s:o, s:o?, s:o?}", "range",
        count ? json_sprintf("Rows %lu to %lu", window.skip + 1, window.skip + MIN(count, ROWS_SHOWN))
              : json_string("The list ends earlier"),
        "previous", window.skip ? files_link(place, window_fields(previous)) : NULL, "next",
        count > ROWS_SHOWN ? files_link(place, window_fields(next)) : NULL);
}

/* Only a list that does not fit a page needs one. */
static json_t *filter_of(const struct files_place *place, const struct files_list *list, struct window window,
                         size_t count)
{
    struct window unfiltered = {window.sort, window.descending, "", 0};

    if (!list->name_field || (!*window.matching && !window.skip && count <= ROWS_SHOWN))
        return NULL;
    return json_pack("{s:s, s:o}", "matching", window.matching, "hidden",
                     files_hidden_fields(place, window_fields(unfiltered)));
}

json_t *files_table_model(const struct files_place *place, const struct files_list *list)
{
    struct window window = window_of(place, list);
    struct refusal refusal = {0};
    json_t *found = fetch(place, list, window, &refusal);
    json_t *headings = json_pack("[o]", heading_of(place, list, window, list->name_field, list->name_label));
    json_t *actions = picker_is_active(place) ? json_array() : files_action_buttons(place, list->actions);
    json_t *rows = json_array();
    bool has_choices = false;

    for (const struct files_column *column = list->columns; column->field; column++)
        json_array_append_new(headings, heading_of(place, list, window, column->field, column->label));
    for (size_t i = 0; i < MIN(json_array_size(found), ROWS_SHOWN); i++) {
        json_t *row = row_model(place, list, found, json_array_get(found, i));

        has_choices |= *row_text(row, "choice") && json_array_size(actions);
        json_array_append_new(rows, row);
    }
    return json_pack("{s:o, s:o, s:b, s:b, s:o, s:o, s:s, s:s, s:o?, s:o?, s:o?}", "headings", headings,
                     "rows", rows, "has_rows", json_array_size(rows) > 0, "has_choices", has_choices,
                     "actions", actions, "address", files_link(place, json_object()), "none",
                     *window.matching ? "Nothing matches." : list->none, "refused", refusal.reason, "filter",
                     filter_of(place, list, window, json_array_size(found)), "pages",
                     pages_of(place, window, json_array_size(found)), "found", found);
}
