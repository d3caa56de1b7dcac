/* Replaying the log of a head that is being evicted, and may only be paused (LOG2, LOG5).
 *
 * REPLAY1. The log is sealed first, and then read on every copy.
 * REPLAY2. An entry that no later block vouches for is applied only if its data can be read, and only after
 *          the disks have been flushed. Copies that lack its data are given it: it replaces data that all
 *          have, and a paused head's chunks cannot be repaired. Any that still lack it become stale.
 */
#pragma once

#include "mds/core/server.h"

/* Outside a transaction. When it succeeds, the trees hold all that the head has acknowledged, and it can
 * acknowledge nothing more. It may be repeated, also by another server. */
int log_replay(struct session *session);
