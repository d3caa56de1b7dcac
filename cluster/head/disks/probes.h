/* Probes: finding out whether this head can use the disks of a volume, for its warden and for other heads'.
 */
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

poll_examiner probes_answer_poll;
