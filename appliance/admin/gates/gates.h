/* What the configuration must learn before heads can keep a gate: the id of each such share's tree, and the
 * ids of the domain's users and groups that are named. They are kept with it, so that no login waits for a
 * domain. */
#pragma once

#include "appliance/admin/call/call.h"

/* In an edit: spells the people in these arguments as the configuration does, and refuses whom nobody
 * knows. */
bool gates_take_people(struct call *call, const char *const *parameters);

/* For call_change_providing, once the trees are there. */
bool gates_provide(struct call *call);

/* Starts a thread that catches up on what could not be learnt then, as before a domain was joined. */
bool gates_init(void);
