/* The manager's end of the admin socket (client.h). */
#pragma once

#include <stdint.h>

#include "appliance/config/refusal.h"

/* Listens, and runs each request in a thread of its own. */
bool admin_listen(struct refusal *refusal);

/* For how long nobody but root has asked for anything. */
uint64_t admin_quiet_time(void);
