/* Taking over the locks of a service address, with no grace period.
 *
 * A grace period stops every open, lock, rename and removal on a server, because it cannot know what its
 * clients held. We know. The core has pinned the files, and holders.h has recorded the clients.
 *
 * R1. Ganesha is never in grace while it listens. Only requests that meet a pin are told to wait.
 * R2. A lock is reclaimed only by a holder from before, and only while the pins stand.
 * R3. The pins go when every such holder has finished, or has had its time. A client of NFSv4.1 says when it
 *     has finished; one of NFSv4.0 or NLM cannot.
 */
#pragma once

#include "session.h"

/* Call it once, before the first export is made. `address` must last. */
int reclaim_start(const char *address);

/* Whether the client of `owner` (see holders.h) may reclaim. If so, the pins stand until reclaim_leave. */
bool reclaim_enter(const state_owner_t *owner);
void reclaim_leave(void);

/* Ganesha is stopping, and lets go of all that its clients hold. The core must not hear of that: the
 * clients still hold it, and will come to the address's next server. */
bool reclaim_handing_over(void);
