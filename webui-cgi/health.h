/* The cluster's health in one sentence: the worst thing that is so, and what it means for clients. */
#pragma once

#include <jansson.h>

/* {"tone": "good", "warning" or "bad", "sentence"}, from the result of "status". Unless all is well, "mend"
 * names the operation to go on with: a list to look at, or a change to make. */
json_t *health_of(const json_t *status);
