#include "choices.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "base/macros.h"
#include "listing.h"
#include "naming.h"

/* As many as there can be shares. */
enum { OPTIONS_MAX = 1000 };

#define PEOPLE "user list,@group list"

/* The first row that fits counts. */
static const struct source {
    const char *about; /* an operation or its noun; NULL for any */
    const char *parameter;
    const char *lists;  /* a "@" before one goes before each of its names */
    const char *column; /* NULL for the list's first */
    bool are_hints;
} sources[] = {
    /* clang-format off */
    {"network", "ports", .lists = "network list"},
    {"address", "head", .lists = "head list"},
    {"address", "home", .lists = "head list"},
    {"fs", "head", .lists = "head list"},
    {"fs", "heads", "head list", .are_hints = true}, /* boxes to tick could not give their order */
    {"user", "groups", .lists = "group list"},
    {"volume layouts", "volume", .lists = "volume list"},
    {"volume", "disks", .lists = "disk list"},
    {"volume", "disk", .lists = "disk list"},
    {"volume", "new-disk", .lists = "disk list"},
    {"volume", "filesystem", .lists = ""},
    {"clone", "new-share", .lists = "share list"},
    {"snapshot diff", "to", "snapshot list", .column = "name"},
    {"client block", "address", "client list", .are_hints = true},
    {"export set", "clients", "export list", "clients", true},
    {"export remove", "clients", "export list", "clients", true},
    {"file find", "text", .lists = ""},
    {"domain", "user", .lists = ""},
    {"alert", "user", .lists = ""},
    {"replica create", "share", .lists = ""},
    {"replica reverse", "share", .lists = "share list"},
    {"replica", "share", .lists = "replica list"},
    {"replica", "peer", .lists = "peer list"},
    {"peer", "shares", .lists = "share list"},
    {NULL, "filesystem", .lists = "fs list"},
    {NULL, "share", .lists = "share list"},
    {NULL, "snapshot", "snapshot list", .column = "name"},
    {NULL, "since", "snapshot list", .column = "name"},
    {NULL, "client", "client list", .are_hints = true},
    {NULL, "user", "user list", .are_hints = true},
    {NULL, "group", "group list", .are_hints = true},
    {NULL, "who", PEOPLE, .are_hints = true},
    {NULL, "owner", PEOPLE, .are_hints = true},
    {NULL, "readers", PEOPLE, .are_hints = true},
    {NULL, "writers", PEOPLE, .are_hints = true},
    {NULL, "administrators", PEOPLE, .are_hints = true},
    {NULL, "backup-operators", PEOPLE, .are_hints = true},
    /* clang-format on */
};

static bool is_about(const struct operation *operation, const char *about)
{
    return strchr(about, ' ') ? strcmp(operation->name, about) == 0 : naming_is_about(operation, about);
}

static struct source source_of(const struct operation *operation, const struct parameter *parameter)
{
    for (const struct source *source = sources; source < sources + COUNT_OF(sources); source++)
        if ((!source->about || is_about(operation, source->about)) &&
            strcmp(parameter->name, source->parameter) == 0)
            return *source;
    if (!naming_is_key(operation, parameter) || !parameter->positional)
        return (struct source){.lists = ""};

    const struct operation *list = naming_list_of(operation);

    return (struct source){.lists = list->name, .column = list->keys ? parameter->name : NULL};
}

static void add_option(json_t *options, const char *value, json_t *label)
{
    json_array_append_new(
        options, json_pack("{s:s, s:o}", "value", value, "label", label ? label : json_string(value)));
}

static void add_disk(json_t *options, const json_t *disk)
{
    bool is_member = json_object_get(disk, "number");
    const char *detail = row_text(disk, is_member ? "state" : "holds");
    const char *separator = is_member ? ", " : ", holds ";
    char *value = value_text(json_object_get(disk, is_member ? "number" : "path"));
    char size[SIZE_TEXT_MAX];

    add_option(options, value,
               json_sprintf(
                   "%s%s%s (%s%s%s)", value, is_member ? ": " : "", is_member ? row_text(disk, "path") : "",
                   size_format((uint64_t)row_number(disk, "bytes"), size), *detail ? separator : "", detail));
    free(value);
}

