#include "appliance/config/refusal.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <utf8proc.h>

static const struct {
    const char *name;
    const char *meaning;
} codes[REFUSAL_CODES] = {
    [REFUSAL_REFUSED] = {"refused", "none of the others"},
    [REFUSAL_INVALID] = {"invalid", "the request is malformed, or an argument breaks a rule"},
    [REFUSAL_EXISTS] = {"exists", "there is one of that very name already"},
    [REFUSAL_NOT_FOUND] = {"not_found", "something that the request names does not exist"},
    [REFUSAL_NO_QUORUM] = {"no_quorum", "this head has no quorum; ask another, or later"},
    [REFUSAL_UNAVAILABLE] = {"unavailable", "a head, a disk or a service that it needs is down"},
    [REFUSAL_BUSY] = {"busy", "something else is under way, or the thing is in use; try again"},
    [REFUSAL_CONFLICT] = {"conflict",
                          "it does not fit the cluster as it is; something else must change first"},
    [REFUSAL_LIMIT] = {"limit", "it would pass one of the product's limits"},
    [REFUSAL_NO_SPACE] = {"no_space", "a volume or a quota has too little room"},
    [REFUSAL_UNSUPPORTED] = {"unsupported", "a head's release, its system or the disks cannot do it"},
    [REFUSAL_FAILED] = {"failed", "it was tried, and a disk, a program or another server failed"},
    [REFUSAL_INCOMPLETE] = {"incomplete", "a part of it was done; the message says what is left"},
    [REFUSAL_IN_DOUBT] = {"in_doubt", "it may or may not have been done; look before you repeat it"},
    [REFUSAL_NEEDS_CONSENT] = {"needs_consent",
                               "it would destroy or stop something, and lacks the argument yes"},
    [REFUSAL_UNAUTHENTICATED] = {"unauthenticated", "the token or the password is missing or wrong"},
    [REFUSAL_FORBIDDEN] = {"forbidden", "the caller may not ask for this"},
    [REFUSAL_THROTTLED] = {"throttled", "there were too many wrong passwords; wait"},
};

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

__attribute__((format(printf, 4, 0))) static void fill(struct refusal *refusal, enum refusal_code code,
                                                       const char *field, const char *format,
                                                       va_list arguments)
{
    struct refusal filled = {.code = code}; /* the arguments may point into the old one */

    vsnprintf(filled.reason, sizeof filled.reason, format, arguments);
    snprintf(filled.field, sizeof filled.field, "%s", field ? field : "");
    make_printable(filled.reason);
    make_printable(filled.field);
    *refusal = filled;
}

void refusal_fill(struct refusal *refusal, const char *field, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    fill(refusal, REFUSAL_REFUSED, field, format, arguments);
    va_end(arguments);
}

void refusal_reword(struct refusal *refusal, const char *field, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    fill(refusal, refusal->code, field, format, arguments);
    va_end(arguments);
}

enum refusal_code refusal_code_of(const struct refusal *refusal)
{
    if (refusal->code != REFUSAL_REFUSED)
        return refusal->code;
    if (refusal->throttled)
        return REFUSAL_THROTTLED;
    if (refusal->forbidden)
        return REFUSAL_FORBIDDEN;
    if (refusal->misuse)
        return REFUSAL_INVALID;
    return refusal_asks_consent(refusal) ? REFUSAL_NEEDS_CONSENT : REFUSAL_REFUSED;
}

enum refusal_code refusal_code_of_error(int error)
{
    switch (-error) {
    case EINVAL:
    case ENAMETOOLONG:
    case ENOTDIR:
    case EISDIR:
    case ELOOP:
    case EILSEQ:
    case ERANGE:
    case EXDEV:
    case ENOTUNIQ:
        return REFUSAL_INVALID;
    case EEXIST:
        return REFUSAL_EXISTS;
    case ENOENT:
    case ESRCH:
    case ESTALE:
        return REFUSAL_NOT_FOUND;
    case ENOLINK:
        return REFUSAL_NO_QUORUM;
    case ENODEV:
    case ENXIO:
    case EHOSTDOWN:
    case EHOSTUNREACH:
        return REFUSAL_UNAVAILABLE;
    case EBUSY:
    case EAGAIN:
    case EINPROGRESS:
        return REFUSAL_BUSY;
    case EPERM:
    case EACCES:
    case EROFS:
    case ENOTEMPTY:
    case EALREADY:
        return REFUSAL_CONFLICT;
    case E2BIG:
    case EFBIG:
    case EMLINK:
    case EOVERFLOW:
        return REFUSAL_LIMIT;
    case ENOSPC:
    case EDQUOT:
        return REFUSAL_NO_SPACE;
    case EOPNOTSUPP:
    case ENOSYS:
    case EPROTONOSUPPORT:
        return REFUSAL_UNSUPPORTED;
    case ENOTCONN:
    case ETIMEDOUT:
        return REFUSAL_IN_DOUBT;
    default:
        return REFUSAL_FAILED;
    }
}

const char *refusal_code_name(enum refusal_code code)
{
    return codes[code].name;
}

enum refusal_code refusal_code_named(const char *name)
{
    for (enum refusal_code code = 0; code < REFUSAL_CODES; code++)
        if (strcmp(codes[code].name, name) == 0)
            return code;
    return REFUSAL_REFUSED;
}

const char *refusal_code_meaning(enum refusal_code code)
{
    return codes[code].meaning;
}

bool refusal_asks_consent(const struct refusal *refusal)
{
    return !refusal->misuse && strcmp(refusal->field, "yes") == 0;
}
