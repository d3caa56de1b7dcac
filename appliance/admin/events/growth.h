/* How much the counters in the heads' reports have grown, over all heads, from one look to the next. */
#pragma once

#include "appliance/config/rows.h"
#include "base/ids.h"

struct growth {
    const char *field; /* of a report */
    json_t *seen[HEAD_MAX + 1];
};

/* Adds each counter's growth to the number of its name in `sums`. A head that has just appeared adds nothing,
 * and neither does one whose counters have started again. */
void growth_collect(struct growth *growth, json_t *sums);
