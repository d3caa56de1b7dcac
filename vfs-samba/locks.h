/* Byte-range locks.
 *
 * Samba decides between SMB clients itself, by Windows' rules, through CTDB. What it grants is then asked of
 * the core, where it meets NFS and FUSE. So is each read and write, since to Windows every lock is mandatory.
 *
 * Samba looks for a file's locks at each open and before each transfer, and the first look is a trip through
 * CTDB to another head. But a lock needs a handle. So a file's only handle, if it has no lock, need not look.
 *
 * Samba's own way to reach other protocols, `posix locking`, rules out durable handles, and vfs_fruit
 * switches it off.
 */
#pragma once

#include "files.h"

/* A lock as Windows has it: it never merges with another, and a shared one may lie on top. */
struct range_lock {
    uint64_t start;
    uint64_t length;
    uint64_t kind; /* an enum lernas_lock_kind; stored in a durable handle's cookie, hence no padding */
};

struct range_lock locks_from_samba(const struct lock_struct *lock);

/* Takes one more lock in the core. -EAGAIN if NFS or FUSE is in the way. */
int locks_add(struct share *share, struct open_file *file, const struct range_lock *lock);

/* An administrator has ended what a handle held in the core. From now on its client finds it closed. */
void locks_broken(struct smbd_server_connection *server, uint64_t owner);

/* Closes each such handle that has no request under way any more. */
void locks_close_broken(struct smbd_server_connection *server);

/* Ends the locks that Samba leaves with a durable handle whose client has gone. */
int locks_end(struct share *share, struct open_file *file);
