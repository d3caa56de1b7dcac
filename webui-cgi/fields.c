#include "fields.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "advice.h"
#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "choices.h"
#include "constraints.h"
#include "naming.h"
#include "path_fields.h"
#include "units.h"

#define REPEAT_FIELD "password-again"

enum control { INPUT, SECRET, CHECKBOX, SELECT, CHECKBOXES, DOCUMENT };

static enum control choose_control(const struct parameter *parameter, bool has_options)
{
    switch (parameter->type) {
    case PARAMETER_SECRET:
        return SECRET;
    case PARAMETER_FLAG:
        return CHECKBOX;
    case PARAMETER_DOCUMENT:
        return DOCUMENT;
    case PARAMETER_LIST:
        return has_options ? CHECKBOXES : INPUT;
    default:
        return has_options ? SELECT : INPUT;
    }
}

/* A browser would fall back on the first option unasked, so a menu always holds the present value. */
static void mark_chosen(json_t *options, enum control control, const char *value)
{
    json_t *chosen = control == SELECT ? json_pack("[s]", value) : list_split(value);

    if (control == SELECT && !rows_find(options, "value", value))
        json_array_insert_new(
            options, 0, json_pack("{s:s, s:s}", "value", value, "label", *value ? value : "(choose one)"));
    rows_for_each (option, options)
        json_object_set_new(option, "chosen", json_boolean(list_has(chosen, row_text(option, "value"))));
    json_decref(chosen);
}

static json_t *control_model(const struct form *form, const char *name, enum control control)
{
    bool faulty = strcmp(form->refusal.field, name) == 0;

    return json_pack("{s:s, s:s, s:o, s:o, s:n, s:b, s:b, s:b, s:b, s:b, s:b}", "name", name, "rule", "",
                     "label", naming_field(form->operation, name), "error",
                     advice_model(faulty ? form->refusal.reason : "", form->operation, form->values), "was",
                     "input", control == INPUT, "secret", control == SECRET, "checkbox", control == CHECKBOX,
                     "select", control == SELECT, "checkboxes", control == CHECKBOXES, "document",
                     control == DOCUMENT);
}

static const json_t *earlier_value(const struct form *form, const struct parameter *parameter)
{
    char *name = text_format("was.%s", parameter->name);
    const json_t *value = json_object_get(form->values, name);

    free(name);
    return value;
}

static bool edits(const struct form *form)
{
    return strcmp(naming_verb(form->operation), "set") == 0;
}

/* A command may leave these to their defaults. A page asks, so that no share is open by oversight. */
static bool is_asked(const struct form *form, const struct parameter *parameter)
{
    if (parameter->required || strcmp(form->operation->name, "share create") != 0)
        return parameter->required;
    if (strcmp(parameter->name, "access") == 0)
        return !*row_text(form->values, "readers") && !*row_text(form->values, "writers");
    return strcmp(parameter->name, "nfs") == 0 || strcmp(parameter->name, "smb") == 0;
}

json_t *fields_model(const struct context *context, const struct form *form,
                     const struct parameter *parameter)
{
    const json_t *was = earlier_value(form, parameter);
    /* The other fields were filled in from the thing that this one names. */
    bool fixed = json_string_length(was) && naming_is_key(form->operation, parameter);
    struct choices choices =
        fixed ? choices_of_fixed(context, form, parameter) : choices_of(context, form, parameter);
    enum control control = choose_control(parameter, json_array_size(choices.options) && !choices.are_hints);
    json_t *model = control_model(form, parameter->name, control);
    char *value = value_text(control == SECRET ? NULL : json_object_get(form->values, parameter->name));
    bool is_typed = control == INPUT && !fixed;

    if (control == SELECT && !is_asked(form, parameter) && !was && !choices.has_default)
        json_array_insert_new(
            choices.options, 0,
            json_pack("{s:s, s:s}", "value", "", "label", edits(form) ? "(as it is)" : "(default)"));
    mark_chosen(choices.options, control,
                choices.has_default && !*value ? row_text(json_array_get(choices.options, 0), "value")
                                               : value);
    json_object_update_new(
        model, json_pack("{s:b, s:s, s:b, s:o, s:b, s:b, s:b, s:s?, s:o?}", "fixed", fixed, "value", value,
                         "has_hints", is_typed && json_array_size(choices.options), "options",
                         choices.options, "is_list", parameter->type == PARAMETER_LIST, "required",
                         is_asked(form, parameter), "never_empty", parameter->required, "help",
                         fixed || choices.are_numbered ? "" : parameter->help, "path",
                         path_fields_model(form, parameter)));
    json_object_update_new(model, constraints_model(form->operation, is_typed ? parameter : NULL));
    if (json_is_string(was))
        json_object_set_new(model, "was", json_pack("{s:O}", "text", was));
    free(value);
    return model;
}

static bool is_password(const struct parameter *parameter)
{
    return parameter->type == PARAMETER_SECRET && strcmp(parameter->name, "password") == 0;
}

/* Only a new password is typed twice; not one that another system already knows. */
static bool is_new_password(const struct form *form, const struct parameter *parameter)
{
    return is_password(parameter) &&
           (naming_is_about(form->operation, "user") || naming_is_about(form->operation, "account"));
}

json_t *fields_repeat_model(const struct form *form, const struct parameter *parameter)
{
    if (!is_new_password(form, parameter))
        return NULL;

    json_t *model = control_model(form, REPEAT_FIELD, SECRET);

    json_object_update_new(model, json_pack("{s:b, s:s}", "required", parameter->required, "help", ""));
    return model;
}

