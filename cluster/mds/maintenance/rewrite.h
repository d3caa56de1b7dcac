/* Having files written again: for the copies that their share now asks for, so that their blocks lie
 * together, or to empty a chunk. */
#pragma once

#include "mds/maintenance/jobs.h"

enum { REWRITE_DEFRAGMENTS, REWRITE_LAST_INODE }; /* the job's arguments */

job_runner run_rewrite;

/* TRADE3: has the blocks that lie in those chunks written elsewhere, unless a snapshot or a clone shares
 * them. */
int rewrite_out_of(struct mds *mds, const struct ranges *chunks);

struct defragmenter *defragmenter_new(void);
/* A fiber. It rewrites the files that have been overwritten in many places, while the volume is idle. */
void defragmenter_run(void *mds);
/* A short write has replaced blocks of the file. */
void defragmenter_note(struct mds *mds, const wire_handle *file);
