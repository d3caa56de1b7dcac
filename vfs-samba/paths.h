/* From Samba's paths to handles. No path and no symbolic link leads out of the share: its root is its own
 * parent, and an absolute path that does not begin with the share's names nothing. */
#pragma once

#include "entry.h"
#include "share.h"

/* Makes `share->paths`, with the root as the working directory. */
int paths_connect(struct share *share);

/* Finds `path`, which starts at `directory` unless it is absolute. `follow`: through a last symbolic link.
 * Of a stream's path it finds the base file. A path with a time is found in that snapshot. */
int path_find(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
              bool follow, struct lernas_attributes *found);

int path_entry(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
               struct entry *entry);

enum { SHOWN_TARGET_MAX = SPELLING_GROWTH * LERNAS_SYMLINK_MAX };

/* A symbolic link's target, spelled as Samba's paths are. Returns its length. */
int path_read_link(struct share *share, const struct lernas_handle *link, char target[SHOWN_TARGET_MAX + 1]);

const char *path_last_name(const struct smb_filename *path);

/* If this request has found the file `inode` under a name that Windows takes for a different one, the name
 * that the client typed. Otherwise NULL. */
const char *path_typed_name(const struct share *share, uint64_t inode);
