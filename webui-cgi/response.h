/* The answer to a request, on standard output. Headers come first; then exactly one call sends the rest. */
#pragma once

#include <jansson.h>

enum http_status {
    HTTP_OK = 200,
    HTTP_SEE_OTHER = 303,
    HTTP_BAD_REQUEST = 400,
    HTTP_UNAUTHORIZED = 401,
    HTTP_FORBIDDEN = 403,
    HTTP_NOT_FOUND = 404,
    HTTP_WRONG_METHOD = 405,
    HTTP_CONFLICT = 409,
    HTTP_TOO_LARGE = 413,
    HTTP_UNSUPPORTED_TYPE = 415,
    HTTP_TOO_MANY_REQUESTS = 429,
    HTTP_INTERNAL_ERROR = 500,
    HTTP_UNAVAILABLE = 503,
};

/* Any byte of `value` that could end or split the header is percent-encoded. */
void response_header(const char *name, const char *value);

/* A cookie that scripts, other sites and plain HTTP never see. 0 seconds removes it. */
void response_cookie(const char *name, const char *value, long seconds);

void response_text(enum http_status status, const char *type, const char *text);
/* Text for the browser to save. */
void response_file(const char *name, const char *text);
void response_json(enum http_status status, const json_t *value);
void response_redirect(const char *path);
