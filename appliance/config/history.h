/* Who changed the configuration, when, and to what. The history is part of the configuration itself. */
#pragma once

#include "appliance/config/config.h"

/* Starts a new generation, and notes what the configuration now is. The last 1000 changes are listed, and as
 * many of their exports are kept as fit in 256 KiB, but at least two while there is room. */
bool history_record(struct config *config, const char *who, const char *what, struct refusal *refusal);

/* Takes back what one generation changed, and leaves what later ones did. */
bool history_undo(struct config *config, int64_t generation, struct refusal *refusal);

/* The changes, oldest first: generation, time, who, what, and whether each is "restorable" and "undoable".
 * They last until the configuration is closed. */
json_t *history_list(struct config *config);

/* Imports the export of an earlier generation. */
bool history_restore(struct config *config, int64_t generation, struct refusal *refusal);
