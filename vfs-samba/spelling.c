#include "spelling.h"

#include <errno.h>
#include <string.h>

/* U+F001 onwards stand for these, in order. The last two are forbidden only at the end of a name. */
static const char FORBIDDEN[] =
    "\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c\x0d\x0e\x0f\x10\x11\x12\x13\x14"
    "\x15\x16\x17\x18\x19\x1a\x1b\x1c\x1d\x1e\x1f\"*:<>?\\| .";

enum {
    FIRST_SUBSTITUTE = 0xf001,
    SUBSTITUTES_AT_END = sizeof FORBIDDEN - 1,
    SUBSTITUTES_WITHIN = SUBSTITUTES_AT_END - 2,
    BYTE_SUBSTITUTES = 0xef00,
};

/* The length of the UTF-8 sequence that begins with this byte, or 0 for a continuation byte. */
static size_t sequence_length(unsigned char first)
{
    if (first < 0x80)
        return 1;
    if (first < 0xc0)
        return 0;
    if (first < 0xe0)
        return 2;
    return first < 0xf0 ? 3 : 4;
}

/* The length of the character that `text` begins with, or 0 if that is not UTF-8 (RFC 3629). */
static size_t decode(const unsigned char *text, uint32_t *character)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    size_t length = sequence_length(text[0]);

    *character = length < 2 ? text[0] : text[0] & (0xffU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        *character = *character << 6 | (text[i] & 0x3f);
    }
    bool surrogate = *character >= 0xd800 && *character <= 0xdfff;
    bool overlong = *character < least[length];
    if (surrogate || overlong || *character > 0x10ffff)
        return 0;
    return length;
}

static bool ends_name(const unsigned char *rest)
{
    return *rest == '\0' || *rest == '/';
}

/* The byte that `character` stands for, or 0. */
static char meaning(uint32_t character, bool last)
{
    if (character >= BYTE_SUBSTITUTES + 0x80 && character <= BYTE_SUBSTITUTES + 0xff)
        return (char)(character - BYTE_SUBSTITUTES);
    if (character - FIRST_SUBSTITUTE < (last ? SUBSTITUTES_AT_END : SUBSTITUTES_WITHIN))
        return FORBIDDEN[character - FIRST_SUBSTITUTE];
    return 0;
}

/* The character that must stand for the first byte of `text`, or 0 if `length` bytes can stay. */
static uint32_t substitute(const unsigned char *text, size_t *length)
{
    uint32_t character;

    *length = decode(text, &character);
    bool last = ends_name(text + *length);
    if (*length == 0 || meaning(character, last))
        return BYTE_SUBSTITUTES + text[0];
    const char *place = memchr(FORBIDDEN, text[0], last ? SUBSTITUTES_AT_END : SUBSTITUTES_WITHIN);
    return place ? FIRST_SUBSTITUTE + (uint32_t)(place - FORBIDDEN) : 0;
}

void spelling_show(const char *stored, char *shown)
{
    const unsigned char *text = (const unsigned char *)stored;

    for (bool first = true; *text; first = text[-1] == '/') {
        size_t length = first ? strspn((const char *)text, ".") : 0;
        bool dots = (length == 1 || length == 2) && ends_name(text + length);
        uint32_t character = dots ? 0 : substitute(text, &length);

        if (character) {
            *shown++ = (char)(0xe0 | character >> 12);
            *shown++ = (char)(0x80 | (character >> 6 & 0x3f));
            *shown++ = (char)(0x80 | (character & 0x3f));
        } else {
            shown = mempcpy(shown, text, length);
        }
        text += character ? 1 : length;
    }
    *shown = '\0';
}

int spelling_store(const char *shown, size_t length, char stored[LERNAS_LONG_NAME_MAX + 1])
{
    char again[SHOWN_NAME_MAX + 1];
    bool substituted = false;
    size_t count = 0;

    for (size_t at = 0; at < length; count++) {
        uint32_t character;
        size_t step = decode((const unsigned char *)shown + at, &character);

        if (count == LERNAS_LONG_NAME_MAX)
            return -ENAMETOOLONG;
        stored[count] = meaning(step ? character : 0, at + step == length);
        if (stored[count]) {
            substituted = true;
            at += step;
        } else {
            stored[count] = shown[at++];
        }
    }
    stored[count] = '\0';
    if (!substituted)
        return 0;
    /* SPELL1: any other way to write the name is refused. */
    spelling_show(stored, again);
    return strlen(again) == length && memcmp(again, shown, length) == 0 ? 0 : -EILSEQ;
}