/* With no `volume`, those that could be added to one. */
static bool is_disk_of(const json_t *disk, const char *volume)
{
    if (*volume)
        return json_object_get(disk, "number") && row_is(disk, "volume", volume);
    return !json_object_get(disk, "number") && (!*row_text(disk, "problem") || *row_text(disk, "holds"));
}

/* As "plans/2030.ods (hr, ann)". */
static json_t *describe_row(const json_t *row, const char *columns)
{
    json_t *names = list_split(columns);
    json_t *details = json_array();

    rows_for_each (name, names) {
        char *cell = operation_cell(row, json_string_value(name));

        if (*cell && name_index > 0)
            json_array_append_new(details, json_string(cell));
        free(cell);
    }

    char *rest = value_text(details);
    json_t *label = json_sprintf("%s (%s)", row_text(row, json_string_value(json_array_get(names, 0))), rest);

    free(rest);
    json_decref(details);
    json_decref(names);
    return label;
}

/* The first `limit` rows, or with 0 all; only those of the form's share, if the list can be narrowed so. */
static json_t *fetch_rows(const struct context *context, const struct form *form,
                          const struct operation *list, size_t limit)
{
    struct refusal ignored = {0};
    json_t *arguments = limit ? json_pack("{s:I}", "limit", (json_int_t)limit) : json_object();
    const char *share = row_text(form->values, "share");

    if (*share && operation_parameter(list, "share"))
        json_object_set_new(arguments, "share", json_string(share));

    json_t *rows = admin_call(list->name, arguments, context->token, &ignored);

    json_decref(arguments);
    return rows;
}

/* Free it. */
static char *value_of(const struct source *source, const struct operation *list, const json_t *row)
{
    return source->column ? value_text(json_object_get(row, source->column)) : listing_key(list, row);
}

json_t *choices_label(const struct context *context, const struct form *form,
                      const struct parameter *parameter)
{
    struct source source = source_of(form->operation, parameter);
    const struct operation *list = operation_find(operations, source.lists);
    const char *given = row_text(form->values, parameter->name);

    if (!list || !naming_row_columns(list) || !*given)
        return NULL;

    json_t *rows = fetch_rows(context, form, list, 0);
    json_t *label = NULL;

    rows_for_each (row, rows) {
        const char *filesystem = row_text(form->values, "filesystem");
        char *value = value_of(&source, list, row);

        if (!label && strcmp(value, given) == 0 && (!*filesystem || row_is(row, "filesystem", filesystem)))
            label = describe_row(row, naming_row_columns(list));
        free(value);
    }
    json_decref(rows);
    return label;
}

static void add_rows(struct choices *choices, const struct context *context, const struct form *form,
                     const struct source *source, const char *list_name)
{
    const char *prefix = *list_name == '@' ? "@" : "";
    const struct operation *list = operation_find(operations, list_name + strlen(prefix));
    const char *described_by = naming_row_columns(list);
    bool wants_members = source->parameter && strcmp(source->parameter, "disk") == 0;
    json_t *rows = fetch_rows(context, form, list, OPTIONS_MAX + 1);
    json_t *seen = json_object();

    choices->are_numbered = described_by;
    if (json_array_remove(rows, OPTIONS_MAX) == 0 && !described_by)
        choices->are_hints = true;
    rows_for_each (row, rows) {
        char *key = value_of(source, list, row);
        char *value = text_format("%s%s", prefix, key);

        if (naming_is_about(list, "disk")) {
            if (is_disk_of(row, wants_members ? row_text(form->values, "name") : ""))
                add_disk(choices->options, row);
        } else if (*key && !json_object_get(seen, value)) {
            add_option(choices->options, value, described_by ? describe_row(row, described_by) : NULL);
        }
        json_object_set_new(seen, value, json_true());
        free(value);
        free(key);
    }
    json_decref(seen);
    json_decref(rows);
}

