/* The records of the heads' logs: each belongs to a session, and lies in free blocks of a chunk that this
 * has. */
#pragma once

#include "mds/core/server.h"
#include "store/report.h"

/* Outside a transaction. */
void audit_logs(struct mds *mds, struct report *report);
