/* The head's packet rules, which lernas-steer installs and describes. */
#pragma once

#include "appliance/config/rows.h"

/* Installs the rules. True once that is done. */
bool steering_ready(void);

/* Lets only these addresses connect to this head's CTDB. True once that is so. */
bool steering_admit_to_ctdb(const json_t *addresses);

/* Turns the blocked clients' packets away. True once the rules are those of the configuration. */
bool steering_block_clients(void);

/* The blocks that the rules now have, by address; NULL at first. It is another object after each change. */
json_t *steering_blocked(void);

/* Has the other heads sent a copy of each segment that opens a connection here. */
void steering_copy_openings(void);

/* Adds the connections to `address` that other heads have lately begun to accept, as in connections.h. */
void steering_openings(const char *address, json_t *connections);
