/* Which cluster a volume belongs to, and the heartbeat that shows it to be in use (cluster_area.h). */
#pragma once

#include "daemon/daemon.h"
#include "membership/cluster_area.h"

/* NULL for a disk that is not to be used now. */
struct drive *area_drive(const struct volume *volume, unsigned disk);
int area_read(struct drive *drive, uint64_t volume, struct cluster_area *area);
int area_write(struct drive *drive, size_t place, union area_block *block);
/* AREA1 and AREA2, for `head_setup`. */
int ownership_take(void *daemon, const struct volume *volume, char reason[REASON_MAX]);
void ownership_run(void *daemon);
/* Whether the disk carries the configuration of another cluster, and that one's name. */
bool ownership_elsewhere(struct drive *drive, uint64_t volume, const struct daemon *daemon,
                         char name[CLUSTER_NAME_BYTES]);
