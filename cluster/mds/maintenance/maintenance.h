/* Upkeep: what a metadata server does for its volume beside serving requests.
 *
 * It writes to a chunk only under a lien (store.h), and holds one at a time. Whoever has the turn for that
 * never waits for a head.
 */
#pragma once

#include "mds/admin/request.h"

/* A dropped disk's way back. */
struct probation {
    uint64_t due;
    uint64_t pause_ns; /* it doubles each time that the disk is taken back */
    uint64_t taken_back_at;
    char problem[128];
};

/* Blocks of a file that a head could not read at the first try. */
struct suspicion {
    uint64_t share;
    uint64_t inode;
    struct range blocks;
};

/* Of chunks. */
struct shortfall {
    uint64_t degraded;
    uint64_t lost;
    uint64_t generation; /* of the roster */
    uint64_t good_until;
};

struct maintenance {
    struct mutex chunk_work;
    struct condition called;
    uint64_t calls;

    struct list jobs;        /* that have a fiber */
    uint64_t job_orders;     /* counts the changes that orders have made to job records */
    uint64_t rebuild_barred; /* the roster's generation at which one failed or was cancelled */
    struct probation probations[DISK_MAX];
    struct shortfall shortfall;
    struct suspicion *suspicions;
    size_t suspicion_count;
    struct mutex checking;
    uint64_t checked_by; /* the job that has left `check_report` */
    struct bytes check_report;
    struct table fragmented; /* files, for rewrite.c */
};

/* ---- upkeep.c ---- */

void maintenance_start(struct mds *mds);
void maintenance_free(struct mds *mds);
/* There may be work. */
void maintenance_call(struct mds *mds);
/* Waits for a call since `*seen`, or for so long. False if the server stops. */
bool maintenance_rest(struct mds *mds, uint64_t *seen, uint64_t duration_ns);
/* Returns when the lien that is in use has ended. */
void maintenance_let_finish(struct mds *mds);
void maintenance_unlock_chunk(struct mds *mds, const struct chunk *locked);
/* Whether clients have left the disks alone for so long. */
bool maintenance_idle(const struct mds *mds, uint64_t duration_ns);

static inline const struct disk_table *disk_table_of(const struct mds *mds)
{
    return &mds->setup.volume->disk_table;
}

/* Makes an edited copy of the roster the next one. It fails if the roster has changed since it was copied. */
int maintenance_propose(struct mds *mds, struct disk_table *edited);
/* Returns 1 if it has changed the roster, or else 0 or an error. */
typedef int disk_table_editor(struct mds *mds, struct disk_table *disk_table, void *context);
/* Edits and proposes until that succeeds, or there is nothing to change. */
int maintenance_edit(struct mds *mds, disk_table_editor *edit, void *context);

/* ---- The fibers ---- */

void reconciler_run(void *mds);
void reconciler_write_labels(struct mds *mds);
void probation_run(void *mds);
void discard_worker_run(void *mds);
void repairer_run(void *mds);
void defragmenter_run(void *mds);

/* ---- mender.c ---- */

/* In blocks. */
struct findings {
    uint64_t damaged; /* on some copy */
    uint64_t repaired;
    struct range lost; /* from the first to the last that is good on none, counted in the extent */
};

/* Reads every copy of an extent, which may have been freed or moved by now. */
struct findings extent_examine(struct mds *mds, const struct extent *extent, uint32_t count);
/* Looks at what a file has there now. It rewrites bad copies, and records what is lost. */
struct findings repair_blocks(struct mds *mds, struct suspicion suspicion);

/* ---- damage.c: the record of lost blocks, within a transaction ---- */

/* It does nothing for a count of 0. */
void damage_note(struct mds *mds, const struct damage_record *damage);
/* Steps `key` on from where it is. -ENOENT at the end. */
int damage_next(struct mds *mds, struct key *key, struct damage_record *damage);

/* ---- rewrite.c ---- */

/* Part of an extent has been overwritten. */
void defragmenter_note(struct mds *mds, const wire_handle *file);

/* ---- volume_orders.c ---- */

struct shortfall maintenance_shortfall(struct mds *mds);

order_handler order_volume_show, order_disk_add, order_disk_remove, order_disk_set, order_volume_grow;
order_handler order_set_copies, order_rebalance, order_scrub, order_damage_list, order_inspect;
order_handler order_feature_list, order_feature_enable;
order_handler order_job_list, order_job_pause, order_job_resume, order_job_cancel;
order_handler order_defragment;
order_handler rehearse_disk_remove, rehearse_set_copies;
