/* fcntl and flock locks. Both are the core's byte-range locks, as they are over NFS: they bind each other,
 * and the clients of every head.
 *
 * The kernel leaves it to us to end a lock when its file is closed. So we note who took one through which
 * open.
 */
#pragma once

#include "request.h"

/* `owner` has closed a descriptor of the file, which ends its POSIX locks there. */
int locks_end_for_owner(fuse_ino_t node, uint64_t owner);

/* The open's last descriptor is closed, which ends its flock and its open-file-description locks. */
void locks_end_for_open(fuse_ino_t node, uint64_t open_id);

/* -EBUSY if an SMB client has locked part of the range; length 0 reaches to the end. Reads are not checked:
 * the kernel reads ahead, into ranges that nobody has asked for. */
int locks_check_change(fuse_ino_t node, uint64_t offset, uint64_t length);

/* The same for a truncation. One that comes through no open must pass the share modes too. */
int locks_check_truncation(fuse_ino_t node, uint64_t size, bool opened);
