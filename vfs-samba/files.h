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
    bool held;                         /* open in the core */
    bool unsynced;                     /* written since it was last made stable */
    uint32_t write_flags;
    uint64_t share_mode_owner; /* 0 unless it has a share mode in the core */
};

/* NULL for what is not ours: the working directory, or a stream that a module above keeps. */
struct open_file *file_of(vfs_handle_struct *vfs, const files_struct *fsp);

/* Brings `known` up to date. A file that has been removed keeps its last attributes, with no links. */
int file_refresh(struct share *share, struct open_file *file);

/* Whom the core should check for a change that needs one of `rights`. As on Windows, the rights that a handle
 * was granted stay with it, whatever becomes of the file's permissions. */
const struct lernas_identity *file_caller(struct share *share, const files_struct *fsp, uint32_t rights);
