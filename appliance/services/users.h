/* The configuration's users and groups, made known to the head, with the same ids on all of them.
 *
 * They are lines in /etc/passwd and /etc/group, told from the system's own by the password field "!lernas",
 * which lets nobody log in. Samba has their NT hashes in a file of its own.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

void users_tend(void);

/* Whether this head's operating system has a user, or a group, of its own with that name or that id. */
bool users_system_has_user(const char *name, int64_t uid);
bool users_system_has_group(const char *name, int64_t gid);
