#include "response.h"

#include <stdio.h>
#include <stdlib.h>

void response_header(const char *name, const char *value)
{
    printf("%s: ", name);
    for (const unsigned char *at = (const unsigned char *)value; *at; at++)
        printf(*at >= ' ' && *at <= '~' ? "%c" : "%%%02X", *at);
    printf("\r\n");
}

void response_cookie(const char *name, const char *value, long seconds)
{
    char cookie[1024];

    snprintf(cookie, sizeof(cookie), "%s=%s; Max-Age=%ld; Path=/; Secure; HttpOnly; SameSite=Strict", name,
             value, seconds);
    response_header("Set-Cookie", cookie);
}

void response_text(enum http_status status, const char *type, const char *text)
{
    if (status == HTTP_UNAUTHORIZED)
        response_header("WWW-Authenticate", "Bearer realm=\"lernas\"");
    if (status == HTTP_WRONG_METHOD)
        response_header("Allow", "GET, POST");
    printf("Status: %d\r\nContent-Type: %s; charset=utf-8\r\nCache-Control: no-store\r\n\r\n%s", status, type,
           text);
}

void response_file(const char *name, const char *text)
{
    printf("Content-Disposition: attachment; filename=\"%s\"\r\n", name);
    response_text(HTTP_OK, "text/plain", text);
}

void response_json(enum http_status status, const json_t *value)
{
    char *text = json_dumps(value, JSON_INDENT(2) | JSON_ENCODE_ANY | JSON_REAL_PRECISION(12));

    response_text(status, "application/json", text);
    putchar('\n');
    free(text);
}

void response_redirect(const char *path)
{
    response_header("Location", path);
    response_text(HTTP_SEE_OTHER, "text/plain", "");
}
