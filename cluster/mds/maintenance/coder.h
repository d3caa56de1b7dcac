/* When mirrored chunks are coded, and when a group is mirrored again for the sake of its free blocks.
 *
 * A chunk is coded once it is nearly full and has been left alone for a while. It need not wait when the
 * mirrored chunks take more room than is left, nor be full while the volume's layout is being changed.
 */
#pragma once

#include "mds/core/hooks.h"
#include "mds/maintenance/jobs.h"

struct coder *coder_new(void);
void coder_free(struct mds *mds);
/* A fiber. */
void coder_run(void *mds);

/* ---- Outside a transaction ---- */

/* For a change of layout: codes whatever can be. -ECANCELED if the job is to stop. */
int coder_code_all(struct job *job);

/* When a request has found no room: takes a step towards making some, and returns whether it has. `for_data`:
 * the free blocks of coded chunks would serve it. It waits for no flush (MAINT2). */
bool coder_make_room(struct mds *mds, bool for_data);
/* Mirrors one of the emptiest groups again. */
bool coder_reopen(struct mds *mds);

/* Of the chunks that are mirrored for now. */
uint64_t coder_backlog_bytes(const struct mds *mds);
