/* Who changed the configuration, when, and to what. The history is part of the configuration itself. */
#pragma once

#include "appliance/config/config.h"

/* Starts a new generation, and notes what the configuration now is. The last 1000 changes are listed, and as
 * many of their exports are kept as fit in 256 KiB, but at least two. */
bool history_record(struct config *config, const char *who, const char *what, struct refusal *refusal);

/* Imports the export of an earlier generation. */
bool history_restore(struct config *config, int64_t generation, struct refusal *refusal);
