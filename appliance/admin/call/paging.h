/* Every list takes "matching", "skip" and "limit", and is filtered before it is cut. A caller finds the end
 * by getting fewer rows than it asked for. */
#pragma once

#include "appliance/admin/call/call.h"

/* Whether one of the row's `columns`, given as "name,id", holds that text in any case. */
bool paging_matches(const json_t *row, const char *columns, const char *wanted);

/* Filters and cuts the call's result, if that is a list whose handler has not done so itself. */
void paging_apply(struct call *call);
