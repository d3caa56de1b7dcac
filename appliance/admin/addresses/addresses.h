/* What other subjects need to know of service addresses. */
#pragma once

#include "appliance/admin/call/call.h"

/* Refuses an address, added by an edit, that is no host's or is another machine's. */
bool addresses_check_new(struct call *call);
/* The "addresses" of "status", as a new list. */
json_t *addresses_describe(void);
