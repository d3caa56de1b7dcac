/* Alternate data streams: the files of a directory that the core keeps with their base file.
 *
 * A stream has its own contents and file number. Its permissions, owner and times are those of its base, on
 * which Samba checks a client's rights. NFS and FUSE cannot reach one.
 */
#pragma once

#include "entry.h"
#include "share.h"

/* Where the stream that Samba calls `name` is, or would be. -ENOENT if `base` has none, unless `create`. */
int streams_entry(struct share *share, const struct lernas_handle *base, const char *name, bool create,
                  struct entry *entry);

int streams_find(struct share *share, const struct lernas_handle *base, const char *name,
                 struct lernas_attributes *found);
