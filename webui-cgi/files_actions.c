#include "files_actions.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/protocol/client.h"
#include "base/macros.h"
#include "base/memory.h"
#include "fields.h"
#include "naming.h"

enum { CHOICES_MAX = 1000 };

static const struct action {
    const char *name;
    const char *label;
    const char *operation;
    const char *asked[4]; /* the parameters that are the same for all */
} actions[] = {
    {"restore", "Restore", "snapshot restore", {NULL}},
    {"undelete", "Restore", "undelete restore", {NULL}},
    {"owner", "Set owner", "file chown", {"user", "group", "recursive"}},
    {"access", "Set access", "file grant", {"who", "access", "recursive"}},
    {"quota", "Set quota", "quota set", {"bytes", "files"}},
};

static const struct action *find_action(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(actions); i++) {
        if (strcmp(actions[i].name, name) == 0)
            return &actions[i];
    }
    return NULL;
}

json_t *files_action_buttons(const struct files_place *place, const char *const *names)
{
    json_t *buttons = json_array();

    for (; *names; names++) {
        const struct action *action = find_action(*names);

        if (context_may_run(place->context, operation_find(operations, action->operation)))
            json_array_append_new(buttons,
                                  json_pack("{s:s, s:s}", "action", action->name, "label", action->label));
    }
    return buttons;
}

json_t *files_choice(json_t *arguments)
{
    char *text = json_dumps(arguments, JSON_COMPACT);
    size_t size = 2 * strlen(text) + 1;
    char *hex = memory_new(size);
    json_t *choice = json_string(sodium_bin2hex(hex, size, (const unsigned char *)text, strlen(text)));

    free(hex);
    free(text);
    json_decref(arguments);
    return choice;
}

/* NULL if it is none of ours. */
static json_t *read_choice(const json_t *choice)
{
    size_t size = json_string_length(choice);
    char *text = memory_new(size + 1);
    int error =
        sodium_hex2bin((unsigned char *)text, size, json_string_value(choice), size, NULL, &size, NULL);
    json_t *arguments = error ? NULL : json_loadb(text, size, 0, NULL);

    free(text);
    if (json_is_object(arguments))
        return arguments;
    json_decref(arguments);
    return NULL;
}

/* A row's own button counts, and not what is ticked beside it. */
static json_t *read_choices(const json_t *fields)
{
    json_t *given = json_object_get(fields, json_object_get(fields, "only") ? "only" : "choice");
    json_t *values = json_is_string(given) ? json_pack("[O]", given) : json_incref(given);
    json_t *choices = json_array();

    rows_for_each (value, values) {
        json_t *arguments = json_is_string(value) ? read_choice(value) : NULL;

        if (arguments)
            json_array_append_new(
                choices, json_pack("{s:O, s:o, s:o}", "value", value, "name",
                                   path_printable(row_text(
                                       arguments, json_object_get(arguments, "label") ? "label" : "path")),
                                   "arguments", arguments));
    }
    json_decref(values);
    return choices;
}

static bool lies_within(const json_t *arguments, const json_t *outer)
{
    const char *top = row_text(outer, "path");
    const char *path = row_text(arguments, "path");

    return row_is(arguments, "share", row_text(outer, "share")) &&
           row_is(arguments, "name", row_text(outer, "name")) && strncmp(path, top, strlen(top)) == 0 &&
           path[strlen(top)] == '/';
}

/* A directory is restored with all that it held, which would otherwise come twice. */
static void drop_inner_choices(json_t *choices)
{
    for (size_t i = json_array_size(choices); i--;) {
        const json_t *arguments = json_object_get(json_array_get(choices, i), "arguments");
        bool is_inner = false;

        rows_for_each (outer, choices)
            is_inner |= lies_within(arguments, json_object_get(outer, "arguments"));
        if (is_inner)
            json_array_remove(choices, i);
    }
}

static void show(const struct files_place *place, const struct action *action, enum http_status status,
                 const char *content, json_t *model)
{
    json_object_update_new(model, json_pack("{s:s, s:s, s:s, s:s, s:o}", "title", action->label, "action",
                                            action->name, "home", "/files", "stylesheet", "files", "back",
                                            files_link(place, json_object())));
    context_show(place->context, status, content, model);
}

static void ask(const struct files_place *place, const struct action *action, const struct form *form,
                json_t *choices)
{
    json_t *fields = json_array();
    bool placed = false;

    for (const char *const *name = action->asked; *name; name++) {
        json_array_append_new(
            fields, fields_model(place->context, form, operation_parameter(form->operation, *name)));
        placed |= strcmp(*name, form->refusal.field) == 0;
    }
    show(place, action, *form->refusal.reason ? refusal_status(&form->refusal) : HTTP_OK, "files-action",
         json_pack("{s:O, s:o, s:s}", "choices", choices, "fields", fields, "refused",
                   placed ? "" : form->refusal.reason));
}

