#include "api_openapi.h"

#include <stdlib.h>
#include <string.h>

#include "api_answers.h"
#include "appliance/config/rows.h"
#include "appliance/config/text.h"
#include "base/macros.h"
#include "naming.h"

static const struct {
    const char *status;
    const char *name;
    const char *description;
} refusals[] = {
    {"400", "Malformed", "The request is malformed"},
    {"401", "Unauthenticated", "There is no valid token"},
    {"403", "Forbidden", "The token is read-only"},
    {"409", "Refused", "The cluster refused; the code says why"},
    {"429", "Throttled", "There were too many wrong passwords"},
    {"503", "Unreachable", "lernas-manager does not answer"},
    {"default", "Unreadable", "The request has the wrong method, size or type"},
};

static json_t *whole_number(json_int_t highest)
{
    return json_pack("{s:s, s:s, s:i, s:I}", "type", "integer", "format", "int64", "minimum", 0, "maximum",
                     highest);
}

/* No maximum, which a reader that has only doubles would round up. */
static json_t *count(void)
{
    return json_pack("{s:s, s:s, s:i}", "type", "integer", "format", "int64", "minimum", 0);
}

static json_t *number_or_text(const char *example)
{
    return json_pack("{s:[o, {s:s, s:s}]}", "oneOf", count(), "type", "string", "example", example);
}

static json_t *schema_of_type(enum parameter_type type)
{
    switch (type) {
    case PARAMETER_NAME:
        return number_or_text("ann");
    case PARAMETER_SECRET:
        return json_pack("{s:s, s:s}", "type", "string", "format", "password");
    case PARAMETER_NUMBER:
        return whole_number(UINT32_MAX - 1);
    case PARAMETER_COUNT:
        return count();
    case PARAMETER_SIZE:
        return number_or_text("50G");
    case PARAMETER_DURATION:
        return number_or_text("7d");
    case PARAMETER_FLAG:
    case PARAMETER_SWITCH:
        return json_pack("{s:s}", "type", "boolean");
    case PARAMETER_LIST:
        return json_pack("{s:s, s:{s:s}}", "type", "array", "items", "type", "string");
    default:
        return json_pack("{s:s}", "type", "string");
    }
}

static json_t *choices_of(const struct parameter *parameter)
{
    json_t *choices = json_array();

    for (const char *at = parameter->choices; *at; at += strspn(at, "|")) {
        size_t length = strcspn(at, "|");

        json_array_append_new(choices, parameter->type == PARAMETER_NUMBER
                                           ? json_integer(strtoll(at, NULL, 10))
                                           : json_stringn(at, length));
        at += length;
    }
    return choices;
}

static json_t *schema_of(const struct operation *operation, const struct parameter *parameter)
{
    json_t *schema = schema_of_type(parameter->type);

    if (parameter->choices && strstr(parameter->choices, PARITY_CHOICE))
        json_object_set_new(schema, "pattern",
                            json_sprintf("^(%.*s|[0-9]+\\+[0-9])$", (int)choices_length(parameter->choices),
                                         parameter->choices));
    else if (parameter->choices)
        json_object_set_new(schema, "enum", choices_of(parameter));
    else if (operation->columns && strcmp(parameter->name, "sort") == 0)
        json_object_set_new(schema, "enum", list_split(operation->columns));
    return schema;
}

static json_t *description_of(const struct parameter *parameter)
{
    if (parameter->type == PARAMETER_SIZE)
        return json_sprintf("%s. A number is bytes", parameter->help);
    if (parameter->type == PARAMETER_DURATION)
        return json_sprintf("%s. A number is seconds", parameter->help);
    return json_sprintf("%s%s", parameter->help,
                        parameter->type == PARAMETER_DOCUMENT ? ". The text itself, not a file's name" : "");
}

static void add_to_query(json_t *query, const struct operation *operation, const struct parameter *parameter)
{
    json_t *entry = json_pack("{s:s, s:s, s:o, s:b, s:o}", "name", parameter->name, "in", "query",
                              "description", description_of(parameter), "required", parameter->required,
                              "schema", schema_of(operation, parameter));

    if (parameter->type == PARAMETER_LIST)
        json_object_set_new(entry, "explode", json_false());
    json_array_append_new(query, entry);
}

static void add_to_body(json_t *body, const struct operation *operation, const struct parameter *parameter)
{
    json_t *schema = schema_of(operation, parameter);

    json_object_set_new(schema, "description", description_of(parameter));
    json_object_set_new(json_object_get(body, "properties"), parameter->name, schema);
    if (parameter->required && !json_object_get(body, "required"))
        json_object_set_new(body, "required", json_array());
    if (parameter->required)
        json_array_append_new(json_object_get(body, "required"), json_string(parameter->name));
}

