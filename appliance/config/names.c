#include "appliance/config/names.h"

#include <stdlib.h>
#include <string.h>
#include <utf8proc.h>

#include "appliance/config/text.h"
#include "base/macros.h"
#include "base/memory.h"

enum { NAME_BYTES_MAX = 255, CHARACTER_BYTES_MAX = 4 };

size_t text_count_characters(const char *text)
{
    size_t count = 0;

    for (; *text; text++)
        if ((*text & 0xc0) != 0x80)
            count++;
    return count;
}

bool text_has_control(const char *text)
{
    for (const uint8_t *byte = (const uint8_t *)text; *byte; byte++)
        if (*byte < 0x20 || *byte == 0x7f || (byte[0] == 0xc2 && byte[1] < 0xa0))
            return true;
    return false;
}

char *name_fold(const char *name)
{
    uint8_t *folded = memory_new(CHARACTER_BYTES_MAX * strlen(name) + 1);
    uint8_t *end = folded;

    while (*name) {
        utf8proc_int32_t character;
        utf8proc_ssize_t length = utf8proc_iterate((const uint8_t *)name, -1, &character);

        if (length > 0 && character != ' ')
            end += utf8proc_encode_char(utf8proc_toupper(utf8proc_tolower(character)), end);
        name += MAX(length, 1);
    }
    *end = '\0';
    return (char *)folded;
}

char *name_compose(const char *name)
{
    char *composed = (char *)utf8proc_NFC((const uint8_t *)name);

    return composed ? composed : text_format("%s", name);
}

static bool is_composed(const char *name)
{
    char *composed = name_compose(name);
    bool same = strcmp(composed, name) == 0;

    free(composed);
    return same;
}

static bool is_reserved(const char *name)
{
    static const char *const reserved[] = {"GLOBAL", "GLOBALS", "HOMES", "PRINTERS", "PRINT$",
                                           "IPC$",   "ADMIN$",  ".",     ".."};
    char *folded = name_fold(name);
    bool found = false;

    for (size_t i = 0; i < COUNT_OF(reserved); i++)
        found |= strcmp(folded, reserved[i]) == 0;
    free(folded);
    return found;
}

const char *share_name_fault(const char *name)
{
    if (!*name)
        return "a share needs a name";
    if (text_count_characters(name) > SHARE_NAME_MAX || strlen(name) > NAME_BYTES_MAX)
        return "the name is too long: the most is 80 characters, in 255 bytes";
    if (text_has_control(name))
        return "a name cannot hold a control character";
    if (strpbrk(name, "/\\"))
        return "a name cannot hold a slash or a backslash";
    if (strpbrk(name, "\"[]%;:,=+*?<>|"))
        return "SMB allows none of \" [ ] % ; : , = + * ? < > | in a name";
    if (*name == ' ' || name[strlen(name) - 1] == ' ' || strstr(name, "  "))
        return "a name cannot start or end with a space, or hold two in a row";
    return is_reserved(name) ? "the name is reserved; pick another" : NULL;
}

static utf8proc_category_t take_category(const char **text)
{
    utf8proc_int32_t character;
    utf8proc_ssize_t length = utf8proc_iterate((const uint8_t *)*text, -1, &character);

    *text += MAX(length, 1);
    return utf8proc_category(character);
}

/* A control, a direction mark or a no-break space would make two names look alike. */
static bool has_invisible(const char *text)
{
    while (*text) {
        bool is_blank = *text == ' ';

        if (take_category(&text) >= UTF8PROC_CATEGORY_ZS && !is_blank)
            return true;
    }
    return false;
}

/* In /etc/group, a line that starts with #, + or - has a meaning of its own. */
static bool starts_with_letter_or_digit(const char *text)
{
    utf8proc_category_t category = take_category(&text);

    return (category >= UTF8PROC_CATEGORY_LU && category <= UTF8PROC_CATEGORY_LO) ||
           category == UTF8PROC_CATEGORY_ND;
}

const char *group_name_fault(const char *name)
{
    if (!starts_with_letter_or_digit(name))
        return "a name starts with a letter or a digit";
    if (!name[strspn(name, "0123456789")])
        return "a number would be taken for a gid; add a letter";
    if (text_count_characters(name) > GROUP_NAME_MAX || strlen(name) > NAME_BYTES_MAX)
        return "the name is too long: the most is 64 characters, in 255 bytes";
    if (has_invisible(name))
        return "a name cannot hold a control character, or any blank but a plain space";
    if (strpbrk(name, "/\\\"[]%;:,=+*?<>|@"))
        return "a name holds none of / \\ \" [ ] % ; : , = + * ? < > | @";
    if (name[strlen(name) - 1] == ' ' || strstr(name, "  "))
        return "a name cannot end with a space, or hold two in a row";
    return is_composed(name)
               ? NULL
               : "a letter and its accent must be one character (Unicode NFC); type the name again";
}
