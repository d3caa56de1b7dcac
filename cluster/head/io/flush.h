/* Making writes stable: pages go to fresh blocks on every copy, and then their extents to the metadata
 * server.
 *
 * A flush takes all of a file's dirty pages at one instant, and commits them in ascending batches. Each batch
 * carries the size up to which it has data, so a crash never leaves a size that covers data which was lost.
 */
#pragma once

#include "head/cache/file.h"

/* The caller has a reference. Makes all that was written before the call stable. */
int file_flush(struct file *file);

/* The same with `flushing` held. Unless `size` is NULL, the file gets that size in the same commit. */
int file_flush_locked(struct file *file, const uint64_t *size);

/* For a client. A file that this head does not know has nothing to flush, but may be gone, and its data with
 * it. */
int file_sync(struct mount *mount, const wire_handle *handle);
/* So many pages are sure to be committed together. */
size_t flush_batch_pages(const struct mount *mount);
