#include "mds/maintenance/jobs.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/log.h"
#include "mds/core/format.h"
#include "mds/core/server.h"
#include "mds/maintenance/maintenance.h"

#define SAVE_INTERVAL SECOND
#define WAIT_PAUSE (200 * MILLISECOND)
/* While clients use the disks, a job rests so many times as long as it has worked; in spells that are not too
 * short to time, nor so long that it seems stuck. */
enum { REST_FACTOR = 6 };
#define WORK_SPELL (5 * MILLISECOND)
#define REST_MAX (5 * SECOND)
enum { ENDED_JOBS_KEPT = 64 };

struct jobs {
    const struct job_runners *runners; /* by the job's kind */
    struct list started;               /* those that have a fiber */
    uint64_t changes;
};

struct jobs *jobs_new(const struct job_runners *runners)
{
    return memory_copy(&(struct jobs){.runners = runners}, sizeof(struct jobs));
}

uint64_t jobs_changes(const struct mds *mds)
{
    return mds->jobs->changes;
}

const struct job *job_with_fiber(const struct mds *mds, uint64_t id)
{
    list_for_each (struct job, job, &mds->jobs->started, link) {
        if (job->id == id)
            return job;
    }
    return NULL;
}

const struct job *job_of_kind(const struct mds *mds, enum job_kind kind)
{
    list_for_each (struct job, job, &mds->jobs->started, link) {
        if (job->record.kind == kind)
            return job;
    }
    return NULL;
}

static struct key job_key(uint64_t id)
{
    return (struct key){0, KIND_JOB, id};
}

static int put_record(struct store *store, uint64_t id, struct job_record record)
{
    if (record.kind == JOB_CHECK) {
        record.kind = JOB_SCRUB;
        record.arguments[JOB_ARGUMENTS - 1] = true;
    }
    return store_put(store, TREE_CATALOG, job_key(id), &record, sizeof record);
}

static void recognise_check(struct job_record *record)
{
    if (record->kind == JOB_SCRUB && record->arguments[JOB_ARGUMENTS - 1])
        record->kind = JOB_CHECK;
}

int job_next(struct mds *mds, uint64_t *id, struct job_record *record)
{
    struct item item;
    int error = store_next_of_kind(mds->store, TREE_CATALOG, job_key(*id + 1), &item);

    if (error || !item_read(&item, record, sizeof *record))
        return error ? error : -EIO;
    *id = item.key.offset;
    recognise_check(record);
    record->subject[sizeof record->subject - 1] = record->problem[sizeof record->problem - 1] = '\0';
    return record->kind < JOB_KINDS && record->state <= JOB_CANCELLED ? 0 : -EIO;
}

uint64_t job_unfinished(struct mds *mds, enum job_kind kind)
{
    struct job_record record;

    for (uint64_t id = 0; job_next(mds, &id, &record) == 0;) {
        if (record.kind == kind && !record.ended)
            return id;
    }
    return 0;
}

int job_set_state(struct mds *mds, uint64_t id, struct job_record *record, enum job_state state)
{
    record->state = state;
    mds->jobs->changes++;
    maintenance_call(mds);
    return put_record(mds->store, id, *record);
}

int job_add(struct mds *mds, struct job_record *record, uint64_t *id)
{
    struct job_record other;
    uint64_t oldest_ended = 0;
    unsigned ended = 0;
    unsigned unfinished = 0;
    int error;

    for (*id = 0; (error = job_next(mds, id, &other)) == 0;) {
        if (!other.ended)
            unfinished++;
        else if (ended++ == 0)
            oldest_ended = *id;
    }
    if (error != -ENOENT)
        return error;
    if (unfinished >= UNFINISHED_JOBS_MAX)
        return -EBUSY;
    if (ended >= ENDED_JOBS_KEPT && (error = store_delete(mds->store, TREE_CATALOG, job_key(oldest_ended))))
        return error;
    record->started = clock_wall();
    return job_set_state(mds, ++*id, record, JOB_RUNNING);
}

static int write_record(struct job *job)
{
    struct store *store = job->mds->store;
    struct job_record stored = {0};

    int error = 0;

    for (struct attempts attempts = {0}; store_attempt(store, &attempts); store_end(store, error)) {
        error = store_read(store, TREE_CATALOG, job_key(job->id), &stored, sizeof stored);
        recognise_check(&stored);
        job->changes_seen = job->mds->jobs->changes;
        if (!error && !job->record.ended)
            job->record.state = stored.state;
        if (!error && memcmp(&stored, &job->record, sizeof stored) != 0)
            error = put_record(store, job->id, job->record);
    }
    job->saved_at = clock_now();
    return error;
}

