/* Keeping an administrator's password from getting round a snapshot's lock. The metadata server keeps the
 * lock itself; but whoever becomes root on a head, or brings disks or heads of their own, needs no server. So
 * while any lock stands, only root may ask for an operation that `endangers_locks`. */
#pragma once

#include "appliance/admin/call/call.h"

/* Before each handler and preview. */
bool snapshot_locks_permit(struct call *call);

/* Refuses if a snapshot of that row of shares is locked. */
bool snapshot_locks_spare(struct call *call, const json_t *share);

/* Adds to the arguments of "system update" what keeps out a release that would not heed locks. */
void snapshot_locks_guard_update(json_t *arguments);
