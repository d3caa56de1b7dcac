/* Lock recovery after a failover: taking over the locks of a service address, with no grace period.
 *
 * A grace period stops every open, lock, rename and removal on a server, because the server cannot know
 * what its clients held. Here that is known: the core has pinned the files, and holders.h has recorded the
 * clients.
 *
 * RECLAIM1. Ganesha is never in grace while it listens. Only requests that meet a pin are told to wait.
 * RECLAIM2. A lock is reclaimed only by an inherited holder, and only while the files are pinned.
 * RECLAIM3. The pins go when every such holder has finished, or its time is up. A client of NFSv4.1 says
 *           when it has finished; one of NFSv4.0 or NLM cannot.
 */
#pragma once

#include "session.h"

/* Call it once, before the first export is made. `address` must last. */
int reclaim_start(const char *address);

/* Whether the client of `owner` (see holders.h) may reclaim. If so, the files stay pinned until
 * reclaim_leave. */
bool reclaim_enter(const state_owner_t *owner);
void reclaim_leave(void);

/* Whether Ganesha is stopping, and so releases all that its clients hold. The core must not hear of those
 * releases: the clients still hold their state, and will reclaim it at the address's next server. */
bool reclaim_handing_over(void);
