/* This head's part in the role of a filesystem's metadata server: it finds the disks, offers to be the
 * server, and runs one while membership gives it the role.
 */
#pragma once

#include "head/mount/mount.h"
#include "mds/mds.h"

/* Starts its fiber, which also starts the mount's others once the disks are found. */
struct role_manager *role_manager_start(struct mount *mount);
/* After `mount->left`: returns once the role has been handed on. */
void role_manager_await_end(struct mount *mount);

/* The server, while it runs on this head; else NULL. */
struct mds *role_manager_server(const struct mount *mount);
/* Moves the role, and returns once the successor serves. */
int role_manager_relocate(struct mount *mount, struct head_id successor, char reason[REASON_MAX]);
/* Rewrites the bad sectors of this head's roots and journal, unless they are in use. Returns whether it
 * has. */
bool role_manager_renew_control(struct mount *mount);
