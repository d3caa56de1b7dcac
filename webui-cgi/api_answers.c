#include "api_answers.h"

#include <assert.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/rows.h"
#include "appliance/config/text.h"
#include "base/macros.h"

struct shape {
    const char *name;
    const char *operations;
    const char *fields;
    const char *base;
};

/* clang-format off */
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"
static const struct shape shapes[] = {
#include "api_answers.def"
};
/* clang-format on */

static const struct shape *shape_named(const char *name)
{
    for (size_t i = 0; name && i < COUNT_OF(shapes); i++)
        if (strcmp(shapes[i].name, name) == 0)
            return &shapes[i];
    return NULL;
}

static const struct shape *shape_of(const struct operation *operation)
{
    const struct shape *found = NULL;

    for (size_t i = 0; !found && i < COUNT_OF(shapes); i++) {
        json_t *names = list_split(shapes[i].operations);

        if (list_has(names, operation->name))
            found = &shapes[i];
        json_decref(names);
    }
    return found;
}

json_t *api_answers_reference(const char *name)
{
    return json_pack("{s:s+}", "$ref", "#/components/schemas/", name);
}

static json_t *list_of(json_t *item)
{
    return json_pack("{s:s, s:o}", "type", "array", "items", item);
}

static json_t *schema_of_type(const char *type)
{
    size_t depth = strspn(type, "[{");
    char *word = text_format("%.*s", (int)strcspn(type + depth, "]}"), type + depth);
    json_t *schema =
        isupper((unsigned char)*word) ? api_answers_reference(word) : json_pack("{s:s}", "type", word);

    while (depth--)
        schema = type[depth] == '['
                     ? list_of(schema)
                     : json_pack("{s:s, s:o}", "type", "object", "additionalProperties", schema);
    free(word);
    return schema;
}

static void add_field(json_t *object, const char *type, char *name)
{
    json_t *schema = schema_of_type(type);
    char *mark = strchr(name, '!');

    if (mark) {
        *mark = '\0';
        if (!json_object_get(object, "required"))
            json_object_set_new(object, "required", json_array());
        json_array_append_new(json_object_get(object, "required"), json_string(name));
    } else {
        json_object_set_new(schema, "nullable", json_true());
    }
    json_object_set_new(json_object_get(object, "properties"), name, schema);
}

static void add_fields(json_t *object, const char *fields)
{
    char *copy = text_format("%s", fields);

    for (char *rest = copy; rest;) {
        char *names = strsep(&rest, ";");
        const char *type = text_trim(strsep(&names, ":"));

        while (names) {
            char *name = strsep(&names, " ");

            if (*name)
                add_field(object, type, name);
        }
    }
    free(copy);
}

static json_t *new_object(void)
{
    return json_pack("{s:s, s:{}}", "type", "object", "properties");
}

static json_t *schema_of_shape(const struct shape *shape)
{
    if (!shape->fields)
        return schema_of_type("string");

    json_t *object = new_object();

    for (; shape; shape = shape_named(shape->base)) {
        assert(!shape->base || shape_named(shape->base));
        add_fields(object, shape->fields);
    }
    return object;
}

json_t *api_answers_schemas(void)
{
    json_t *schemas = json_object();

    for (size_t i = 0; i < COUNT_OF(shapes); i++)
        json_object_set_new(schemas, shapes[i].name, schema_of_shape(&shapes[i]));
    return schemas;
}

/* Only a column's unit tells its type. */
static json_t *schema_of_columns(const char *columns)
{
    json_t *object = new_object();
    json_t *names = list_split(columns);

    rows_for_each (column, names) {
        const char *name = json_string_value(column);
        bool has_unit = strstr(name, "bytes") || strstr(name, "seconds");

        json_object_set_new(json_object_get(object, "properties"), name,
                            json_pack("{s:s*, s:b}", "type", has_unit ? "number" : NULL, "nullable", true));
    }
    json_decref(names);
    return object;
}

static json_t *answer_of_reading(const struct operation *operation, const struct shape *shape)
{
    if (operation->columns)
        return list_of(shape ? api_answers_reference(shape->name) : schema_of_columns(operation->columns));
    return shape ? api_answers_reference(shape->name) : json_object();
}

/* A change that is given no argument may show the settings instead: "cluster set" has the shape of "cluster
 * show". */
static bool shows_settings(const struct shape *shape)
{
    return shape && strstr(shape->operations, " show,");
}

json_t *api_answers_of(const struct operation *operation)
{
    const struct shape *shape = shape_of(operation);
    const char *usual = operation_parameter(operation, "wait") ? "JobChange" : "Change";

    if (operation->effect == OPERATION_READS)
        return answer_of_reading(operation, shape);
    return json_pack("{s:[o, o*, o]}", "oneOf", api_answers_reference(shape ? shape->name : usual),
                     shows_settings(shape) ? api_answers_reference(usual) : NULL,
                     api_answers_reference("DryRun"));
}
