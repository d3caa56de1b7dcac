#include "appliance/config/refusal.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <utf8proc.h>

static void make_printable(char *text)
{
    while (*text) {
        utf8proc_int32_t character;
        utf8proc_ssize_t length = utf8proc_iterate((const uint8_t *)text, -1, &character);

        if (length < 1 || utf8proc_category(character) == UTF8PROC_CATEGORY_CC)
            *text++ = '?';
        else
            text += length;
    }
}

void refusal_fill(struct refusal *refusal, const char *field, const char *format, ...)
{
    struct refusal filled = {0}; /* the arguments may point into the old one */
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(filled.reason, sizeof filled.reason, format, arguments);
    va_end(arguments);
    snprintf(filled.field, sizeof filled.field, "%s", field ? field : "");
    make_printable(filled.reason);
    make_printable(filled.field);
    *refusal = filled;
}

bool refusal_asks_consent(const struct refusal *refusal)
{
    return !refusal->misuse && strcmp(refusal->field, "yes") == 0;
}
