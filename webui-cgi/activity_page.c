#include "activity_page.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/protocol/client.h"
#include "base/macros.h"
#include "base/text.h"
#include "naming.h"
#include "quoting.h"
#include "section_page.h"

#define PAGE "/activity"

enum { PANEL_ROWS = 5, PAGE_ROWS = 10 };

static const struct subject {
    const char *by;
    const char *label;
    const char *plural;
} subjects[] = {
    {"client", "Client", "clients"},
    {"share", "Share", "shares"},
    {"file", "File", "files"},
    {"user", "User", "users"},
};

static const char *const filter_names[] = {"client", "user", "share"};

struct view {
    const struct context *context;
    json_t *filters; /* those of the query */
    json_t *blocks;
    const char *back; /* where a form returns to */
    size_t rows;
};

/* This page with the view's filters, and with `field` changed: an empty value takes it away. */
static json_t *page_link(const struct view *view, const char *field, const char *value)
{
    json_t *href = json_string(PAGE);

    for (size_t i = 0; i < COUNT_OF(filter_names); i++)
        if (strcmp(filter_names[i], field) != 0 && *row_text(view->filters, filter_names[i]))
            quote_into_query(&href, filter_names[i], row_text(view->filters, filter_names[i]));
    if (*value)
        quote_into_query(&href, field, value);
    return href;
}

static void add_button(json_t *buttons, const char *label, json_t *href)
{
    json_array_append_new(buttons, json_pack("{s:s, s:o, s:b}", "label", label, "href", href, "danger",
                                             begins(label, "Block")));
}

/* On a share's row, "Block" alone would seem to mean the share. */
static void add_client_buttons(json_t *buttons, const struct view *view, const char *client, bool on_its_row)
{
    const char *block = on_its_row ? "Block" : "Block client";
    bool blocked = rows_find(view->blocks, "address", client);
    const struct operation *change = operation_find(operations, blocked ? "client unblock" : "client block");
    json_t *opens = json_string("/clients");

    quote_into_query(&opens, "client", client);
    add_button(buttons, "Opens", opens);
    if (strcmp(client, "local") == 0 || !context_may_run(view->context, change))
        return;

    json_t *form = naming_path("/do", change);

    quote_into_query(&form, "address", client);
    quote_into_query(&form, "back", view->back);
    add_button(buttons, blocked ? "Unblock" : block, form);
}

/* Where a row's name leads: to the file, or to this page for that client, user or share alone. */
static json_t *name_link(const struct view *view, const char *by, const json_t *row)
{
    if (!*row_text(row, strcmp(by, "file") == 0 ? "share" : by))
        return NULL;
    if (strcmp(by, "file") != 0)
        return page_link(view, by, row_text(row, by));
    if (!json_is_string(json_object_get(row, "path")))
        return NULL;

    json_t *href = json_string("/files");

    quote_into_query(&href, "share", row_text(row, "share"));
    if (*row_text(row, "path")) {
        quote_into_query(&href, "view", "details");
        quote_into_query(&href, "path", row_text(row, "path"));
    }
    return href;
}

static json_t *cell(const json_t *row, const char *column, const char *unit)
{
    char *text = operation_cell(row, column);
    json_t *value = json_sprintf("%s%s", text, unit);

    free(text);
    return value;
}

static json_t *row_model(const struct view *view, const char *by, const json_t *row)
{
    const char *client = row_text(row, "client");
    json_t *buttons = json_array();

    if (*client)
        add_client_buttons(buttons, view, client, strcmp(by, "client") == 0);
    return json_pack("{s:s, s:o?, s:s, s:s, s:b, s:I, s:o, s:o, s:o, s:o, s:o}", "name",
                     row_text(row, "name"), "link", name_link(view, by, row), "mostly",
                     row_text(row, "mostly"), "client", client, "blocked",
                     strcmp(by, "client") == 0 && rows_find(view->blocks, "address", client), "percent",
                     row_number(row, "percent"), "operations", cell(row, "operations", "/s"), "read",
                     cell(row, "bytes_read", "/s"), "written", cell(row, "bytes_written", "/s"), "latency",
                     cell(row, "microseconds_latency", ""), "buttons", buttons);
}

static json_t *table_model(const struct view *view, const struct subject *subject)
{
    struct refusal refusal = {0};
    json_t *arguments = json_pack("{s:s}", "by", subject->by);
    json_t *rows = json_array();

    json_object_update(arguments, view->filters);

    json_t *found = admin_call("top", arguments, view->context->token, &refusal);

    rows_for_each (row, found)
        if (row_index < view->rows)
            json_array_append_new(rows, row_model(view, subject->by, row));

    json_t *model =
        json_pack("{s:s, s:s, s:s, s:o, s:o, s:o?}", "by", subject->by, "subject", subject->label, "plural",
                  subject->plural, "rows", rows, "problem", naming_sentence(found ? NULL : refusal.reason),
                  "more", json_array_size(found) > view->rows ? page_link(view, "by", subject->by) : NULL);

    json_decref(found);
    json_decref(arguments);
    return model;
}

json_t *activity_panel_model(const struct context *context)
{
    struct view view = {context, json_object(), context_ask(context, "client blocks", NULL), "/", PANEL_ROWS};
    json_t *model = table_model(&view, &subjects[0]);

    json_decref(view.filters);
    json_decref(view.blocks);
    return model;
}

void activity_page_serve(const struct context *context, const struct section *section)
{
    const json_t *query = context->request.fields;
    const char *only = row_text(query, "by");
    struct view view = {context, json_object(), context_ask(context, "client blocks", NULL), NULL,
                        *only ? SIZE_MAX : PAGE_ROWS};
    json_t *filters = json_array();
    json_t *tables = json_array();

    for (size_t i = 0; i < COUNT_OF(filter_names); i++)
        if (*row_text(query, filter_names[i]))
            json_object_set(view.filters, filter_names[i], json_object_get(query, filter_names[i]));

    json_t *here = page_link(&view, "by", only);

    view.back = json_string_value(here);
    for (size_t i = 0; i < COUNT_OF(subjects); i++) {
        const char *by = subjects[i].by;

        if (json_object_get(view.filters, by))
            json_array_append_new(filters,
                                  json_pack("{s:s, s:s, s:o}", "by", by, "value", row_text(view.filters, by),
                                            "without", page_link(&view, by, "")));
        if (!*only || strcmp(only, by) == 0)
            json_array_append_new(tables, table_model(&view, &subjects[i]));
    }
    context_show(context, HTTP_OK, "activity",
                 json_pack("{s:s, s:s, s:s, s:o?, s:o, s:o, s:o?}", "title", section->label, "home",
                           section->path, "stylesheet", "activity", "health", section_page_alarm(context),
                           "filters", filters, "tables", tables, "overview",
                           *only ? page_link(&view, "by", "") : NULL));
    json_decref(here);
    json_decref(view.filters);
    json_decref(view.blocks);
}
