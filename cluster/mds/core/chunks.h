/* Taking back the chunks that a head no longer has. */
#pragma once

#include "mds/core/server.h"

/* At the start of a transaction: takes from a head the chunks of its earlier lives, and those of this one
 * that are not among `kept`. The metadata chunks of a living head are left to its store, and so are the
 * maintenance locks of this server's own work. */
void chunks_reconcile(struct mds *mds, struct incarnation owner, const uint32_t *kept, size_t count);

/* The same for one chunk, or one maintenance lock. */
void chunks_take_back(struct mds *mds, const struct chunk *chunk);
