/* The manager's end of the admin socket (client.h). */
#pragma once

#include "appliance/config/refusal.h"

/* Listens, and runs each request in a thread of its own. */
bool admin_listen(struct refusal *refusal);

/* Whether no call but root's is running. */
bool admin_idle(void);
