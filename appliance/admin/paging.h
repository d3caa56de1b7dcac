/* Every list takes "matching", "skip" and "limit", and is filtered before it is cut. A caller finds the end
 * by getting fewer rows than it asked for. */
#pragma once

#include "appliance/admin/call.h"

/* Filters and cuts the call's result, if that is a list whose handler has not done so itself. */
void paging_apply(struct call *call);
