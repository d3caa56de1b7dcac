/* Blobs: ACLs, sets of extended attributes and link targets, each stored once in its share and counted. All
 * calls are made within a transaction.
 */
#pragma once

#include "mds/core/request.h"

/* Appends a blob's bytes. Blob 0 is empty. */
int blob_read(struct mds *mds, struct tree_id tree, uint64_t id, struct bytes *bytes);

/* -ENOENT, with the id that they would get, if the tree does not have these bytes. */
int blob_find(struct mds *mds, struct tree_id tree, const void *data, size_t size, uint64_t *id);
/* Makes `*id` name these bytes instead of what it did. No bytes are blob 0. */
int blob_replace(struct mds *mds, struct tree_id tree, uint64_t *id, const void *data, size_t size);

handler handle_blob;
