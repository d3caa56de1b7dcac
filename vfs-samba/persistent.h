/* Persistent handles, which outlive their smbd and its head.
 *
 * Samba keeps such a handle's share mode, locks and lease on every head, and binds SMB clients by them. The
 * core pins the file against NFS and FUSE, until another smbd takes the handle up. On such a share Samba
 * grants no more than read leases.
 *
 * PERSIST1. All that is acknowledged through such a handle is stable: its client sends nothing again.
 * PERSIST2. It is given back only if the core has had its pin all the while, and grants its locks again.
 * PERSIST3. Its lease is broken as it comes back, unless the file is known not to have changed.
 */
#pragma once

#include "files.h"

/* In place of file_open_in_core. During a reconnect it reclaims all that the handle had. */
int persistent_open(struct share *share, files_struct *fsp, struct open_file *file, uint32_t access);

/* Ends its share mode and its locks in the core. They stay pinned if it is `detaching`. */
int persistent_release(struct share *share, struct open_file *file);

/* These append to a cookie of Samba's what a reconnect needs, and take that off again. `change` is the file's
 * when the handle was put aside, or else 0. */
bool persistent_pack(TALLOC_CTX *context, DATA_BLOB *cookie, const struct open_file *file, uint64_t change);
bool persistent_unpack(DATA_BLOB *cookie, struct create_state *create);

/* PERSIST3, once Samba has reconnected the handle. */
void persistent_resume_lease(struct share *share, files_struct *fsp, struct open_file *file);
