/* The opens and locks of every protocol. */
#pragma once

#include "appliance/admin/call.h"

/* The rows of "lock list", of every filesystem; or NULL, having refused. They last as long as the call. */
json_t *locks_gather(struct call *call);
