/* What the rules of each table are written with. A check fills in the refusal, and returns false. */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"
#include "appliance/config/text.h"

#define LETTERS_AND_DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

enum { YEAR_SECONDS = 366 * DAY_SECONDS, PLAIN_NAME_MAX = 32, NETBIOS_NAME_MAX = 15, NETWORK_MAX = 64 };

struct check {
    const json_t *before;
    const json_t *settings;
    const char *table;
    const json_t *row;
    json_t *indexes; /* "TABLE FIELD" -> folded value -> the first row that has it */
    struct refusal *refusal;
};

/* An earlier row whose `field` has the same value, in any case. */
const json_t *check_rival(const struct check *check, const char *field);
/* What the row held in `column` before this change; NULL if it is new. This is a linear search. */
const json_t *check_former(const struct check *check, const char *column);

bool check_length(const struct check *check, const char *column, const char *field, size_t most);
bool check_unique(const struct check *check, const char *kind, const char *field);
bool check_plain_name(const struct check *check, const char *kind, const char *field, size_t longest);
bool check_networks(const struct check *check, const char *column, const char *field);
/* That `table` has a row of this name; and one for each name in a list. */
bool check_listed(const struct check *check, const char *field, const char *table, const char *kind,
                  const char *name);
bool check_all_listed(const struct check *check, const char *field, const char *table, const char *kind);
/* Against an extended regular expression, which `form` puts in words. */
bool check_form(const struct check *check, const char *field, const char *text, const char *pattern,
                const char *form);
bool check_field(const struct check *check, const char *field, const char *pattern, const char *form);
bool check_range(const struct check *check, const char *field, int64_t lowest, int64_t highest,
                 const char *range);
