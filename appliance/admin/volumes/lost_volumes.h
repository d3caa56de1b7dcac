/* Tells the administrator of a head without a volume that a lost cluster's disks are in sight.
 * Both calls wait for a scan of the disks, so the event loop must not make them. */
#pragma once

#include "appliance/config/rows.h"

/* A new list of {volume, cluster} that could be recovered. It is empty if this cluster has a volume. */
json_t *lost_volumes(void);
/* A new sentence about the first of them, or NULL. */
json_t *lost_volumes_hint(void);