static bool is_row_of(const struct form *form, const json_t *row)
{
    parameters_for_each (parameter, form->operation)
        if (naming_is_key(form->operation, parameter) &&
            !row_is(row, parameter->name, row_text(form->values, parameter->name)))
            return false;
    return true;
}

/* The thing's row in its list, or if there is only the one thing, what "show" tells. */
static json_t *present_settings(const struct context *context, const struct form *form)
{
    const struct operation *operation = form->operation;

    if (!naming_acts_on_one(operation)) {
        char *show = text_format("%.*s show", (int)strcspn(operation->name, " "), operation->name);
        json_t *settings = context_ask(context, show, NULL);

        free(show);
        return settings;
    }

    if (!*row_text(form->values, operation->parameters->name))
        return NULL;

    const struct operation *list = naming_list_of(operation);
    const char *share = operation_parameter(list, "share") ? row_text(form->values, "share") : "";
    json_t *arguments = *share ? json_pack("{s:s}", "share", share) : NULL;
    json_t *rows = admin_call(list->name, arguments, context->token, &(struct refusal){0});
    json_t *found = NULL;

    rows_for_each (row, rows)
        if (is_row_of(form, row))
            value_replace(&found, json_incref(row));
    json_decref(rows);
    json_decref(arguments);
    return found;
}

/* What the settings have for a parameter, as one would type it; or NULL. */
static json_t *setting_text(const json_t *settings, const struct parameter *parameter)
{
    char column[64];

    snprintf(column, sizeof column, "%s", parameter->name);
    for (char *hyphen = column; (hyphen = strchr(hyphen, '-'));)
        *hyphen = '_';

    uint64_t number = (uint64_t)row_number(settings, column);

    if (!json_object_get(settings, column))
        return NULL;
    if (number && *units_hint(parameter))
        return units_exact(parameter, number);

    char *text = value_text(json_object_get(settings, column));
    json_t *value = json_string(text);

    free(text);
    return value;
}

void fields_prefill(const struct context *context, struct form *form)
{
    json_t *settings = edits(form) ? present_settings(context, form) : NULL;

    parameters_for_each (parameter, form->operation) {
        const char *given = row_text(form->values, parameter->name);
        char *was = text_format("was.%s", parameter->name);
        json_t *value = NULL;

        if (!naming_is_key(form->operation, parameter))
            value = setting_text(settings, parameter);
        else if (*given || settings)
            value = json_string(given);

        if (value) {
            if (!json_object_get(form->values, parameter->name))
                json_object_set(form->values, parameter->name, value);
            json_object_set_new(form->values, was, value);
        }
        free(was);
    }
    json_decref(settings);
}

/* Blanks around a name are a slip of the hand; in a password, a file or a picked path they count. */
static json_t *tidy_value(const struct form *form, const struct parameter *parameter)
{
    const json_t *value = json_object_get(form->values, parameter->name);

    if (json_is_array(value)) {
        json_t *list = json_array();

        rows_for_each (item, value)
            if (json_string_length(item))
                json_array_append(list, item);
        return list;
    }

    char *text = value_text(value);
    bool exact = is_password(parameter) || parameter->type == PARAMETER_DOCUMENT ||
                 path_fields_is_exact(form, parameter);
    json_t *tidy = json_string(exact ? text : text_trim(text));

    free(text);
    return tidy;
}

bool fields_is_edited(const struct form *form, const struct parameter *parameter)
{
    json_t *value = tidy_value(form, parameter);
    const char *was = json_string_value(earlier_value(form, parameter));
    char *text = value_text(value);
    bool edited = strcmp(text, was ? was : "") != 0;

    free(text);
    json_decref(value);
    return edited;
}

bool fields_are_untouched(const struct form *form)
{
    bool has_settings = false;
    bool touched = false;

    parameters_for_each (parameter, form->operation) {
        has_settings |= earlier_value(form, parameter) && !naming_is_key(form->operation, parameter);
        touched |= fields_is_edited(form, parameter);
    }
    return has_settings && !touched;
}

/* As when the form of a share's quota is given a user: what it was filled in with is not that user's. */
static bool names_another_thing(const struct form *form)
{
    parameters_for_each (parameter, form->operation)
        if (naming_is_key(form->operation, parameter) && earlier_value(form, parameter) &&
            fields_is_edited(form, parameter))
            return true;
    return false;
}

json_t *fields_arguments(struct form *form)
{
    bool is_new = names_another_thing(form);
    json_t *arguments = json_object();

    parameters_for_each (parameter, form->operation) {
        json_t *value = tidy_value(form, parameter);
        const char *was = json_string_value(earlier_value(form, parameter));
        char *text = value_text(value);
        bool is_needed = is_new || parameter->required || naming_is_key(form->operation, parameter);

        if (strcmp(text, was && !is_needed ? was : "") != 0 && units_check(parameter, text, &form->refusal))
            json_object_set(arguments, parameter->name, value);
        if (is_new_password(form, parameter) && !row_is(form->values, REPEAT_FIELD, text))
            refusal_fill(&form->refusal, REPEAT_FIELD, "the two passwords differ");
        else if (is_asked(form, parameter) && !*text && !*form->refusal.reason)
            refusal_fill(&form->refusal, parameter->name, "this is needed");
        free(text);
        json_decref(value);
    }
    if (!*form->refusal.reason)
        return arguments;
    form->refusal.misuse = true;
    json_decref(arguments);
    return NULL;
}
