/* Records and transactions, and reading for them, with the caller's permissions checked.
 *
 * A transaction holds nothing until it commits. Then this head reads the blocks that it touches, compares
 * what it has seen, and writes the changed blocks to fresh places. The metadata server takes those ranges
 * from every head, checks that each block still has the checksum that was read here, and switches all of them
 * over in one journal record.
 */
#pragma once

#include "head/mount/mount.h"
#include "rpc/local.h"
#include "shm/staging.h"

/* Serves LOCAL_FETCH, LOCAL_APPEND and LOCAL_TRANSACT. -EAGAIN: what a transaction had read has changed. */
int transactions_serve(struct mount *mount, const wire_local *call, struct staging *staging,
                       wire_reply *reply);
