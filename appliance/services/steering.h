/* The head's packet rules, which lernas-steer installs and describes. */
#pragma once

#include "appliance/config/rows.h"

/* Installs the rules. True once that is done. */
bool steering_ready(void);

/* Lets only these addresses connect to this head's CTDB. True once that is so. */
bool steering_admit_to_ctdb(const json_t *addresses);