/* An operation's own parameter hides a common one of that name. */
static json_t *gather(json_t *into, const struct operation *operation,
                      void (*add)(json_t *into, const struct operation *operation,
                                  const struct parameter *parameter))
{
    parameters_for_each (parameter, operation)
        add(into, operation, parameter);
    common_parameters_for_each (parameter, operation)
        if (operation_parameter(operation, parameter->name) == parameter)
            add(into, operation, parameter);
    return into;
}

static json_t *content(json_t *schema)
{
    return json_pack("{s:{s:o}}", "application/json", "schema", schema);
}

static json_t *request_body(const struct operation *operation)
{
    json_t *body =
        gather(json_pack("{s:s, s:b, s:{}}", "type", "object", "additionalProperties", false, "properties"),
               operation, add_to_body);

    return json_pack("{s:b, s:o}", "required", json_object_get(body, "required") != NULL, "content",
                     content(body));
}

static json_t *responses(const char *description, json_t *answer)
{
    json_t *all = json_pack("{s:{s:s, s:o}}", "200", "description", description, "content", answer);

    for (size_t i = 0; i < COUNT_OF(refusals); i++)
        json_object_set_new(all, refusals[i].status,
                            json_pack("{s:s+}", "$ref", "#/components/responses/", refusals[i].name));
    return all;
}

static json_t *describe(const struct operation *operation)
{
    bool reads = operation->effect == OPERATION_READS;
    char *id = text_format("%s", operation->name);

    for (char *at = id; (at = strpbrk(at, " -"));)
        *at = '_';

    json_t *described = json_pack("{s:s, s:s, s:[s%]}", "operationId", id, "summary", operation->summary,
                                  "tags", operation->name, strcspn(operation->name, " "));

    if (operation->audience == AUDIENCE_ANYONE)
        json_object_set_new(described, "security", json_array());
    if (reads)
        json_object_set_new(described, "parameters", gather(json_array(), operation, add_to_query));
    else
        json_object_set_new(described, "requestBody", request_body(operation));
    json_object_set_new(described, "responses",
                        responses(reads ? "The answer" : "What was done; or with dry-run, what would be",
                                  content(api_answers_of(operation))));
    free(id);
    return json_pack("{s:o}", reads ? "get" : "post", described);
}

static json_t *paths(void)
{
    json_t *all = json_object();

    for (const struct operation *operation = operations; operation->name; operation++) {
        json_t *path = naming_path("/api", operation);

        json_object_set_new(all, json_string_value(path), describe(operation));
        json_decref(path);
    }
    json_object_set_new(
        all, "/metrics",
        json_pack(
            "{s:{s:s, s:s, s:[s], s:o, s:o}}", "get", "operationId", "scrape", "summary",
            "The metrics as plain text, for Prometheus", "tags", "metrics", "parameters",
            gather(json_array(), operation_find(operations, "metrics"), add_to_query), "responses",
            responses("The metrics", json_pack("{s:{s:{s:s}}}", "text/plain", "schema", "type", "string"))));
    return all;
}

static json_t *schema_of_refusal(void)
{
    json_t *names = json_array();
    json_t *meanings = json_string("");

    for (enum refusal_code code = 0; code < REFUSAL_CODES; code++) {
        json_array_append_new(names, json_string(refusal_code_name(code)));
        value_replace(&meanings, json_sprintf("%s- `%s`: %s\n", json_string_value(meanings),
                                              refusal_code_name(code), refusal_code_meaning(code)));
    }
    return json_pack("{s:s, s:[s, s], s:{s:{s:s, s:s}, s:{s:s, s:o, s:o}, s:{s:s, s:s}}}", "type", "object",
                     "required", "error", "code", "properties", "error", "type", "string", "description",
                     "For people: the thing, the cause and the way out", "code", "type", "string", "enum",
                     names, "description", meanings, "field", "type", "string", "description",
                     "The argument at fault, if there is one");
}

static json_t *components(void)
{
    json_t *schemas = api_answers_schemas();
    json_t *refused = json_object();

    json_object_set_new(schemas, "Refusal", schema_of_refusal());
    for (size_t i = 0; i < COUNT_OF(refusals); i++)
        json_object_set_new(refused, refusals[i].name,
                            json_pack("{s:s, s:o}", "description", refusals[i].description, "content",
                                      content(api_answers_reference("Refusal"))));
    return json_pack("{s:o, s:o, s:{s:{s:s, s:s, s:s}}}", "schemas", schemas, "responses", refused,
                     "securitySchemes", "token", "type", "http", "scheme", "bearer", "description",
                     "From \"token create\" or \"session start\"");
}

json_t *api_openapi(void)
{
    return json_pack("{s:s, s:{s:s, s:s, s:s}, s:[{s:s}], s:[{s:[]}], s:o, s:o}", "openapi", "3.0.3", "info",
                     "title", "lernas", "version", "1", "description",
                     "Every lernas command, on every head. A later release may add operations, arguments, "
                     "fields and codes.",
                     "servers", "url", "/", "security", "token", "paths", paths(), "components",
                     components());
}
