/* From Samba's paths to handles. No path and no symbolic link leads out of the share: its root is its own
 * parent, and an absolute path that does not begin with the share's names nothing. */
#pragma once

#include "share.h"

/* Finds `path`, which starts at `directory` unless it is absolute. `follow`: through a last symbolic link. */
int path_find(vfs_handle_struct *vfs, const files_struct *directory, const char *path, bool follow,
              struct lernas_attributes *found);

/* A name in a directory, which may or may not exist. */
struct entry {
    struct lernas_handle directory;
    const char *name; /* points into the path that it was made from */
};

int path_entry(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
               struct entry *entry);
