/* The trusted domains that this head's winbindd knows of. It asks the controllers at its start and every five
 * minutes, and learns from each attempt to log in. */
#pragma once

#include <jansson.h>

/* A new list of {name, workgroup, sid}; empty if winbindd does not answer. It gives up the lock meanwhile,
 * and the event loop must not call it. */
json_t *trusts_known(void);
