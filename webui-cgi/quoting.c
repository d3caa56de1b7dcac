#include "quoting.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/rows.h"
#include "base/memory.h"

void quote_html(FILE *out, const char *text)
{
    while (*text) {
        /* A browser would read a bare CR as a line feed. */
        size_t plain = strcspn(text, "&<>\"'\r");

        fwrite(text, 1, plain, out);
        text += plain;
        if (*text)
            fprintf(out, "&#%d;", *text++);
    }
}

char *quote_url(const char *text)
{
    size_t size = 3 * strlen(text) + 1;
    char *quoted = memory_new(size);
    size_t length = 0;

    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        bool plain = isalnum(*at) || strchr("-._~", *at);

        length += (size_t)snprintf(quoted + length, size - length, plain ? "%c" : "%%%02X", *at);
    }
    return quoted;
}

void quote_into_query(json_t **path, const char *name, const char *value)
{
    const char *so_far = json_string_value(*path);
    char *quoted = quote_url(value);

    value_replace(path, json_sprintf("%s%c%s=%s", so_far, strchr(so_far, '?') ? '&' : '?', name, quoted));
    free(quoted);
}

char *quote_shell(const char *text)
{
    const char *at = text;

    while (*at && (isalnum((unsigned char)*at) || strchr("-._/:=@", *at)))
        at++;
    if (*text && !*at)
        return memory_copy(text, strlen(text) + 1);

    char *quoted = memory_new(4 * strlen(text) + 3);
    char *end = stpcpy(quoted, "'");

    for (at = text; *at; at++)
        end = *at == '\'' ? stpcpy(end, "'\\''") : mempcpy(end, at, 1);
    *end = '\'';
    return quoted;
}
