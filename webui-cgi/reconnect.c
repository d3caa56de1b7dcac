#include "reconnect.h"

#include <ctype.h>
#include <string.h>

#include "naming.h"

static bool names_address(const char *text, const char *address)
{
    for (const char *at = text; *address && (at = strstr(at, address)); at++)
        if ((at == text || !isdigit((unsigned char)at[-1])) && !isdigit((unsigned char)at[strlen(address)]))
            return true;
    return false;
}

static bool is_cut_off(const json_t *effects, const char *address)
{
    rows_for_each (effect, effects)
        if (row_is(effect, "kind", "cuts off") && names_address(row_text(effect, "what"), address))
            return true;
    return false;
}

static bool takes_away(const struct operation *operation, const json_t *arguments, const json_t *effects,
                       const json_t *row)
{
    if (strcmp(operation->name, "head remove") == 0 || strcmp(operation->name, "head set") == 0)
        return row_is(row, "name", row_text(arguments, "name"));
    if (strcmp(operation->name, "address remove") == 0)
        return row_is(row, "address", row_text(arguments, "address"));
    return naming_is_about(operation, "config") && is_cut_off(effects, row_text(row, "address"));
}

json_t *reconnect_model(const struct context *context, const struct operation *operation,
                        const json_t *arguments, const json_t *effects)
{
    const char *here = context->request.server;

    if (strcmp(operation->name, "cluster shutdown") == 0)
        return json_pack("{s:s, s:[s]}", "sentence",
                         "This page stops with the heads. Switch them on again, and then come back.",
                         "addresses", here);

    json_t *rows = context_ask(context, "address list", NULL);
    json_t *heads = context_ask(context, "head list", NULL);
    json_t *others = json_array();
    json_t *model = NULL;
    bool goes = false;

    json_array_extend(rows, heads);
    rows_for_each (row, rows) {
        if (takes_away(operation, arguments, effects, row))
            goes |= row_is(row, "address", here);
        else
            json_array_append(others, json_object_get(row, "address"));
    }
    if (goes)
        model = json_pack("{s:o, s:O}", "sentence",
                          json_sprintf("Your browser uses %s, which will no longer answer. Log in again at "
                                       "another address:",
                                       here),
                          "addresses", others);
    json_decref(others);
    json_decref(heads);
    json_decref(rows);
    return model;
}
