/* The configuration's users and groups, made known to the head, with the same ids on all of them.
 *
 * They are lines in /etc/passwd and /etc/group, told from the system's own by the password field "!lernas",
 * which lets nobody log in. Samba has their NT hashes in a file of its own.
 */
#pragma once

#include "appliance/config/ids.h"

void users_reconcile(void);

/* A new list of the users or groups that this head's operating system has of its own: "name" and "id". A name
 * that ours may take too, as "staff", is null. It needs no lock. */
json_t *users_of_system(enum id_kind kind);

/* A new object: each group's name -> the list of its members' names. */
json_t *users_members(const json_t *settings);
