/* Long jobs. Each has a record in the catalog, from which the next server resumes it. Admin requests change
 * only a record's state, and the job's fiber all the rest. */
#pragma once

#include "mds/maintenance/maintenance.h"

struct job {
    struct list_link link;
    struct mds *mds;
    uint64_t id; /* 0: it has no record */
    struct job_record record;
    uint64_t changes_seen;
    uint64_t saved_at;
    uint64_t rested_at;
    uint64_t resumed_at; /* with the next, for its rate */
    uint64_t resumed_bytes;
};

/* Does the work from `record.place` on. -ECANCELED if it was told to stop. */
typedef int job_runner(struct job *job);

struct job_runners {
    job_runner *run;
    job_runner *undo; /* after a failure or a cancellation; or NULL */
};

enum { UNFINISHED_JOBS_MAX = 256 };

/* `runners` has an element for each kind of job. */
struct jobs *jobs_new(const struct job_runners *runners);
/* Counts up whenever a job is added, paused, resumed or cancelled. */
uint64_t jobs_changes(const struct mds *mds);
/* The job as its fiber has it, good until the caller next waits; or NULL. A paused job has a fiber too. */
const struct job *job_with_fiber(const struct mds *mds, uint64_t id);
const struct job *job_of_kind(const struct mds *mds, enum job_kind kind);

static inline bool job_kind_has_fiber(const struct mds *mds, enum job_kind kind)
{
    return job_of_kind(mds, kind);
}

/* ---- Within a transaction ---- */

/* Steps `*id` on. -ENOENT at the end. */
int job_next(struct mds *mds, uint64_t *id, struct job_record *record);
/* The first of a kind that has not ended; or 0. */
uint64_t job_unfinished(struct mds *mds, enum job_kind kind);
/* -EBUSY if UNFINISHED_JOBS_MAX have not ended. */
int job_add(struct mds *mds, struct job_record *record, uint64_t *id);
int job_set_state(struct mds *mds, uint64_t id, struct job_record *record, enum job_state state);

/* ---- For a runner, outside any ---- */

/* Counts work that is done, makes way for clients, and waits while the job is paused. False if it is to stop.
 */
bool job_yield(struct job *job, uint64_t bytes);
/* The same when it cannot go on for now. `why` may be NULL. */
bool job_wait(struct job *job, const char *why);
void job_save(struct job *job);
/* Returns `error`. */
int job_fail(struct job *job, int error, const char *format, ...) __attribute__((format(printf, 3, 4)));

/* A fiber. It starts a fiber for each job that has not ended. */
void job_scheduler_run(void *mds);
