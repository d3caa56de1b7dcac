/* The cluster's heads, as this one sees them. */
#pragma once

#include "appliance/config/rows.h"

/* The "heads" of "status", as a new list. */
json_t *heads_describe(void);
