#include "appliance/config/text.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <utf8proc.h>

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

size_t text_blank_length(const char *text)
{
    if (isspace((unsigned char)*text))
        return 1;
    return strncmp(text, NO_BREAK_SPACE, 2) == 0 ? 2 : 0;
}

char *text_trim(char *text)
{
    while (text_blank_length(text))
        text += text_blank_length(text);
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

char *text_repair_utf8(char *text)
{
    utf8proc_int32_t character;

    for (char *at = text; *at;) {
        utf8proc_ssize_t length = utf8proc_iterate((const uint8_t *)at, -1, &character);

        if (length > 0)
            at += length;
        else
            *at++ = '?';
    }
    return text;
}

/* Without a byte-order mark, UTF-16 gives itself away by the zero byte of its first character. */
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
        if (*text == '\n')
            line++;
        text++;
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
    refusal_fill_as(REFUSAL_INVALID, refusal, NULL, "line %u: this is not %s text; save the file as UTF-8",
                    line, encoding);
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
    /* "10.000" is ten thousand to many; and 0 often means no limit, which a tiny size must not become. */
    return prefix ? *bytes || value == 0 : !strchr(text, '.');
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

static const struct time_unit {
    const char *name;
    uint64_t seconds;
} time_units[] = {{"weeks", WEEK_SECONDS},
                  {"days", DAY_SECONDS},
                  {"hours", HOUR_SECONDS},
                  {"minutes", MINUTE_SECONDS},
                  {"seconds", 1}};

/* Any beginning of a unit's name will do. 0 if it is none. */
static uint64_t time_unit_seconds(const char *word, size_t length)
{
    if (length == 1 && *word == 'M')
        return 0;
    for (size_t i = 0; i < COUNT_OF(time_units); i++)
        if (strncasecmp(word, time_units[i].name, length) == 0)
            return time_units[i].seconds;
    return 0;
}

bool duration_parse(const char *text, uint64_t *seconds)
{
    if (number_parse(text, UINT32_MAX, seconds))
        return true;
    *seconds = 0;
    do {
        char *word;
        uint64_t count = strtoull(text, &word, 10);
        size_t length = 0;

        word += strspn(word, " ");
        while (isalpha((unsigned char)word[length]))
            length++;
        if (!isdigit((unsigned char)*text) || count > UINT32_MAX || !length ||
            !time_unit_seconds(word, length))
            return false;
        *seconds += count * time_unit_seconds(word, length);
        text = word + length + strspn(word + length, " ");
    } while (*text && *seconds <= UINT32_MAX);
    return *seconds <= UINT32_MAX;
}

const char *duration_doubt(const char *text)
{
    for (const char *mark = strchr(text, 'M'); mark; mark = strchr(mark + 1, 'M'))
        if (mark > text && !isalpha((unsigned char)mark[-1]) && !isalpha((unsigned char)mark[1]))
            return "is ambiguous: \"M\" could be minutes or months; write 1m for a minute, or 30d for a "
                   "month";
    return NULL;
}

const char *duration_format(uint64_t seconds, char text[DURATION_TEXT_MAX])
{
    const struct time_unit *unit = &time_units[1]; /* people count 30 days, not 4 weeks and 2 */

    while (unit->seconds > 1 && seconds < unit->seconds)
        unit++;

    int length = snprintf(text, DURATION_TEXT_MAX, "%lu%c", seconds / unit->seconds, *unit->name);
    uint64_t rest = unit->seconds > 1 ? seconds % unit->seconds / unit[1].seconds : 0;

    if (rest)
        snprintf(text + length, DURATION_TEXT_MAX - (size_t)length, " %lu%c", rest, *unit[1].name);
    return text;
}

const char *time_format(int64_t seconds, char text[TIME_TEXT_MAX])
{
    struct tm date;

    if (!gmtime_r(&(time_t){seconds}, &date) || !strftime(text, TIME_TEXT_MAX, "%FT%TZ", &date))
        *text = '\0';
    return text;
}
