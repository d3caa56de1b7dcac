#include "api.h"

#include <stdlib.h>
#include <string.h>

#include "api_openapi.h"
#include "appliance/protocol/client.h"
#include "naming.h"

static void send_refusal(enum http_status status, enum refusal_code code, const char *reason,
                         const char *field)
{
    json_t *body = json_pack("{s:s, s:s, s:s*}", "error", reason, "code", refusal_code_name(code), "field",
                             field && *field ? field : NULL);

    response_json(status, body);
    json_decref(body);
}

/* Never "not_found" for a mistyped path: a script would take the thing that it deletes for gone. */
void api_refuse(enum http_status status, const char *reason, const char *field)
{
    send_refusal(status, REFUSAL_INVALID, reason, field);
}

/* A browser sends its cookie unasked, so the cookie counts only where nothing can be changed. */
static char *presented_token(const struct context *context)
{
    const char *bearer = request_authorization("Bearer");

    if (bearer)
        return strdup(bearer);
    return context->request.is_post ? NULL : context_cookie_token();
}

/* Answers the request itself if the operation is refused. */
static json_t *run(const struct context *context, const char *operation, json_t *arguments)
{
    char *token = presented_token(context);
    struct refusal refusal = {0};
    json_t *result = admin_call(operation, arguments, token, &refusal);

    if (!result) {
        enum http_status status = refusal_status(&refusal);
        struct refusal ignored;
        json_t *session = status == HTTP_FORBIDDEN ? admin_call("session show", NULL, token, &ignored) : NULL;

        if (status == HTTP_FORBIDDEN && !session)
            send_refusal(HTTP_UNAUTHORIZED, REFUSAL_UNAUTHENTICATED, refusal.reason, refusal.field);
        else
            send_refusal(status, refusal_code_of(&refusal), refusal.reason, refusal.field);
        json_decref(session);
    }
    free(token);
    return result;
}

static json_t *describe_parameter(const struct parameter *parameter)
{
    return json_pack("{s:s, s:s, s:b, s:s*, s:s*}", "name", parameter->name, "type",
                     naming_type(parameter->type), "required", parameter->required, "choices",
                     parameter->choices, "help", parameter->help);
}

static json_t *describe(const struct operation *operation)
{
    json_t *parameters = json_array();

    parameters_for_each (parameter, operation)
        json_array_append_new(parameters, describe_parameter(parameter));
    common_parameters_for_each (parameter, operation)
        json_array_append_new(parameters, describe_parameter(parameter));
    return json_pack("{s:s, s:o, s:s, s:s, s:o}", "name", operation->name, "path",
                     naming_path("/api", operation), "method",
                     operation->effect == OPERATION_READS ? "GET" : "POST", "summary", operation->summary,
                     "parameters", parameters);
}

static json_t *describe_all(void)
{
    json_t *list = json_array();

    for (const struct operation *operation = operations; operation->name; operation++)
        json_array_append_new(list, describe(operation));
    return list;
}

static void serve_description(const struct context *context, json_t *(*make)(void))
{
    json_t *session = run(context, "session show", NULL);

    if (!session)
        return;

    json_t *description = make();

    response_json(HTTP_OK, description);
    json_decref(description);
    json_decref(session);
}

void api_serve(const struct context *context, const char *path)
{
    const struct operation *operation = naming_operation(path);

    if (!*path || strcmp(path, "/") == 0) {
        serve_description(context, describe_all);
    } else if (strcmp(path, "/openapi.json") == 0) {
        serve_description(context, api_openapi);
    } else if (!operation) {
        api_refuse(HTTP_NOT_FOUND, "there is no such operation; /api lists them", NULL);
    } else if (operation->effect != OPERATION_READS && !context->request.is_post) {
        api_refuse(HTTP_WRONG_METHOD, "this operation changes something; use POST", NULL);
    } else {
        if (operation->audience == AUDIENCE_ANYONE && operation->effect != OPERATION_READS)
            json_object_set_new(context->request.fields, "client", json_string(context->request.client));
        json_t *result = run(context, operation->name, context->request.fields);
        if (result)
            response_json(HTTP_OK, result);
        json_decref(result);
    }
}

void api_serve_metrics(const struct context *context)
{
    /* Other fields are not refused: a scraper or its proxy may add its own. */
    json_t *arguments =
        json_pack("{s:O*}", "no-deprecated", json_object_get(context->request.fields, "no-deprecated"));
    json_t *result = run(context, "metrics", arguments);

    if (result)
        response_text(HTTP_OK, "text/plain; version=0.0.4", json_string_value(result));
    json_decref(result);
    json_decref(arguments);
}
