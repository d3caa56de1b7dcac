/* Long jobs. Each has a record in the catalog, from which the next server resumes it. Orders change only a
 * record's state, and the job's fiber all the rest. */
#pragma once

#include "mds/maintenance/maintenance.h"

struct job {
    struct list_link link;
    struct mds *mds;
    uint64_t id; /* 0: it has no record */
    struct job_record record;
    uint64_t orders_seen;
    uint64_t saved_at;
    uint64_t rested_at;
    uint64_t resumed_at; /* with the next, for its rate */
    uint64_t resumed_bytes;
};

/* Does the work from `record.place` on. -ECANCELED if it was told to stop. */
typedef int job_runner(struct job *job);

/* ---- Within a transaction ---- */

/* Steps `*id` on. -ENOENT at the end. */
int job_next(struct mds *mds, uint64_t *id, struct job_record *record);
/* The first of a kind that has not ended; or 0. */
uint64_t job_unfinished(struct mds *mds, enum job_kind kind);
int job_add(struct mds *mds, struct job_record *record, uint64_t *id);
int job_set_state(struct mds *mds, uint64_t id, struct job_record *record, enum job_state state);
/* For an order: adds a job about `subject`, and answers with its id. */
int job_order(struct order *order, struct job_record record, const char *subject);

/* ---- For a runner, outside any ---- */

/* Counts work that is done, makes way for clients, and waits while the job is paused. False if it is to stop.
 */
bool job_breathe(struct job *job, uint64_t bytes);
/* The same when it cannot go on for now. `why` may be NULL. */
bool job_wait(struct job *job, const char *why);
void job_save(struct job *job);
/* Returns `error`. */
int job_fail(struct job *job, int error, const char *format, ...) __attribute__((format(printf, 3, 4)));

void job_scheduler_run(void *mds);
job_runner run_rebuild, run_drain, undo_drain, run_rebalance, run_set_copies, undo_set_copies, run_scrub,
    run_rewrite, run_tier, run_check;
