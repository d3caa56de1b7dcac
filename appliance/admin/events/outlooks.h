/* The filesystems' forecasts (forecast.h), as administrators are told them. */
#pragma once

#include "appliance/config/rows.h"

/* A new list of the rows of "history forecast". */
json_t *outlooks_describe(void);

/* The sentence for a filesystem that will soon be full, or NULL. `filesystem` is its row of the
 * configuration. */
json_t *outlooks_warning(const json_t *filesystem);
