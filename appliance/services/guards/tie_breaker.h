/* The tie-breaker (quorum disk) of a cluster of two heads. This chooses its disk, runs lernas-tie-breaker,
 * and gives the ledger that disk as its witness.
 *
 * TIEDISK1. The disk changes in two entries of the ledger: to none, and then to the new one. A head accepts
 *           the second only after it has applied the first, so two heads never vote on different disks.
 */
#pragma once

#include <stdbool.h>

void tie_breaker_reconcile(void);
bool tie_breaker_stop(void);

/* "off", "failing", "ready", or "voting" while this head goes on alone. */
const char *tie_breaker_state(void);
