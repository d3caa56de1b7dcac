/* The head's packet rules, which lernas-steer installs and describes. */
#pragma once

#include "appliance/config/rows.h"

/* Installs the rules. True once that is done. */
bool steering_ready(void);

/* Lets only these addresses connect to this head's CTDB. True once that is so. */
bool steering_admit_to_ctdb(const json_t *addresses);

/* Has the other heads sent a copy of each segment that opens a connection here. */
void steering_copy_openings(void);

/* Adds the connections to `address` that other heads have lately begun to accept, as in connections.h. */
void steering_openings(const char *address, json_t *connections);
