/* Probes: finding out whether this head can use the disks of a volume, for its own disk monitor and for
 * those of other heads. */
#pragma once

#include "head/mount/mount.h"

struct probe {
    struct volume *volume;
    unsigned disk;
    bool writes;
    int error;
    bool passed; /* if there is an error all the same, some other I/O keeps failing there */
};

/* Probes the current disks side by side, and returns whether all are well. */
bool probes_run(struct mount *mount, bool writes, struct probe probes[DISK_MAX]);

/* A disk may come back under another name, so one that fails is looked for anew, once no I/O is left on it.
 */
void probes_look_again(struct mount *mount, unsigned disk);

/* For another head's poll about the disk with that id, or about POLL_ALL_DISKS. The volume must be open. */
uint64_t probes_answer_poll(struct mount *mount, uint64_t id);
