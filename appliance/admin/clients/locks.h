/* The opens and locks of every protocol. */
#pragma once

#include "appliance/admin/call/call.h"

/* Shows `visit` each row of "lock list", of every filesystem. It may take a reference. False, having refused.
 */
bool locks_for_each(struct call *call, void (*visit)(json_t *lock, void *context), void *context);
