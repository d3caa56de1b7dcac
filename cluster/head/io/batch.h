/* One flush of a file, and its batches: pages go to fresh blocks on every copy, and then their extents to the
 * metadata server.
 *
 * A flush takes all of a file's dirty pages at one instant, and commits them in ascending batches. Each batch
 * carries the size up to which it has data, so a crash never leaves a size that covers data which was lost.
 * Its pages stay in the cache until the server has them, so no read needs a map that knows them before that.
 */
#pragma once

#include "head/cache/file.h"

struct flush;

/* So many pages are sure to be committed together. */
size_t flush_batch_pages(const struct mount *mount);

/* With the file's `flushing` held. Unless `size` is NULL, the file gets that size. */
struct flush *flush_begin(struct file *file, const uint64_t *size);
/* Writes and commits all that is left of it, and ends it. The file's earlier flushes have ended. */
int flush_run(struct flush *flush);

/* ---- For the log, which writes a flush of one batch, and has it committed ---- */

/* Chooses the blocks. NULL unless one batch takes all of the flush, and none of its disks is dropped. */
const wire_commit *flush_plan(struct flush *flush);
struct file *flush_file(const struct flush *flush);
size_t flush_pages(const struct flush *flush);

/* Blocks that lie side by side go in one write, whatever their files. It may wait for room. */
void flushes_start_writing(struct flush *const *flushes, size_t count, struct transfer *transfer);
/* After the transfer's end. False if a write has missed a copy. */
bool flushes_note_written(struct flush *const *flushes, size_t count, const struct transfer *transfer);

/* The change counter to commit it with. Clients may have seen it rise since, with no further write. */
uint64_t flush_renew_change(struct flush *flush);
/* As the server's answer arrives (CALL3). It does not wait. */
void flush_end_committed(struct flush *flush, int error);