static json_t *arguments_for(const struct files_place *place, const struct action *action,
                             const json_t *choice)
{
    json_t *arguments = json_copy(json_object_get(choice, "arguments"));

    json_object_del(arguments, "label");
    for (const char *const *name = action->asked; *name; name++) {
        if (*row_text(place->query, *name))
            json_object_set(arguments, *name, json_object_get(place->query, *name));
    }
    return arguments;
}

/* What a dry run says that would be destroyed, and who would be cut off or admitted. */
static json_t *effects_of(const struct files_place *place, const struct action *action, const json_t *choices)
{
    json_t *effects = json_array();

    rows_for_each (choice, choices) {
        json_t *arguments = arguments_for(place, action, choice);

        json_object_set_new(arguments, "dry-run", json_true());
        json_t *preview =
            admin_call(action->operation, arguments, place->context->token, &(struct refusal){0});

        rows_for_each (effect, json_object_get(preview, "effects")) {
            if (!row_is(effect, "kind", "changes"))
                json_array_append_new(effects, json_pack("{s:s, s:o}", "kind", row_text(effect, "kind"),
                                                         "what", path_printable(row_text(effect, "what"))));
        }
        json_decref(preview);
        json_decref(arguments);
    }
    return effects;
}

/* False if there is nothing to confirm. */
static bool confirm(const struct files_place *place, const struct action *action, json_t *choices)
{
    json_t *effects = effects_of(place, action, choices);
    json_t *hidden = json_array();
    bool asks = json_array_size(effects) > 0;

    for (const char *const *name = action->asked; *name; name++)
        json_array_append_new(hidden,
                              json_pack("{s:s, s:s}", "name", *name, "value", row_text(place->query, *name)));
    if (asks)
        show(place, action, HTTP_OK, "files-confirm",
             json_pack("{s:O, s:O, s:O}", "choices", choices, "effects", effects, "hidden", hidden));
    json_decref(hidden);
    json_decref(effects);
    return asks;
}

static json_t *run_one(const struct files_place *place, const struct action *action, const json_t *choice,
                       struct refusal *refusal)
{
    json_t *arguments = arguments_for(place, action, choice);
    json_t *result = admin_call(action->operation, arguments, place->context->token, refusal);
    json_t *found =
        json_object_get(result, "path")
            ? files_link(place,
                         json_pack("{s:s, s:o, s:s, s:s}", "share", row_text(arguments, "share"), "path",
                                   path_directory(row_text(result, "path")), "snapshot", "", "view", ""))
            : NULL;
    json_t *outcome = json_pack(
        "{s:O, s:b, s:o, s:o?}", "name", json_object_get(choice, "name"), "done", result != NULL, "text",
        path_printable(result ? row_text(result, "message") : refusal->reason), "href", found);

    json_decref(result);
    json_decref(arguments);
    return outcome;
}

static bool is_asked(const struct action *action, const char *field)
{
    for (const char *const *name = action->asked; *name; name++) {
        if (strcmp(*name, field) == 0)
            return true;
    }
    return false;
}

/* A fault in what was typed shows at the first file, and leads back to the form. */
static void run_all(const struct files_place *place, const struct action *action, struct form *form,
                    json_t *choices)
{
    json_t *outcomes = json_array();
    size_t failed = 0;

    rows_for_each (choice, choices) {
        form->refusal = (struct refusal){0};
        json_array_append_new(outcomes, run_one(place, action, choice, &form->refusal));
        if (*form->refusal.reason && !choice_index && is_asked(action, form->refusal.field)) {
            json_decref(outcomes);
            ask(place, action, form, choices);
            return;
        }
        if (*form->refusal.reason)
            failed++;
    }
    show(place, action, failed ? HTTP_CONFLICT : HTTP_OK, "files-outcome",
         json_pack("{s:o, s:o?}", "outcomes", outcomes, "failures",
                   failed ? json_sprintf("%zu of %zu could not be done.", failed, json_array_size(choices))
                          : NULL));
}

static void go_on(const struct files_place *place, const struct action *action, struct form *form,
                  json_t *choices)
{
    bool has_form = action->asked[0] && !json_object_get(place->query, "confirmed");

    if (strcmp(action->name, "restore") == 0)
        drop_inner_choices(choices);
    if (has_form && !json_object_get(place->query, "apply"))
        ask(place, action, form, choices);
    else if (!has_form || !confirm(place, action, choices))
        run_all(place, action, form, choices);
}

void files_action_serve(const struct files_place *place)
{
    const struct action *action =
        find_action(json_object_get(place->query, "only") ? "restore" : row_text(place->query, "action"));
    json_t *choices = read_choices(place->query);
    struct form form = {.operation = action ? operation_find(operations, action->operation) : NULL,
                        .values = place->context->request.fields};

    if (!action || !json_array_size(choices) || json_array_size(choices) > CHOICES_MAX)
        context_show_problem(place->context, HTTP_BAD_REQUEST, "Nothing was changed",
                             "Go back, and tick between 1 and 1,000 files first.");
    else if (!context_may_run(place->context, form.operation))
        context_show_problem(place->context, HTTP_FORBIDDEN, "Not allowed", "Your account may only look.");
    else
        go_on(place, action, &form, choices);
    json_decref(choices);
}
