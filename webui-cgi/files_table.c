#include "files_table.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "base/macros.h"
#include "files_actions.h"
#include "listing.h"
#include "paging.h"
#include "picker.h"

static bool has_column(const struct files_list *list, const char *field)
{
    for (const struct files_column *column = list->columns; column->field; column++) {
        if (strcmp(column->field, field) == 0)
            return true;
    }
    return strcmp(list->name_field, field) == 0;
}

/* An address may keep the order of another view, which has other columns. */
static struct window window_of(const struct files_place *place, const struct files_list *list)
{
    struct window window =
        paging_sole_window(place->context, list->operation, files_link(place, json_object()));

    if (list->name_field && has_column(list, row_text(window.arguments, "sort")))
        return window;
    json_object_del(window.arguments, "sort");
    json_object_del(window.arguments, "descending");
    json_object_update_new(window.arguments, json_pack("{s:s*, s:s*}", "sort", list->sort, "descending",
                                                       list->descending ? "yes" : NULL));
    return window;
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
static json_t *heading_of(const struct files_list *list, const struct window *window, const char *field,
                          const char *label)
{
    json_t *model = list->name_field ? paging_sorter(window, field, field != list->name_field)
                                     : json_pack("{s:n, s:n}", "href", "order");

    json_object_set_new(model, "label", json_string(label));
    return model;
}

/* Only a list that does not fit a page needs one. */
static json_t *filter_of(const struct files_place *place, const struct files_list *list,
                         const struct window *window)
{
    const char *matching = row_text(window->arguments, "matching");

    if (!list->name_field || (!*matching && !window->skip && !window->more))
        return NULL;

    json_t *order = json_copy(window->arguments);

    json_object_del(order, "matching");
    return json_pack("{s:s, s:o}", "matching", matching, "hidden", files_hidden_fields(place, order));
}

json_t *files_table_model(const struct files_place *place, const struct files_list *list)
{
    struct window window = window_of(place, list);
    struct refusal refusal = {0};
    json_t *found = paging_fetch(place->context, &window, list->arguments, &refusal);
    json_t *headings = json_pack("[o]", heading_of(list, &window, list->name_field, list->name_label));
    json_t *actions = picker_is_active(place) ? json_array() : files_action_buttons(place, list->actions);
    json_t *rows = json_array();
    bool has_choices = false;

    for (const struct files_column *column = list->columns; column->field; column++)
        json_array_append_new(headings, heading_of(list, &window, column->field, column->label));
    rows_for_each (file, found) {
        json_t *row = row_model(place, list, found, file);

        has_choices |= *row_text(row, "choice") && json_array_size(actions);
        json_array_append_new(rows, row);
    }

    json_t *model = json_pack("{s:o, s:o, s:b, s:b, s:o, s:O, s:s, s:s, s:o?, s:o?, s:o?}", "headings",
                              headings, "rows", rows, "has_rows", json_array_size(rows) > 0, "has_choices",
                              has_choices, "actions", actions, "address", window.address, "none",
                              json_object_get(window.arguments, "matching") ? "Nothing matches." : list->none,
                              "refused", refusal.reason, "filter", filter_of(place, list, &window), "pages",
                              paging_links(&window), "found", found);

    /* It is the page's only list, so links need no anchor. */
    json_object_set_new(model, "id", json_null());
    paging_release(&window);
    json_decref(list->arguments);
    return model;
}
