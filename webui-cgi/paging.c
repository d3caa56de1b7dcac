#include "paging.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "base/macros.h"
#include "choices.h"
#include "naming.h"
#include "quoting.h"

enum { LOG_ROWS_SHOWN = 10, FURTHER_ROWS_SHOWN = 25, ROWS_SHOWN = 100, ROWS_SEEN_AT_ONCE = 8 };

static void take_argument(struct window *window, const json_t *query, const char *name)
{
    if (*row_text(query, name))
        json_object_set(window->arguments, name, json_object_get(query, name));
}

static size_t rows_at_first(const struct listing_spec *listing)
{
    if (listing->traits & LISTING_LOG)
        return LOG_ROWS_SHOWN;
    return listing->traits & LISTING_FURTHER ? FURTHER_ROWS_SHOWN : ROWS_SHOWN;
}

static void take_place(struct window *window, const json_t *query)
{
    uint64_t skip;

    take_argument(window, query, "matching");
    take_argument(window, query, "sort");
    take_argument(window, query, "descending");
    if (number_parse(row_text(query, "skip"), INT32_MAX, &skip))
        window->skip = skip;
}

struct window paging_window(const struct context *context, const struct listing_spec *listing)
{
    const json_t *query = context->request.fields;
    bool is_named = row_is(query, "list", listing->operation);
    struct window window = {
        .list = operation_find(operations, listing->operation),
        .address = json_string(""),
        .arguments = json_object(),
        .size = is_named ? ROWS_SHOWN : rows_at_first(listing),
        .is_named = is_named,
    };

    quote_into_query(&window.address, "list", listing->operation);
    if (json_object_get(query, "all"))
        window.size = INT32_MAX;
    if (listing->traits & LISTING_FILTERED && (is_named || !json_object_get(query, "list")))
        parameters_for_each (parameter, window.list)
            take_argument(&window, query, parameter->name);
    if (is_named)
        take_place(&window, query);
    return window;
}

struct window paging_sole_window(const struct context *context, const char *operation, json_t *address)
{
    struct window window = {operation_find(operations, operation), address, json_object(),
                            .size = ROWS_SHOWN};

    take_place(&window, context->request.fields);
    return window;
}

void paging_release(struct window *window)
{
    json_decref(window->address);
    json_decref(window->arguments);
}

/* Pages show these from their end. */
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

json_t *paging_fetch(const struct context *context, struct window *window, json_t *fixed,
                     struct refusal *refusal)
{
    json_t *arguments =
        json_pack("{s:I, s:I}", "skip", (json_int_t)window->skip, "limit", (json_int_t)window->size + 1);

    if (is_oldest_first(window->list) && !json_object_get(window->arguments, "sort")) {
        json_object_set_new(arguments, "descending", json_true());
        if (naming_is_about(window->list, "snapshot"))
            json_object_set_new(arguments, "sort", json_string("created"));
    }
    json_object_update(arguments, window->arguments);
    json_object_update(arguments, fixed);

    json_t *rows = admin_call(window->list->name, arguments, context->token, refusal);

    window->more = json_array_remove(rows, window->size) == 0;
    window->count = json_array_size(rows);
    json_decref(arguments);
    return rows;
}

static json_t *filter_model(const struct context *context, const struct window *window,
                            const struct parameter *parameter)
{
    const char *value = row_text(window->arguments, parameter->name);
    bool is_search = strcmp(parameter->name, "matching") == 0;
    json_t *shares = NULL;

    if (strcmp(parameter->name, "share") == 0 && !parameter->required)
        shares = choices_of_shares(context, value);
    return json_pack("{s:s, s:o, s:s, s:s, s:b, s:b, s:o?}", "name", parameter->name, "label",
                     is_search ? json_string("Search") : naming_field(window->list, parameter->name), "help",
                     parameter->help, "value", value, "flag", parameter->type == PARAMETER_FLAG, "text",
                     parameter->type != PARAMETER_FLAG && !json_array_size(shares), "options", shares);
}

json_t *paging_filters(const struct context *context, const struct window *window,
                       const struct listing_spec *listing)
{
    bool is_long = window->more || window->skip || window->count > ROWS_SEEN_AT_ONCE;
    bool has_fields = listing->traits & LISTING_FILTERED;

    if (!is_long && !json_object_size(window->arguments) && !(has_fields && window->count))
        return NULL;

    json_t *fields = json_array();

    parameters_for_each (parameter, window->list)
        if (has_fields && strcmp(parameter->name, "matching") != 0)
            json_array_append_new(fields, filter_model(context, window, parameter));
    json_array_append_new(fields,
                          filter_model(context, window, operation_parameter(window->list, "matching")));
    return json_pack("{s:o, s:s, s:s}", "fields", fields, "sort", row_text(window->arguments, "sort"),
                     "descending", row_text(window->arguments, "descending"));
}

static json_t *link_to(const struct window *window, json_t *arguments, size_t skip)
{
    json_t *path = json_incref(window->address);
    const char *name;
    json_t *value;

    json_object_foreach (arguments, name, value)
        quote_into_query(&path, name, json_string_value(value));
    if (skip) {
        char *number = text_format("%zu", skip);

        quote_into_query(&path, "skip", number);
        free(number);
    }
    return path;
}

json_t *paging_sorter(const struct window *window, const char *column, bool descends_first)
{
    bool is_sorted = row_is(window->arguments, "sort", column);
    bool descends = json_object_get(window->arguments, "descending");
    json_t *arguments = json_copy(window->arguments);
    const char *order = descends ? "descending" : "ascending";

    json_object_set_new(arguments, "sort", json_string(column));
    json_object_del(arguments, "descending");
    if (is_sorted ? !descends : descends_first)
        json_object_set_new(arguments, "descending", json_string("yes"));

    json_t *model =
        json_pack("{s:o, s:s}", "href", link_to(window, arguments, 0), "order", is_sorted ? order : "");

    json_decref(arguments);
    return model;
}

json_t *paging_address(const struct context *context, const struct window *window)
{
    if (!window->is_named && !json_object_size(window->arguments))
        return NULL;

    json_t *query = link_to(window, window->arguments, window->skip);
    json_t *address = json_sprintf("%s%s", context->request.path, json_string_value(query));

    json_decref(query);
    return address;
}

json_t *paging_links(const struct window *window)
{
    size_t skip = window->skip;

    if (!window->more && !skip)
        return NULL;
    return json_pack("{s:o, s:o?, s:o?, s:o?}", "range",
                     window->count ? json_sprintf("Rows %zu to %zu", skip + 1, skip + window->count)
                                   : json_string("The list ends earlier"),
                     "start", skip > window->size ? link_to(window, window->arguments, 0) : NULL, "previous",
                     skip ? link_to(window, window->arguments, skip - MIN(skip, window->size)) : NULL, "next",
                     window->more ? link_to(window, window->arguments, skip + window->size) : NULL);
}
