/* Why something was not done, in a sentence that names the thing, the cause and the way out. */
#pragma once

#include <stdbool.h>

enum { REASON_MAX = 512 };

/* What kind of refusal it is, for programs. refusal.c has each one's name and meaning, which are a
 * promise. */
enum refusal_code {
    REFUSAL_REFUSED, /* none of the others */
    REFUSAL_INVALID,
    REFUSAL_EXISTS,
    REFUSAL_NOT_FOUND,
    REFUSAL_NO_QUORUM,
    REFUSAL_UNAVAILABLE,
    REFUSAL_BUSY,
    REFUSAL_CONFLICT,
    REFUSAL_LIMIT,
    REFUSAL_NO_SPACE,
    REFUSAL_UNSUPPORTED,
    REFUSAL_FAILED,
    REFUSAL_INCOMPLETE,
    REFUSAL_IN_DOUBT,
    /* These follow from a refusal's flags and field; see refusal_code_of. */
    REFUSAL_NEEDS_CONSENT,
    REFUSAL_UNAUTHENTICATED,
    REFUSAL_FORBIDDEN,
    REFUSAL_THROTTLED,
    REFUSAL_CODES,
};

struct refusal {
    enum refusal_code code;
    bool misuse;      /* the request itself is malformed */
    bool forbidden;   /* the caller has not proved the right to ask */
    bool throttled;   /* the caller has failed too often, and must wait */
    bool unreachable; /* lernas-manager gave no answer */
    char field[32];   /* the parameter at fault, or empty */
    char reason[REASON_MAX];
};

/* `field` may be NULL. Whatever it quotes, the reason comes out as one line of valid UTF-8. */
void refusal_fill(struct refusal *refusal, const char *field, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* The same, with a code. */
#define refusal_fill_as(kind, refusal, ...) (refusal_fill(refusal, __VA_ARGS__), (refusal)->code = (kind))

/* Gives a refusal another field and reason, which may quote the old one. Its code stays. */
void refusal_reword(struct refusal *refusal, const char *field, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* The code that a caller is told: the one given, or else the one that follows from the flags and the
 * field. */
enum refusal_code refusal_code_of(const struct refusal *refusal);

/* The code for a negative errno value from a filesystem. */
enum refusal_code refusal_code_of_error(int error);

/* A code as JSON has it, such as "not_found", and back. An unknown name is REFUSAL_REFUSED. */
const char *refusal_code_name(enum refusal_code code);
enum refusal_code refusal_code_named(const char *name);
const char *refusal_code_meaning(enum refusal_code code);

/* Whether it only says what an operation would destroy, for want of its flag "yes". */
bool refusal_asks_consent(const struct refusal *refusal);

/* Fills in a refusal, and is false: `return refuse(...)`. */
#define refuse(...) (refusal_fill(__VA_ARGS__), refusal_false())

/* The same, with a code: `return refuse_as(REFUSAL_EXISTS, refusal, ...)`. */
#define refuse_as(...) (refusal_fill_as(__VA_ARGS__), refusal_false())

/* The same, for refusal_reword. */
#define refuse_again(...) (refusal_reword(__VA_ARGS__), refusal_false())

static inline bool refusal_false(void)
{
    return false;
}
