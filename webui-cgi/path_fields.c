#include "path_fields.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "naming.h"
#include "quoting.h"

static bool is_path(const struct operation *operation, const struct parameter *parameter)
{
    if (!operation_parameter(operation, "share"))
        return false;
    if (strcmp(parameter->name, "to") == 0)
        return operation->effect != OPERATION_READS;
    return naming_is_one_of(parameter->name, "path,new-path");
}

bool path_fields_has_any(const struct operation *operation)
{
    parameters_for_each (parameter, operation)
        if (is_path(operation, parameter))
            return true;
    return false;
}

/* Free it. */
static char *exact_name(const struct parameter *parameter)
{
    return text_format("exact.%s", parameter->name);
}

static const char *exact_value(const struct form *form, const struct parameter *parameter)
{
    char *name = exact_name(parameter);
    const char *value = row_text(form->values, name);

    free(name);
    return value;
}

bool path_fields_is_exact(const struct form *form, const struct parameter *parameter)
{
    return *exact_value(form, parameter);
}

json_t *path_fields_model(const struct form *form, const struct parameter *parameter)
{
    if (!is_path(form->operation, parameter))
        return NULL;

    json_t *pick = naming_path("/do", form->operation);

    quote_into_query(&pick, "pick", parameter->name);
    if (*row_text(form->values, "back"))
        quote_into_query(&pick, "back", row_text(form->values, "back"));
    return json_pack("{s:o, s:s}", "pick", pick, "exact", exact_value(form, parameter));
}

void path_fields_remember(struct form *form)
{
    parameters_for_each (parameter, form->operation) {
        if (!is_path(form->operation, parameter))
            continue;

        char *name = exact_name(parameter);
        char *encoded = quote_url(row_text(form->values, parameter->name));

        json_object_set_new(form->values, name, json_string(encoded));
        free(encoded);
        free(name);
    }
}

static bool differ_only_in_line_breaks(const char *one, const char *other)
{
    for (;; one++, other++) {
        one += strspn(one, "\r\n");
        other += strspn(other, "\r\n");
        if (*one != *other || !*one)
            return *one == *other;
    }
}

void path_fields_recall(struct form *form)
{
    parameters_for_each (parameter, form->operation) {
        char *name = exact_name(parameter);
        char *path = text_format("%s", row_text(form->values, name));
        bool counts = is_path(form->operation, parameter) && *path && request_url_decode(path) &&
                      differ_only_in_line_breaks(path, row_text(form->values, parameter->name));

        if (!counts || json_object_set_new(form->values, parameter->name, json_string(path)) < 0)
            json_object_del(form->values, name);
        free(path);
        free(name);
    }
}

/* A setting that was left as it was is not kept, since the path may lead to another thing's settings. */
static void keep_typed(json_t **address, const struct form *form)
{
    parameters_for_each (parameter, form->operation) {
        if (parameter->type == PARAMETER_SECRET || parameter->type == PARAMETER_DOCUMENT)
            continue;

        char *name = text_format("keep.%s", parameter->name);
        char *value = value_text(json_object_get(form->values, parameter->name));

        if (fields_is_edited(form, parameter) || (*value && naming_is_key(form->operation, parameter)))
            quote_into_query(address, name, value);
        free(value);
        free(name);
    }
    if (*row_text(form->values, "back"))
        quote_into_query(address, "keep.back", row_text(form->values, "back"));
}

/* The field that names the snapshot in which the path lies; NULL if it lies in the share as it is. */
static const struct parameter *snapshot_field(const struct operation *operation, const struct parameter *path)
{
    if (strcmp(path->name, "path") != 0)
        return NULL;
    return operation_parameter(operation, naming_is_about(operation, "snapshot") ? "name" : "snapshot");
}

static json_t *ask_first(struct form *form, const char *field, const char *thing)
{
    refusal_fill(&form->refusal, field, "choose the %s first, and then pick in it", thing);
    form->refusal.misuse = true;
    return NULL;
}

json_t *path_fields_picker(struct form *form)
{
    const struct operation *operation = form->operation;
    const struct parameter *path = operation_parameter(operation, row_text(form->values, "pick"));

    if (!path || !is_path(operation, path)) {
        refusal_fill(&form->refusal, NULL, "that field takes no path, so there is nothing to pick");
        form->refusal.misuse = true;
        return NULL;
    }

    const struct parameter *snapshot = snapshot_field(operation, path);
    const char *snapshot_name = snapshot ? row_text(form->values, snapshot->name) : "";
    const char *share = row_text(form->values, "share");

    if (strcmp(path->name, "new-path") == 0 && *row_text(form->values, "new-share"))
        share = row_text(form->values, "new-share");
    if (!*share)
        return ask_first(form, "share", "share");
    if (snapshot && snapshot->required && !*snapshot_name)
        return ask_first(form, snapshot->name, "snapshot");

    json_t *address = json_string("/files");

    quote_into_query(&address, "pick", path->name);
    quote_into_query(&address, "op", operation->name);
    quote_into_query(&address, "share", share);
    if (*snapshot_name)
        quote_into_query(&address, "snapshot", snapshot_name);
    keep_typed(&address, form);
    return address;
}
