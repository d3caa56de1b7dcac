/* Maintenance: what a metadata server does for its volume beside serving requests.
 *
 * MAINT1. It writes to a chunk only under a maintenance lock, and does one thing to a chunk at a time.
 * MAINT2. Work on a chunk never waits for a recall or a flush, since that may be waiting for the space that
 *         the chunk will free.
 */
#pragma once

#include "mds/core/request.h"
#include "store/chunks.h"

struct maintenance *maintenance_new(void);
/* There may be work. */
void maintenance_call(struct mds *mds);
/* Waits for a call since `*seen`, or for so long. False if the server stops. */
bool maintenance_rest(struct mds *mds, uint64_t *seen, uint64_t duration_ns);
/* MAINT1. */
void maintenance_begin_chunk_work(struct mds *mds, uint32_t chunk);
void maintenance_end_chunk_work(struct mds *mds, uint32_t chunk);
/* Returns when the work on chunks that has begun has ended. */
void maintenance_let_finish(struct mds *mds);

/* Outside a transaction: shows a set of chunks to `visit`, to its end or until `*enough`, which may be
 * NULL. */
int maintenance_scan(struct mds *mds, unsigned set, chunk_visitor *visit, void *context, const bool *enough);

/* Whether clients have left the disks alone for so long. */
bool maintenance_idle(const struct mds *mds, uint64_t duration_ns);

static inline const struct disk_table *disk_table_of(const struct mds *mds)
{
    return &mds->setup.volume->disk_table;
}

/* Makes an edited copy of the disk table the next one. It fails if the disk table has changed since it was
 * copied. */
int maintenance_propose(struct mds *mds, struct disk_table *edited);
/* Returns 1 if it has changed the disk table, or else 0 or an error. */
typedef int disk_table_editor(struct mds *mds, struct disk_table *disk_table, void *context);
/* Edits and proposes until that succeeds, or there is nothing to change. */
int maintenance_edit(struct mds *mds, disk_table_editor *edit, void *context);
