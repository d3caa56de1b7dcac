/* Sealing the log of a head that is being evicted, so that it acknowledges nothing more (LOG2).
 *
 * LOGSEAL1. The log is marked as sealed in the store before its seal is written. No server welcomes that life
 *           again, so a head that goes on never has to ask what was replayed.
 * LOGSEAL2. The seal is written under a maintenance lock. So the write of a server that was itself paused
 *           lands in no block that has been used again.
 */
#pragma once

#include "mds/core/logs.h"

/* Outside a transaction. It tells where the log lies. -ENOENT if the head has none. */
int log_seal(struct session *session, struct log_place *place, struct placement *placement);
