/* Taking back the chunks that a head no longer has. */
#pragma once

#include "mds/core/server.h"

/* At the start of a transaction: takes from a head the chunks of its earlier lives, and those of this one
 * that are not among `kept`. The metadata chunks of a living head are left to its store. */
void chunks_reconcile(struct mds *mds, struct incarnation owner, const uint32_t *kept, size_t count);
