#include "mds/admin/jobs.h"

#include <errno.h>
#include <inttypes.h>

#include "mds/admin/request.h"
#include "mds/core/format.h"
#include "mds/maintenance/jobs.h"
#include "mds/maintenance/reshape.h"

static const char *const kind_names[JOB_KINDS] = {"rebuild", "drain", "rebalance", "set-copies", "scrub",
                                                  "rewrite", "tier",  "check",     "convert"};
static const char *const state_names[] = {"running", "paused", "done", "failed", "cancelled"};

static const char *kind_of(const struct job_record *record)
{
    bool has_parity = record->arguments[COLUMNS_NEW] || record->arguments[COLUMNS_OLD];

    return record->kind == JOB_SET_COPIES && has_parity ? "set-layout" : kind_names[record->kind];
}

static json_t *seconds_left(const struct job *job)
{
    const struct job_record *record = &job->record;
    uint64_t bytes = record->bytes_done - MIN(job->resumed_bytes, record->bytes_done);

    if (!job->resumed_at || record->state != JOB_RUNNING || !bytes)
        return json_null();
    double left_ns = (double)(clock_now() - job->resumed_at) *
                     (double)(record->bytes_total - record->bytes_done) / (double)bytes;

    return json_count((uint64_t)MIN(left_ns / (double)SECOND, (double)UINT32_MAX));
}

static json_t *describe(const struct job *job)
{
    const struct job_record *record = &job->record;

    return json_pack("{s:o, s:s, s:o, s:s, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "id",
                     json_count(job->id), "kind", kind_of(record), "subject", json_text(record->subject),
                     "state", state_names[record->state], "bytes_done", json_count(record->bytes_done),
                     "bytes_total", json_count(record->bytes_total), "seconds_left", seconds_left(job),
                     "started", json_count(record->started / SECOND), "ended",
                     record->ended ? json_count(record->ended / SECOND) : json_null(), "found",
                     json_count(record->found), "repaired", json_count(record->repaired), "problem",
                     *record->problem ? json_text(record->problem) : json_null());
}

/* A job's fiber knows more than its record, but for the state. */
int admin_job_list(struct admin_request *admin)
{
    struct job_record record;
    int error;

    admin_list(admin, "jobs", NULL);
    for (uint64_t id = 0; (error = job_next(admin->mds, &id, &record)) == 0;) {
        const struct job *job = job_with_fiber(admin->mds, id);
        struct job shown = job && !job->record.ended ? *job : (struct job){.id = id, .record = record};

        shown.record.state = record.state;
        admin_list(admin, "jobs", describe(&shown));
    }
    return error == -ENOENT ? 0 : error;
}

static int set_state(struct admin_request *admin, enum job_state state)
{
    struct job_record record;
    int error = admin_number(admin, "id", &admin->id);
    uint64_t id = admin->id - 1;

    if (error || ((error = job_next(admin->mds, &id, &record)) && error != -ENOENT))
        return error;
    if (error || id != admin->id)
        return admin_refuse(admin, -ENOENT, "there is no job %" PRIu64, admin->id);
    if (record.ended || record.state == JOB_CANCELLED)
        return admin_refuse(admin, -EALREADY, "job %" PRIu64 " has ended: it is %s", id,
                            state_names[record.state]);
    return job_set_state(admin->mds, id, &record, state);
}

int admin_job_pause(struct admin_request *admin)
{
    return set_state(admin, JOB_PAUSED);
}

int admin_job_resume(struct admin_request *admin)
{
    return set_state(admin, JOB_RUNNING);
}

int admin_job_cancel(struct admin_request *admin)
{
    return set_state(admin, JOB_CANCELLED);
}
