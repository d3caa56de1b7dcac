/* Encrypting a volume that is in use: each disk in turn is drained, wiped, given a header, and added again.
 *
 * The row in "conversions" and the disks themselves tell what is left to do.
 *
 * CONVERT1. Only the row's head does it, or ends it, and nobody else takes its disk meanwhile. Another
 *           could not know that a paused one has stopped wiping.
 * CONVERT2. A disk is wiped only if it shows that it has left this volume, and while no head may still write
 *           to it: all are up, and the tie-breaker is elsewhere.
 */
#pragma once

#include <stdbool.h>

bool conversions_init(void);
