/* The disk monitor. It probes each disk of a volume every second, and at once when an I/O fails. When this
 * head cannot use a current disk, it finds out whether the disk or the head is to blame.
 *
 * MONITOR1. If another head can read and write every current disk, the fault is this head's. It halts, so
 *           that its clients go elsewhere.
 * MONITOR2. Otherwise the disk is dropped, if the volume mirrors its data and can do without it (DISKS2).
 * MONITOR3. Otherwise there is an outage, and everybody waits: nothing fails, and nobody is blamed.
 * MONITOR4. An outage ends, at the latest, with the disk timeout. Then a disk that can be dropped is, even
 *           from a stripe; else the head halts, and waits for the disks as it does at any start.
 */
#pragma once

#include "head/mount/mount.h"

/* Called just before and just after the mount's volume adopts a new disk table. Neither may wait. */
struct disk_monitor_hooks {
    void (*table_changing)(struct mount *mount, const struct disk_table *next);
    void (*table_changed)(struct mount *mount);
};

struct disk_monitor *disk_monitor_new(struct mount *mount, const struct disk_monitor_hooks *hooks);
/* A fiber, from when the volume is open until the mount has ended. It sets `mount->ready`. */
void disk_monitor_run(void *mount);
/* The ledger may have a new disk table. */
void disk_monitor_follow_table(struct mount *mount);
/* If that disk is failing, an outage does not wait for it. */
void disk_monitor_declare_lost(struct mount *mount, unsigned disk);

bool disk_monitor_in_outage(const struct mount *mount);
/* A bit for each disk that the outage is about, if the volume could go on without them. */
const uint8_t *disk_monitor_dispensable(const struct mount *mount);
