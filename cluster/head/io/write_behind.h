/* Write-back: flushing a file unasked when its changes are old, or many, or the cache is short of room. */
#pragma once

#include "head/mount/mount.h"

/* A fiber, until the mount is leaving. */
void write_behind_run(void *mount);

/* Both return how many pages were dirty. What is written after the call may be left. */
uint64_t flush_all(struct mount *mount);
uint64_t flush_shares(struct mount *mount, struct range shares);
