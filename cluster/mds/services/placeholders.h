/* A placeholder keeps a name in the trash for a file that is elsewhere: one of several hard links, or a
 * directory that is back while files that were in it are not.
 *
 * It is a deleted symbolic link whose `device` is that file's number. So whatever checks, expires or purges
 * the trash needs to know nothing of it, and cannot harm the file. All calls are made within a transaction.
 */
#pragma once

#include <sys/stat.h>

#include "mds/services/undelete.h"

static inline bool is_placeholder(const wire_attributes *deleted)
{
    return deleted->flags & FILE_TRASHED && S_ISLNK(deleted->mode) && deleted->device;
}

/* Whether it took the place of the file itself, whose id therefore leads to it. */
static inline bool placeholder_succeeds(const wire_attributes *placeholder, const wire_attributes *file)
{
    return placeholder->device == file->handle.inode &&
           placeholder->handle.generation == file->handle.generation;
}

/* Where there is no room for more metadata, it adds none, and succeeds. */
int placeholder_add(struct request *request, const wire_attributes *file, const struct deleted_name *name,
                    bool succeeds);
/* -ENOENT if its file is gone for good. */
int placeholder_follow(struct mds *mds, const wire_attributes *placeholder, wire_attributes *file);
int placeholder_remove(struct mds *mds, const wire_attributes *placeholder);