static json_t *describe_layout(const json_t *row, const char *prefix)
{
    int64_t survives = row_number(row, "survives");
    char size[SIZE_TEXT_MAX];

    return json_sprintf("%s%s: holds %s, survives %ld failed disk%s", prefix, row_text(row, "layout"),
                        size_format((uint64_t)row_number(row, "bytes_usable"), size), survives,
                        survives == 1 ? "" : "s");
}

/* For the form's volume, or the disks that are ticked; before any is, for all that are free. The proposal
 * comes first. */
static json_t *layout_options(const struct context *context, const struct form *form,
                              const struct parameter *parameter)
{
    const struct parameter *disks = operation_parameter(form->operation, "disks");
    char *ticked = value_text(json_object_get(form->values, "disks"));
    json_t *arguments = disks ? json_pack("{s:s*}", "disks", strchr(ticked, '/') ? strchr(ticked, '/') : NULL)
                              : json_pack("{s:s}", "volume", row_text(form->values, "name"));
    json_t *rows = admin_call("volume layouts", arguments, context->token, &(struct refusal){0});
    json_t *options = json_array();

    add_option(options, "auto", json_string("As proposed"));
    rows_for_each (row, rows) {
        const char *layout = row_text(row, "layout");
        bool is_of_all = disks && !json_object_size(arguments);

        if (row_flag(row, "proposed"))
            json_object_set_new(
                json_array_get(options, 0), "label",
                describe_layout(row, is_of_all ? "As proposed; for all free disks, " : "As proposed, "));
        if (!rows_find(options, "value", layout) &&
            (row_number(row, "data_columns") || strstr(parameter->choices, layout)))
            add_option(options, layout, describe_layout(row, ""));
    }
    if (!json_array_size(rows)) {
        add_option(options, "mirror", NULL);
        add_option(options, "stripe", NULL);
    }
    json_decref(rows);
    json_decref(arguments);
    free(ticked);
    return options;
}

struct choices choices_of(const struct context *context, const struct form *form,
                          const struct parameter *parameter)
{
    if (parameter->choices && strstr(parameter->choices, PARITY_CHOICE))
        return (struct choices){.options = layout_options(context, form, parameter), .has_default = true};

    struct source source = source_of(form->operation, parameter);
    struct choices choices = {.options = json_array(), .are_hints = source.are_hints};
    const char *allowed = parameter->type == PARAMETER_SWITCH ? "yes|no" : parameter->choices;
    const char *given = row_text(form->values, parameter->name);

    if (allowed) {
        char *words = text_format("%s", allowed);

        for (char *rest = words; rest;)
            add_option(choices.options, strsep(&rest, "|"), NULL);
        free(words);
        return (struct choices){.options = choices.options};
    }

    json_t *lists = list_split(source.lists);

    rows_for_each (list, lists)
        add_rows(&choices, context, form, &source, json_string_value(list));
    if (choices.are_numbered && *given && !rows_find(choices.options, "value", given))
        add_option(choices.options, given, choices_label(context, form, parameter));
    json_decref(lists);
    return choices;
}

struct choices choices_of_fixed(const struct context *context, const struct form *form,
                                const struct parameter *parameter)
{
    json_t *label = choices_label(context, form, parameter);
    struct choices choices = {.options = json_array(), .are_numbered = label != NULL};

    if (label)
        add_option(choices.options, row_text(form->values, parameter->name), label);
    return choices;
}

json_t *choices_of_shares(const struct context *context, const char *chosen)
{
    json_t *shares = context_ask(context, "share list", NULL);
    json_t *options = json_array();

    add_option(options, "", json_string("Every share"));
    rows_for_each (share, shares)
        add_option(options, row_text(share, "name"), NULL);
    if (!rows_find(options, "value", chosen))
        add_option(options, chosen, NULL);
    rows_for_each (option, options)
        json_object_set_new(option, "chosen", json_boolean(row_is(option, "value", chosen)));
    json_decref(shares);
    return options;
}
