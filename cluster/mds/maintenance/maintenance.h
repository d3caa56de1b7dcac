/* Maintenance: what a metadata server does for its volume beside serving requests.
 *
 * MAINT1. It writes to a chunk only under a maintenance lock (store.h), and holds one such lock at a time:
 *         `chunk_work` is held meanwhile.
 * MAINT2. A fiber that holds `chunk_work` never waits for a head, since a head's flush may be waiting for the
 *         space that the chunk will free.
 */
#pragma once

#include "mds/core/request.h"

/* A dropped disk's way back. */
struct probation {
    uint64_t due;
    uint64_t pause_ns; /* it doubles each time that the disk is taken back */
    uint64_t taken_back_at;
    char problem[128];
};

/* Blocks of a file that a head could not read at the first try. */
struct suspect_range {
    uint64_t share;
    uint64_t inode;
    struct range blocks;
};

/* Of chunks. */
struct shortfall {
    uint64_t degraded;
    uint64_t lost;
    uint64_t generation; /* of the disk table */
    uint64_t good_until;
};

/* Shared by the files of this folder. */
struct maintenance {
    const struct job_runners *runners; /* by the job's kind */
    struct mutex chunk_work;
    struct condition called;
    uint64_t calls;

    struct list jobs;        /* that have a fiber */
    uint64_t job_changes;    /* counts the changes that admin requests have made to job records */
    uint64_t rebuild_barred; /* the disk table's generation at which one failed or was cancelled */
    struct probation probations[DISK_MAX];
    struct shortfall shortfall;
    struct suspect_range *suspects;
    size_t suspect_count;
    struct table fragmented; /* files, for rewrite.c */
};

void maintenance_start(struct mds *mds, const struct job_runners *runners);
void maintenance_free(struct mds *mds);
/* There may be work. */
void maintenance_call(struct mds *mds);
/* Waits for a call since `*seen`, or for so long. False if the server stops. */
bool maintenance_rest(struct mds *mds, uint64_t *seen, uint64_t duration_ns);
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
