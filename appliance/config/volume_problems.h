/* What is wrong with a volume, in the sentences that "status", the dashboard and the events share. */
#pragma once

#include "appliance/config/rows.h"

/* A new list of {subject, level, sentence} for one of the filesystems in the result of "status", the worst
 * first. `level` is "bad" or "warning". A subject stays the same for as long as the problem lasts. */
json_t *volume_problems_of(const json_t *filesystem);
