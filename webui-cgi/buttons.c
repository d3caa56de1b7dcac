#include "buttons.h"

#include <stdlib.h>
#include <string.h>

#include "base/macros.h"
#include "form.h"
#include "listing.h"
#include "naming.h"
#include "quoting.h"

enum place { BEFORE_OPERATIONS, AFTER_OPERATIONS, ABOVE_LIST };

/* Where a row leads, beside the operations that belong to its list. */
static const struct shortcut {
    const char *list;
    enum place place;
    const char *label;
    const char *target; /* an operation, or the address of a page */
    const char *fields; /* as "field=column,...". Without a value for the first there is no button. */
    const char *column; /* if given, the row must have one of `values` there; or with none, anything */
    const char *values;
} shortcuts[] = {
    /* clang-format off */
    {"share list", BEFORE_OPERATIONS, "Browse", "/files", .fields = "share=name"},
    {"share list", AFTER_OPERATIONS, "Take a snapshot", "snapshot create", .fields = "share=name"},
    {"share list", AFTER_OPERATIONS, "Set a quota", "quota set", .fields = "share=name"},
    {"share list", AFTER_OPERATIONS, "Add an NFS rule", "export add", .fields = "share=name"},
    {"share usage", BEFORE_OPERATIONS, "Browse", "/files", .fields = "share=name"},
    {"snapshot list", BEFORE_OPERATIONS, "Browse", "/files", .fields = "share=share,snapshot=name"},
    {"snapshot list", AFTER_OPERATIONS, "Pick changes to restore", "/files?view=changes",
     .fields = "share=share,snapshot=name"},
    {"snapshot diff", ABOVE_LIST, "Pick several to restore", "/files?view=changes",
     .fields = "share=share,snapshot=name"},
    {"snapshot diff", AFTER_OPERATIONS, "Restore", "snapshot restore", "share=share,name=name,path=path",
     "change", "removed,modified"},
    {"undelete list", ABOVE_LIST, "Pick several to restore", "/files?view=deleted", .fields = "share=share"},
    {"undelete list", AFTER_OPERATIONS, "Pick several", "/files?view=deleted", .fields = "share=share"},
    {"undelete shares", BEFORE_OPERATIONS, "Deleted files", "/files?view=deleted", .fields = "share=share"},
    {"quota list", AFTER_OPERATIONS, "Browse", "/files", "share=share,path=path", "path", NULL},
    {"damage list", AFTER_OPERATIONS, "Versions", "/files?view=details", .fields = "share=share,path=path"},
    {"client list", BEFORE_OPERATIONS, "Open files", "/clients?list=lock%20list", .fields = "client=client"},
    {"lock list", AFTER_OPERATIONS, "Block", "client block", .fields = "address=client"},
    {"burst list", BEFORE_OPERATIONS, "Details", "/audit?list=access%20list", .fields = "share=share,user=user"},
    {"burst list", BEFORE_OPERATIONS, "Block client", "client block", .fields = "address=client"},
    {"access list", AFTER_OPERATIONS, "Block", "client block", .fields = "address=client"},
    {"peer shares", AFTER_OPERATIONS, "Make a replica", "replica create", .fields = "share=source,peer=peer"},
    {"replica list", AFTER_OPERATIONS, "Browse", "/files", .fields = "share=share"},
    {"user list", AFTER_OPERATIONS, "Set a quota", "quota set", .fields = "user=name"},
    {"group list", AFTER_OPERATIONS, "Set a quota", "quota set", .fields = "group=name"},
    {"disk list", AFTER_OPERATIONS, "Replace", "volume replace-disk", .fields = "name=volume,disk=number"},
    {"disk list", AFTER_OPERATIONS, "Remove", "volume remove-disk", .fields = "name=volume,disk=number"},
    /* clang-format on */
};

/* Whether the operation could do anything for the row as it stands. */
static bool suits(const struct operation *operation, const json_t *row)
{
    static const char *const conditions[][3] = {
        {"head drain", "drained", "no"},          {"head resume", "drained", "yes"},
        {"config rollback", "restorable", "yes"}, {"job pause", "state", "running"},
        {"job resume", "state", "paused"},        {"job cancel", "state", "running,paused"},
        {"job wait", "state", "running"},         {"feature enable", "enabled", "no"},
        {"config undo", "undoable", "yes"},       {"network set", "kind", "port,bond,vlan"},
        {"network delete", "kind", "bond,vlan"},  {"user unlock", "state", "locked"},
        {"totp reset", "second_factor", "yes"},   {"burst dismiss", "state", "open"},
    };
    bool suitable = strcmp(operation->name, "fence remove") != 0 || *row_text(row, "agent");

    for (size_t i = 0; i < COUNT_OF(conditions); i++) {
        if (strcmp(conditions[i][0], operation->name) == 0) {
            char *value = value_text(json_object_get(row, conditions[i][1]));

            suitable = naming_is_one_of(value, conditions[i][2]);
            free(value);
        }
    }
    return suitable;
}

static bool suits_list(const struct operation *operation, const json_t *rows)
{
    if (json_array_size(rows))
        return strcmp(operation->name, "domain join") != 0;
    return !naming_is_one_of(operation->name,
                             "domain check,domain leave,domain set,domain change-password,update cancel");
}

