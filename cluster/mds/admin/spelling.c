#include "mds/admin/spelling.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <utf8proc.h>

enum { ESCAPE_LENGTH = 4, FIRST_BEYOND_ASCII = 0x80 };

uint8_t spelling_escaped_byte(const char *text)
{
    if (text[0] != '\\' || text[1] != 'x' || strspn(text + 2, "0123456789ABCDEF") < 2)
        return 0;
    uint8_t byte = (uint8_t)strtoul((char[]){text[2], text[3], '\0'}, NULL, 16);

    return byte >= FIRST_BEYOND_ASCII || byte == '\\' ? byte : 0;
}

static void escape(const char *text, bool reversibly, struct bytes *out)
{
    while (*text) {
        int32_t point;
        ssize_t size = utf8proc_iterate((const uint8_t *)text, -1, &point);

        if (size < 0 || (reversibly && spelling_escaped_byte(text))) {
            bytes_print(out, "\\x%02X", (uint8_t)*text++);
        } else {
            bytes_append(out, text, (size_t)size);
            text += size;
        }
    }
    bytes_print(out, "%s", "");
}

void spelling_escape(const char *name, struct bytes *out)
{
    escape(name, true, out);
}

void spelling_make_printable(const char *text, struct bytes *out)
{
    escape(text, false, out);
}

void spelling_unescape(const char *text, struct bytes *out)
{
    while (*text) {
        uint8_t byte = spelling_escaped_byte(text);

        bytes_append(out, byte ? (const char *)&byte : text, 1);
        text += byte ? ESCAPE_LENGTH : 1;
    }
    bytes_print(out, "%s", "");
}

size_t spelling_valid_length(const char *text, size_t length)
{
    size_t valid = 0;
    int32_t point;

    for (ssize_t size; valid < length; valid += (size_t)size) {
        if ((size = utf8proc_iterate((const uint8_t *)text + valid, (ssize_t)(length - valid), &point)) < 0)
            break;
    }
    return valid;
}
