/* Clashes between the cluster's users and those of a head's operating system. */
#pragma once

#include "appliance/admin/call/call.h"

/* Refuses a user or group, added by an edit, that this head's operating system has already. */
bool users_check_system(struct call *call);
