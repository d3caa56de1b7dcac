#include "paging.h"

#include <string.h>

#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "base/macros.h"
#include "naming.h"
#include "quoting.h"

enum { LOG_ROWS_SHOWN = 10, ROWS_SHOWN = 100 };

static void take_argument(struct window *window, const json_t *query, const char *name)
{
    if (*row_text(query, name))
        json_object_set(window->arguments, name, json_object_get(query, name));
}

struct window paging_window(const struct context *context, const struct listing_spec *listing)
{
    const json_t *query = context->request.fields;
    bool is_named = row_is(query, "list", listing->operation);
    struct window window = {
        .list = operation_find(operations, listing->operation),
        .arguments = json_object(),
        .size = listing->traits & LISTING_LOG && !is_named ? LOG_ROWS_SHOWN : ROWS_SHOWN,
    };
    uint64_t skip = 0;

    if (json_object_get(query, "all"))
        window.size = INT32_MAX;
    if (listing->traits & LISTING_FILTERED && (is_named || !json_object_get(query, "list")))
        parameters_for_each (parameter, window.list)
            take_argument(&window, query, parameter->name);
    if (is_named) {
        take_argument(&window, query, "matching");
        if (number_parse(row_text(query, "skip"), INT32_MAX, &skip))
            window.skip = skip;
    }
    return window;
}

static bool is_oldest_first(const struct operation *list)
{
    return strcmp(list->name, "config history") == 0 || strcmp(list->name, "snapshot list") == 0;
}

json_t *paging_first(const struct operation *list, const json_t *rows, size_t count)
{
    size_t size = json_array_size(rows);
    bool oldest_first = is_oldest_first(list);
    json_t *first = json_array();

    for (size_t i = 0; i < MIN(count, size); i++)
        json_array_append(first, json_array_get(rows, oldest_first ? size - 1 - i : i));
    return first;
}

json_t *paging_fetch(const struct context *context, struct window *window, struct refusal *refusal)
{
    /* A list that a page shows from its end cannot be cut by the manager. */
    size_t skipped = is_oldest_first(window->list) ? 0 : window->skip;
    size_t end = window->skip - skipped + window->size;
    json_t *arguments = json_copy(window->arguments);

    if (!is_oldest_first(window->list))
        json_object_update_new(arguments, json_pack("{s:I, s:I}", "skip", (json_int_t)skipped, "limit",
                                                    (json_int_t)window->size + 1));

    json_t *all = admin_call(window->list->name, arguments, context->token, refusal);
    json_t *first = paging_first(window->list, all, end);
    json_t *rows = all ? json_array() : NULL;

    rows_for_each (row, first)
        if (row_index >= window->skip - skipped)
            json_array_append(rows, row);
    window->more = json_array_size(all) > end;
    json_decref(first);
    json_decref(all);
    json_decref(arguments);
    return rows;
}

static void add_filter(json_t *filters, const struct window *window, const struct parameter *parameter)
{
    if (!rows_find(filters, "name", parameter->name))
        json_array_append_new(filters,
                              json_pack("{s:s, s:o, s:s, s:s, s:b}", "name", parameter->name, "label",
                                        naming_label(parameter->name), "help", parameter->help, "value",
                                        row_text(window->arguments, parameter->name), "flag",
                                        parameter->type == PARAMETER_FLAG));
}

json_t *paging_filters(const struct window *window, const struct listing_spec *listing)
{
    bool filtered = listing->traits & LISTING_FILTERED;

    if (!filtered && !window->more && !window->skip && !json_object_size(window->arguments))
        return NULL;

    json_t *filters = json_array();

    if (filtered)
        parameters_for_each (parameter, window->list)
            add_filter(filters, window, parameter);
    add_filter(filters, window, operation_parameter(window->list, "matching"));
    return filters;
}

static json_t *link_to(const struct window *window, size_t skip)
{
    json_t *path = json_sprintf("?skip=%zu", skip);
    const char *name;
    json_t *value;

    quote_into_query(&path, "list", window->list->name);
    json_object_foreach (window->arguments, name, value)
        quote_into_query(&path, name, json_string_value(value));
    return path;
}

json_t *paging_links(const struct window *window, const json_t *rows)
{
    if (!window->more && !window->skip)
        return NULL;
    return json_pack("{s:o, s:o?, s:o?}", "range",
                     json_array_size(rows) ? json_sprintf("Rows %zu to %zu", window->skip + 1,
                                                          window->skip + json_array_size(rows))
                                           : json_string("The list ends earlier"),
                     "previous",
                     window->skip ? link_to(window, window->skip - MIN(window->skip, window->size)) : NULL,
                     "next", window->more ? link_to(window, window->skip + window->size) : NULL);
}
