/* The copy of the configuration that each volume carries (membership/cluster_area.h). The head that is a
 * volume's metadata server packs it, and its lernasd writes it. */
#pragma once

#include "appliance/config/rows.h"

void config_copies_reconcile(void);

void config_copies_report(json_t *report);

/* A new sentence if a volume has been behind for long; else NULL. */
json_t *config_copies_warning(void);

/* Waits until each volume that is being served has that generation. Returns the name of one that lacks it,
 * which lasts until the lock is given up, or NULL. The event loop must not call it. */
const char *config_copies_await(int64_t generation);
