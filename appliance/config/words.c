#include "appliance/config/words.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/macros.h"
#include "base/memory.h"

static const char UNITS[] = "KMGTPE";
static const char NO_BREAK_SPACE[] = "\xc2\xa0";

char *text_format(const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    if (vasprintf(&text, format, arguments) < 0)
        abort();
    va_end(arguments);
    return text;
}

char *text_trim(char *text)
{
    while (isspace((unsigned char)*text) || strncmp(text, NO_BREAK_SPACE, 2) == 0)
        text += *text == NO_BREAK_SPACE[0] ? 2 : 1;
    for (char *end = text + strlen(text); end > text; *end = '\0') {
        if (isspace((unsigned char)end[-1]))
            end--;
        else if (end - text >= 2 && strcmp(end - 2, NO_BREAK_SPACE) == 0)
            end -= 2;
        else
            break;
    }
    return text;
}

/* Without a mark, UTF-16 gives itself away by the zero byte of its first character. */
static const char *encoding_of(const uint8_t *data, size_t size)
{
    if (size >= 2 && ((data[0] == 0xff && data[1] == 0xfe) || (data[0] && !data[1])))
        return "UTF-16LE";
    if (size >= 2 && ((data[0] == 0xfe && data[1] == 0xff) || (!data[0] && data[1])))
        return "UTF-16BE";
    return "UTF-8";
}

/* Returns the number of the last line. */
static unsigned normalise_lines(char *text)
{
    const char *from = text + (strncmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0);
    unsigned line = 1;

    for (; *from; from++) {
        if (from[0] == '\r' && from[1] == '\n')
            continue;
        *text = *from == '\r' ? '\n' : *from;
        line += *text++ == '\n';
    }
    *text = '\0';
    return line;
}

char *text_decode(const void *data, size_t size, struct refusal *refusal)
{
    const char *encoding = encoding_of(data, size);
    size_t room = 2 * size;
    char *text = memory_new(room + 1);
    char *from = (char *)data;
    char *to = text;
    iconv_t converter = iconv_open("UTF-8", encoding);

    if ((intptr_t)converter != -1) {
        iconv(converter, &from, &size, &to, &room);
        iconv_close(converter);
    }

    bool whole = size == 0 && text + strlen(text) == to;
    unsigned line = normalise_lines(text);

    if (whole)
        return text;
    refusal_fill(refusal, NULL, "line %u: this is not %s text; save the file as UTF-8", line, encoding);
    free(text);
    return NULL;
}

bool number_parse(const char *text, uint64_t highest, uint64_t *number)
{
    char *end;

    errno = 0;
    *number = strtoull(text, &end, 10);
    return isdigit((unsigned char)*text) && !*end && !errno && *number <= highest;
}

bool switch_parse(const char *text, bool *on)
{
    static const char *const words[] = {"no", "yes", "off", "on", "false", "true", "0", "1"};

    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *on = i % 2;
            return true;
        }
    }
    return false;
}

bool size_parse(const char *text, uint64_t *bytes)
{
    const char *unit = text + strspn(text, "0123456789.");
    char *end;
    long double value = strtold(text, &end);

    if (!isdigit((unsigned char)*text) || end < unit)
        return false;
    unit += strspn(unit, " ");

    const char *prefix = *unit ? strchr(UNITS, toupper((unsigned char)*unit)) : NULL;

    if (prefix) {
        value *= (long double)(KIB << 10 * (prefix - UNITS));
        unit += tolower((unsigned char)unit[1]) == 'i' ? 2 : 1;
    }
    if ((*unit && strcasecmp(unit, "B") != 0) || value > (long double)INT64_MAX)
        return false;
    *bytes = (uint64_t)value;
    return prefix || value == (long double)*bytes;
}

const char *size_format(uint64_t bytes, char text[SIZE_TEXT_MAX])
{
    double value = (double)bytes;
    int unit = -1;

    for (; value >= 1024; unit++)
        value /= 1024;
    if (unit < 0)
        snprintf(text, SIZE_TEXT_MAX, "%.0f B", value);
    else
        snprintf(text, SIZE_TEXT_MAX, "%.1f %ciB", value, UNITS[unit]);
    return text;
}