/* If it cannot, the next server does some work again. */
void job_save(struct job *job)
{
    if (job->id)
        write_record(job);
}

static void restart_clock(struct job *job)
{
    job->rested_at = job->resumed_at = clock_now();
    job->resumed_bytes = job->record.bytes_done;
}

static bool follow_record(struct job *job)
{
    struct mds *mds = job->mds;

    if (job->changes_seen != mds->jobs->changes || clock_now() >= job->saved_at + SAVE_INTERVAL)
        job_save(job);
    for (uint64_t seen = 0; job->record.state == JOB_PAUSED && maintenance_rest(mds, &seen, NEVER);
         restart_clock(job))
        job_save(job);
    return job->record.state == JOB_RUNNING && !mds->stopping;
}

bool job_yield(struct job *job, uint64_t bytes)
{
    uint64_t worked_ns = clock_now() - job->rested_at;

    job->record.bytes_done += bytes;
    job->record.bytes_total = MAX(job->record.bytes_total, job->record.bytes_done);
    fiber_yield();
    if (worked_ns >= WORK_SPELL) {
        if (!maintenance_idle(job->mds, LEASE_DURATION))
            mds_sleep(job->mds, MIN(worked_ns * REST_FACTOR, REST_MAX));
        job->rested_at = clock_now();
    }
    return follow_record(job);
}

bool job_wait(struct job *job, const char *why)
{
    snprintf(job->record.problem, sizeof job->record.problem, "%s", why ? why : "");
    mds_sleep(job->mds, WAIT_PAUSE);
    job->rested_at = clock_now();
    bool goes_on = follow_record(job);

    memset(job->record.problem, 0, sizeof job->record.problem);
    return goes_on;
}

int job_fail(struct job *job, int error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(job->record.problem, sizeof job->record.problem, format, arguments);
    va_end(arguments);
    return error;
}

static void conclude(struct job *job, int result)
{
    struct job_record *record = &job->record;
    job_runner *undo = job->mds->jobs->runners[record->kind].undo;

    if (result && undo && undo(job))
        return;
    if (result && result != -ECANCELED && !*record->problem)
        job_fail(job, result, "%s", strerror(-result));
    if (result) {
        record->state = result == -ECANCELED ? JOB_CANCELLED : JOB_FAILED;
    } else {
        record->state = JOB_DONE;
        record->bytes_total = record->bytes_done;
    }
    record->ended = clock_wall();
    if (record->state == JOB_FAILED)
        log_warning("job %" PRIu64 " on %s has failed: %s", job->id, record->subject, record->problem);
    while (write_record(job) && mds_sleep(job->mds, SAVE_INTERVAL))
        continue;
}

/* What it does to the disk table must not outlive its record, so that is durable first. */
static void run_job(void *argument)
{
    struct job *job = argument;
    struct mds *mds = job->mds;

    store_wait(mds->store, store_latest(mds->store));
    memset(job->record.problem, 0, sizeof job->record.problem);
    restart_clock(job);
    int result = follow_record(job) ? job->mds->jobs->runners[job->record.kind].run(job) : -ECANCELED;

    if (mds->stopping && result)
        job_save(job);
    else
        conclude(job, result);
    list_remove(&mds->jobs->started, &job->link);
    maintenance_call(mds);
    free(job);
}

/* What it starts rests on records that it has read, so a miss after those does no harm. */
static void start_jobs(struct mds *mds)
{
    for (struct job found = {.mds = mds}; job_next(mds, &found.id, &found.record) == 0;) {
        if (found.record.ended || job_with_fiber(mds, found.id))
            continue;
        struct job *job = memory_copy(&found, sizeof found);

        list_append(&mds->jobs->started, &job->link);
        fiber_start(&mds->fibers, run_job, job);
    }
}

void job_scheduler_run(void *argument)
{
    struct mds *mds = argument;
    uint64_t changes_seen = NEVER;

    for (uint64_t seen = NEVER; maintenance_rest(mds, &seen, NEVER);) {
        if (changes_seen == mds->jobs->changes)
            continue;
        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts); store_end(mds->store, 0)) {
            changes_seen = mds->jobs->changes;
            start_jobs(mds);
        }
    }
}