/* Takes over `href` and `label`. `operation` is NULL for a link to a page. */
static void add_button(json_t *buttons, const struct button_source *source, const struct operation *operation,
                       json_t *href, json_t *label)
{
    if (operation && source->back)
        quote_into_query(&href, "back", json_string_value(source->back));
    json_array_append_new(buttons, json_pack("{s:o, s:o, s:b, s:b}", "href", href, "label", label, "danger",
                                             operation && operation->effect == OPERATION_DESTROYS, "primary",
                                             operation && naming_creates(operation)));
}

/* What the row has in that column, or else what the list was asked for. Free it. */
static char *value_of(const struct button_source *source, const json_t *row, const char *column)
{
    const json_t *value = json_object_get(row, column);

    return value_text(value ? value : json_object_get(source->arguments, column));
}

/* False if the first field has no value. */
static bool fill_in(json_t **href, const char *fields, const struct button_source *source, const json_t *row)
{
    json_t *pairs = list_split(fields);
    bool filled = true;

    rows_for_each (pair, pairs) {
        char *field = value_text(pair);
        char *column = field;

        strsep(&column, "=");

        char *value = value_of(source, row, column);

        if (*value)
            quote_into_query(href, field, value);
        else if (pair_index == 0)
            filled = false;
        free(value);
        free(field);
    }
    json_decref(pairs);
    return filled;
}

static bool shortcut_suits(const struct shortcut *shortcut, const json_t *row)
{
    if (!shortcut->column)
        return true;

    /* The top of a share changes with all that is in it, and has no other place to be restored to. */
    if (row_is(row, "path", "."))
        return false;

    const char *value = row_text(row, shortcut->column);

    return shortcut->values ? naming_is_one_of(value, shortcut->values) : *value != '\0';
}

static void add_shortcuts(json_t *buttons, const struct button_source *source, const json_t *row,
                          enum place place)
{
    for (const struct shortcut *each = shortcuts; each < shortcuts + COUNT_OF(shortcuts); each++) {
        if (each->place != place || strcmp(each->list, source->list->name) != 0 || !shortcut_suits(each, row))
            continue;

        const struct operation *operation = operation_find(operations, each->target);
        json_t *href = operation ? naming_path("/do", operation) : json_string(each->target);

        if (fill_in(&href, each->fields, source, row) &&
            (!operation || context_may_run(source->context, operation)))
            add_button(buttons, source, operation, href, json_string(each->label));
        else
            json_decref(href);
    }
}

/* The operation's form, with the fields filled in that name the row; or if it gives a list, that list. */
static json_t *form_for_row(const struct operation *operation, const struct operation *list,
                            const json_t *row)
{
    json_t *path = naming_path("/do", operation);

    parameters_for_each (parameter, operation) {
        if (!naming_is_key(operation, parameter))
            continue;

        char *value = list->keys ? value_text(json_object_get(row, parameter->name)) : listing_key(list, row);

        if (*value)
            quote_into_query(&path, parameter->name, value);
        free(value);
    }
    if (operation->effect == OPERATION_READS && operation->columns)
        quote_into_query(&path, "list", operation->name);
    return path;
}

static bool belongs(const struct button_source *source, const struct operation *operation)
{
    return operation != source->list && naming_list_of(operation) == source->list &&
           form_offered(operation) && context_may_run(source->context, operation);
}

json_t *buttons_of_list(const struct button_source *source, const json_t *rows)
{
    json_t *buttons = json_array();

    for (const struct operation *operation = operations; operation->name; operation++)
        if (belongs(source, operation) && naming_acts_on_list(operation) && suits_list(operation, rows))
            add_button(buttons, source, operation, naming_path("/do", operation), naming_title(operation));
    add_shortcuts(buttons, source, NULL, ABOVE_LIST);
    return buttons;
}

static void add_operation(json_t *each_row, const struct button_source *source,
                          const struct operation *operation, const json_t *rows)
{
    if (!belongs(source, operation) || !naming_acts_on_one(operation))
        return;
    rows_for_each (row, rows)
        if (suits(operation, row))
            add_button(json_array_get(each_row, row_index), source, operation,
                       form_for_row(operation, source->list, row), naming_button(operation));
}

static bool deletes(const struct operation *operation)
{
    return strcmp(naming_verb(operation), "delete") == 0;
}

json_t *buttons_of_rows(const struct button_source *source, const json_t *rows)
{
    json_t *each_row = json_array();

    rows_for_each (row, rows) {
        json_array_append_new(each_row, json_array());
        add_shortcuts(json_array_get(each_row, row_index), source, row, BEFORE_OPERATIONS);
    }
    for (const struct operation *operation = operations; operation->name; operation++)
        if (!deletes(operation))
            add_operation(each_row, source, operation, rows);
    rows_for_each (row, rows)
        add_shortcuts(json_array_get(each_row, row_index), source, row, AFTER_OPERATIONS);
    for (const struct operation *operation = operations; operation->name; operation++)
        if (deletes(operation))
            add_operation(each_row, source, operation, rows);
    return each_row;
}
