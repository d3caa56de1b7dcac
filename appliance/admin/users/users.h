/* Clashes between the cluster's users and those of a head's operating system. */
#pragma once

#include "appliance/admin/call/call.h"
#include "appliance/config/ids.h"

/* Refuses a user or group, added by an edit, that this head's operating system has already. */
bool users_check_system(struct call *call);

/* The same for one kind, and without the lock. Returns the name that it refused, or NULL. */
const char *users_find_clash(struct call *call, enum id_kind kind);
