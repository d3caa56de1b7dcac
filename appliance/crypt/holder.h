/* Keeps one disk unlocked, in a process of its own, so that a disk that hangs holds up no other.
 *
 * HOLDER1. A mapping goes when its last user closes it, so none outlives the manager and its children.
 * HOLDER2. A disk has one mapping on a head. So a lernasd meets the lock of an earlier one whose writes are
 *          still on their way (base/host_disks.c).
 */
#pragma once

#include "appliance/config/rows.h"

/* Closes `ready` once the disk has its link in UNLOCKED_DIRECTORY. Returns if it cannot be unlocked, or when
 * its path leads elsewhere or its header has gone. */
void holder_run(const char *path, const json_t *keys, int ready);
