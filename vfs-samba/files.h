/* What stands behind one of Samba's open files.
 *
 * Most of Samba's opens are path references, which only name a file for the length of a request. Those, and
 * directories, cost one lookup and leave no state in the core. Only an open for data is an open there too.
 */
#pragma once

#include "share.h"

struct open_file {
    struct lernas_attributes known; /* as last seen; the handle never changes */
    /* While Samba describes an entry that it has just listed, `known` is as fresh as the request. */
    bool from_listing;
    const struct lernas_entry *listed; /* of a directory: the entry that its listing gave last, or NULL */
    bool open_in_core;
    bool backs_up;  /* it was opened with the privileges for that */
    bool unsynced;  /* written since it was last made stable */
    bool broken;    /* by an administrator, and about to be closed */
    bool detaching; /* a persistent handle that is closed now will come back */
    uint32_t write_flags;
    uint32_t lock_flags;      /* LERNAS_LOCK_PERSISTENT, if the core pins the file for it */
    bool caches;              /* such a handle has asked for a lease */
    uint64_t owner;           /* of its share mode and locks in the core */
    uint32_t denied;          /* by that share mode */
    struct range_lock *locks; /* oldest first */
    unsigned lock_count;
};

/* NULL for what is not ours: the working directory, or a stream that vfs_fruit has yet to make. */
struct open_file *file_of(vfs_handle_struct *vfs, const files_struct *fsp);

/* As file_of, outside an operation, where there is no `vfs`. */
struct open_file *file_in_any_share(const files_struct *fsp);

/* The file that has the handle's attributes and permissions: for a stream, its base file. */
struct open_file *file_base(vfs_handle_struct *vfs, const files_struct *fsp);

/* As file_of, and NULL too for what NFS and FUSE cannot contend for. */
struct open_file *file_unless_stream(vfs_handle_struct *vfs, const files_struct *fsp);

/* Chooses `owner` and `denied`, for an open or a create in the core. */
void file_plan_share_mode(const struct share *share, struct open_file *file, uint32_t access);

/* Opens it in the core, with a share mode unless `access` is 0. */
int file_open_in_core(struct share *share, struct open_file *file, uint32_t access);

/* Brings `known` up to date. A file that has been removed keeps its last attributes, with no links. */
int file_refresh(struct share *share, struct open_file *file);

/* Clears the set-id bits as a write would. The core's clone and punch take no identity, and so do not. */
int file_drop_privileges(struct share *share, const struct open_file *file);

/* Whom the core should check for a change that needs one of `rights`. As on Windows, the rights that a handle
 * was granted stay with it, whatever becomes of the file's permissions. */
const struct lernas_identity *file_caller(struct share *share, const files_struct *fsp, uint32_t rights);
