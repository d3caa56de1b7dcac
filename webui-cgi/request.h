/* One HTTP request, as lighttpd hands it to a CGI program (RFC 3875). */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#include "response.h"

/* In MiB. A configuration may have tens of thousands of users. */
enum { REQUEST_BODY_MAX = 1, REQUEST_IMPORT_MAX = 16 };

struct request {
    bool is_post;     /* else GET or HEAD */
    bool is_json;     /* the body is a JSON object, not a form */
    const char *path; /* decoded, from its first slash */
    const char *client;
    const char *server; /* the address that it came to */
    /* The query and the body together. Names and values are valid UTF-8 without NUL. A name that a form
     * repeats has a list. */
    json_t *fields;
    char problem[256];
};

/* Reads the environment and `body`. Any status but HTTP_OK comes with a `problem`. */
enum http_status request_read(struct request *request, FILE *body);
void request_release(struct request *request);

/* Decodes a field of a query, in place. False if it is malformed, or holds a NUL. */
bool request_url_decode(char *text);

/* The value of a cookie, or NULL. Free it. */
char *request_cookie(const char *name);

/* What follows `scheme` in the Authorization header, or NULL. */
const char *request_authorization(const char *scheme);

/* Whether an address that came with a request is a page of this site, to which a browser may be sent. */
bool request_may_return_to(const char *address);
