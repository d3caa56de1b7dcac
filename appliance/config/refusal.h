/* Why something was not done, in a sentence that names the thing, the cause and the way out. */
#pragma once

#include <stdbool.h>

enum { REASON_MAX = 512 };

/* What kind of refusal it is, for programs. */
enum refusal_code {
    REFUSAL_REFUSED, /* none of the others */
    REFUSAL_INVALID,
    REFUSAL_EXISTS,
    REFUSAL_NOT_FOUND,
    REFUSAL_NO_QUORUM,
    REFUSAL_UNAVAILABLE,
    REFUSAL_BUSY,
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

/* Whether it only says what an operation would destroy, for want of its flag "yes". */
bool refusal_asks_consent(const struct refusal *refusal);

/* Fills in a refusal, and is false: `return refuse(...)`. */
#define refuse(...) (refusal_fill(__VA_ARGS__), refusal_false())

/* The same, with a code: `return refuse_as(REFUSAL_EXISTS, refusal, ...)`. */
#define refuse_as(kind, refusal, ...) \
    (refusal_fill(refusal, __VA_ARGS__), (refusal)->code = (kind), refusal_false())

static inline bool refusal_false(void)
{
    return false;
}
