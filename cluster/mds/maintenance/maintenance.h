/* Maintenance: what a metadata server does for its volume beside serving requests.
 *
 * MAINT1. It writes to a chunk only under a maintenance lock (store.h), and holds one such lock at a time:
 *         `chunk_work` is held meanwhile.
 * MAINT2. A fiber that holds `chunk_work` never waits for a head, since a head's flush may be waiting for the
 *         space that the chunk will free.
 */
#pragma once

#include "mds/core/request.h"

/* Of chunks. */
struct shortfall {
    uint64_t degraded;
    uint64_t lost;
};

struct maintenance *maintenance_new(void);
/* There may be work. */
void maintenance_call(struct mds *mds);
/* Waits for a call since `*seen`, or for so long. False if the server stops. */
bool maintenance_rest(struct mds *mds, uint64_t *seen, uint64_t duration_ns);
/* Take and release the mutex `chunk_work`. */
void maintenance_begin_chunk_work(struct mds *mds);
void maintenance_end_chunk_work(struct mds *mds);
/* Returns when the chunk that is locked has been unlocked. */
void maintenance_let_finish(struct mds *mds);
void maintenance_unlock_chunk(struct mds *mds, const struct chunk *lock);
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

/* How many chunks lack a copy, and how many have none. The count may be a moment old. */
struct shortfall maintenance_shortfall(struct mds *mds);
