/* Whether a volume may take a disk, and what is lost if it does. Each `disk` is a row from disks_probe.
 *
 * lernasd makes the same check before it writes a label. This one is for a preview, and for a disk that
 * lernasd cannot see into, or that is written before lernasd has seen it.
 */
#pragma once

#include "appliance/admin/call/call.h"

bool overwrite_meets_encryption(const json_t *disk);

/* Refuses, blaming `field`, unless nothing is lost or the argument "force" allows it. A preview gets the
 * loss. */
bool overwrite_check(struct call *call, const json_t *disk, const char *field);
