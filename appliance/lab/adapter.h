/* A lab head's host adapter: what stands between the head and the disks in a lab with --disk-faults.
 *
 * It is a FUSE filesystem, laid over the lab's disks/ in the head's own mount namespace. It passes each
 * request on to the disk's file, or fails, holds or delays it, as the path's condition says. So a fault also
 * strikes descriptors that are open already, and no program on the head needs to know of it.
 */
#pragma once

#include "appliance/lab/lab.h"

/* Serves from threads of the calling process, so it is frozen and killed with the head. */
bool adapter_start(struct lab *lab, const struct lab_head *head);
