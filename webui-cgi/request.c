#include "request.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/memory.h"
#include "base/text.h"

static const char *variable(const char *name)
{
    const char *value = getenv(name);

    return value ? value : "";
}

static enum http_status refuse(struct request *request, enum http_status status, const char *problem)
{
    snprintf(request->problem, sizeof(request->problem), "%s", problem);
    return status;
}

bool request_url_decode(char *text)
{
    unsigned char *to = (unsigned char *)text;

    for (const char *from = text; *from; from++, to++) {
        if (*from != '%') {
            *to = *from == '+' ? ' ' : (unsigned char)*from;
            continue;
        }
        if (strnlen(from, 3) < 3 || sodium_hex2bin(to, 1, from + 1, 2, NULL, NULL, NULL) != 0 || !*to)
            return false;
        from += 2;
    }
    *to = '\0';
    return true;
}

/* jansson refuses what is not UTF-8, in names as in values. */
static bool add_field(json_t *fields, const char *name, const char *text)
{
    json_t *earlier = json_object_get(fields, name);

    if (!earlier)
        return json_object_set_new(fields, name, json_string(text)) == 0;
    if (json_is_array(earlier))
        return json_array_append_new(earlier, json_string(text)) == 0;
    return json_object_set_new(fields, name, json_pack("[O, s]", earlier, text)) == 0;
}

static enum http_status parse_form(struct request *request, const char *form)
{
    char *copy = memory_copy(form, strlen(form) + 1);
    bool good = true;

    for (char *rest = copy; rest && good;) {
        char *value = strsep(&rest, "&");
        char *name = strsep(&value, "=");
        if (*name)
            good = request_url_decode(name) && (!value || request_url_decode(value)) &&
                   add_field(request->fields, name, value ? value : "");
    }
    free(copy);
    return good ? HTTP_OK : refuse(request, HTTP_BAD_REQUEST, "a field is not URL-encoded UTF-8 text");
}

static enum http_status parse_json(struct request *request, const char *text, size_t size)
{
    size_t mark = strncmp(text, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0;
    json_error_t error;
    json_t *body = json_loadb(text + mark, size - mark, JSON_REJECT_DUPLICATES, &error);

    if (!body) {
        snprintf(request->problem, sizeof(request->problem), "the body is not JSON: see line %d, column %d",
                 error.line, error.column);
        return HTTP_BAD_REQUEST;
    }
    if (json_object_update_new(request->fields, body) < 0)
        return refuse(request, HTTP_BAD_REQUEST, "the body must be a JSON object of arguments");
    return HTTP_OK;
}

static bool has_type(const char *type)
{
    return strncasecmp(variable("CONTENT_TYPE"), type, strlen(type)) == 0;
}

static enum http_status read_body(struct request *request, FILE *body)
{
    unsigned long size = strtoul(variable("CONTENT_LENGTH"), NULL, 10);
    unsigned long most = strstr(request->path, "/config/import") ? REQUEST_IMPORT_MAX : REQUEST_BODY_MAX;

    request->is_json = has_type("application/json");
    if (size == 0)
        return HTTP_OK;
    if (size > most << 20) {
        snprintf(request->problem, sizeof(request->problem), "the request is larger than %lu MiB", most);
        return HTTP_TOO_LARGE;
    }
    if (!request->is_json && !has_type("application/x-www-form-urlencoded"))
        return refuse(request, HTTP_UNSUPPORTED_TYPE, "send application/json, or a URL-encoded form");

    char *text = memory_new(size + 1);
    enum http_status status;
    if (fread(text, 1, size, body) != size || strlen(text) != size)
        status = refuse(request, HTTP_BAD_REQUEST, "the body is cut short, or is not UTF-8 text");
    else
        status = request->is_json ? parse_json(request, text, size) : parse_form(request, text);
    free(text);
    return status;
}

enum http_status request_read(struct request *request, FILE *body)
{
    const char *method = variable("REQUEST_METHOD");

    *request = (struct request){
        .is_post = strcmp(method, "POST") == 0,
        .path = *variable("PATH_INFO") ? variable("PATH_INFO") : "/",
        .client = variable("REMOTE_ADDR"),
        .server = variable("SERVER_ADDR"),
        .fields = json_object(),
    };
    if (!request->is_post && strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0)
        return refuse(request, HTTP_WRONG_METHOD, "only GET and POST are served");

    enum http_status status = parse_form(request, variable("QUERY_STRING"));
    return status == HTTP_OK && request->is_post ? read_body(request, body) : status;
}

void request_release(struct request *request)
{
    json_decref(request->fields);
}

char *request_cookie(const char *name)
{
    size_t length = strlen(name);

    for (const char *at = variable("HTTP_COOKIE"); *at; at += strcspn(at, ";")) {
        at += strspn(at, "; ");
        if (strncmp(at, name, length) == 0 && at[length] == '=')
            return strndup(at + length + 1, strcspn(at + length + 1, ";"));
    }
    return NULL;
}

const char *request_authorization(const char *scheme)
{
    const char *header = variable("HTTP_AUTHORIZATION");
    size_t length = strlen(scheme);

    if (strncasecmp(header, scheme, length) != 0 || header[length] != ' ')
        return NULL;
    return header + length + strspn(header + length, " ");
}

/* A browser reads "//host" and "/\host" as other sites, and drops tabs and line ends before it looks. */
bool request_may_return_to(const char *address)
{
    for (const char *letter = address; *letter; letter++)
        if (*letter <= ' ' || *letter > '~')
            return false;
    return address[0] == '/' && address[1] != '/' && address[1] != '\\' && !begins(address, "/login") &&
           !begins(address, "/logout");
}
