/* Taking disks into use: for a new volume, or for one that grows. Only the caller's head knows them by their
 * paths. */
#pragma once

#include "daemon/daemon.h"

int disks_create_volume(const struct daemon *daemon, const wire_volume_plan *plan, uint64_t *id,
                        char reason[REASON_MAX]);
/* Does this head's part of an admin request that adds a disk or gives one up. True if that has answered
 * it. */
bool disks_take_request(const struct daemon *daemon, struct client *client, const wire_local *call,
                        wire_reply *reply);
