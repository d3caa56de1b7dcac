/* What a configuration may hold. Every change, import and rollback passes here first.
 *
 * The rules are also what keeps a name or a comment plain text in the files that are rendered from it:
 * smb.conf and /etc/passwd have no way to quote, so whatever they would take for syntax is refused.
 */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

enum {
    ADDRESS_MAX = 64,
    SHARE_MAX = 1000,
    USER_MAX = 25000,
    GROUP_MAX = 25000,
    EXPORT_RULES_OF_SHARE_MAX = 256, /* Ganesha walks them for each request */
    HOST_NAMES_MAX = 1024,
    PASSWORD_MAX = 256, /* UTF-16 units, as in Windows */
    USERS_GID = 100,    /* Debian's group "users", every user's primary group */
    ID_LOWEST = 1000,
    ID_NOBODY = 65534,
    ID_HIGHEST = 2147483147, /* Samba makes a 32-bit RID of 2 * id + 1001 */
};

/* Checks one row of `table` against its own rules, and against the rest of `settings`. The row need not be in
 * `settings` yet; if it is, only the rows before it count as rivals, so that the newcomer gets the blame. */
bool rules_check_row(const json_t *settings, const char *table, const json_t *row, struct refusal *refusal);

/* Whether `table` may have that many rows. */
bool rules_check_count(const char *table, size_t count, struct refusal *refusal);

/* Checks every row. `culprit`, unless NULL, is set to the one that was refused. */
bool rules_check(const json_t *settings, const json_t **culprit, struct refusal *refusal);

/* The same, but what an earlier release took into the settings as they were `before` may stay. */
bool rules_check_change(const json_t *before, const json_t *settings, const json_t **culprit,
                        struct refusal *refusal);
