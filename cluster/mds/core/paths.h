/* From a file to its path, within a transaction. Each inode knows where its latest name was put, so a
 * path costs a few lookups for each of its parts. */
#pragma once

#include "mds/core/directory.h"

enum { PATH_BYTES = 4096 };

/* From the share's root, with no slash in front. It is built from its end. */
struct path {
    const char *text;
    uint64_t ancestors[PATH_BYTES / 2]; /* the directory of each name, the last one's first */
    unsigned depth;
    char buffer[PATH_BYTES];
};

/* -ENOENT if that name is gone. */
int path_latest_name(struct mds *mds, const wire_attributes *file, struct entry *entry);
/* With a name, it is the path of that name in the directory `file`. A file in the trash has the path that it
 * had, and a named stream is "FILE:STREAM". -ENOENT if the latest name is gone; -ENAMETOOLONG. */
int path_of(struct mds *mds, const wire_attributes *file, const char *name, struct path *path);
/* That gives long names where they fit. This gives their short forms, as directories hold them. */
int path_of_entries(struct mds *mds, const wire_attributes *file, const char *name, struct path *path);
/* For an administrator: the path, behind ".snapshots/NAME/" if that is where the file is; or else its number.
 */
void path_describe(struct mds *mds, uint64_t share, uint64_t inode, struct bytes *text);
/* The same for a client's call, which is not to wait for a search: a file that has lost its latest name is
 * given by its number. */
void path_describe_briefly(struct mds *mds, uint64_t share, uint64_t inode, struct bytes *text);
/* As path_describe, from the root of the tree that it is in. */
void path_describe_within(struct mds *mds, uint64_t share, uint64_t inode, struct bytes *text);
