/* Operations on long jobs, and the wait for one that another operation has started. */
#include "appliance/admin/volumes/jobs.h"

#include "appliance/admin/volumes/handlers.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/storage/volume_status.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define ASK_PERIOD (250 * MILLISECOND)

static json_t *list_request(void)
{
    return json_pack("{s:s}", "do", "job-list");
}

static bool has_argument_for(const struct call *call, const json_t *filesystem)
{
    return !call_has(call, "filesystem") || row_is(filesystem, "name", call_text(call, "filesystem"));
}

/* The jobs of the filesystem that was named, or of all: the newest first. NULL, having refused. */
static json_t *list_jobs(struct call *call)
{
    json_t *rows = config_keep(call->config, json_array());

    if (call_has(call, "filesystem") && !call_find(call, "filesystems", "filesystem", "filesystem"))
        return NULL;
    rows_for_each (filesystem, call_table(call, "filesystems")) {
        if (!has_argument_for(call, filesystem))
            continue;

        const json_t *answer = call_request(call, row_text(filesystem, "name"), list_request());

        if (!answer)
            return NULL;
        rows_for_each (job, json_object_get(answer, "jobs")) {
            size_t place = 0;

            while (row_number(json_array_get(rows, place), "id") > row_number(job, "id"))
                place++;
            json_array_insert_new(rows, place, job_describe(job, row_text(filesystem, "name")));
        }
    }
    return rows;
}

bool handle_job_list(struct call *call)
{
    json_t *rows = list_jobs(call);

    return rows && call_answer(call, json_incref(rows));
}

static const json_t *find_job(struct call *call)
{
    const json_t *rows = list_jobs(call);
    int64_t id = row_number(call->arguments, "id");
    const json_t *found = rows_find_number(rows, "id", id);

    if (rows && !found)
        refusal_fill_as(REFUSAL_NOT_FOUND, &call->refusal, "id", "there is no job %ld", id);
    rows_for_each (job, rows) {
        if (job != found && row_number(job, "id") == id) {
            refusal_fill_as(REFUSAL_INVALID, &call->refusal, "filesystem",
                            "several filesystems have a job %ld; name one", id);
            return NULL;
        }
    }
    return found;
}

static bool steer(struct call *call, const char *request, const char *state, const char *outcome)
{
    const json_t *job = find_job(call);

    call_note_change(call, !row_is(job, "state", state));
    return job &&
           call_request(call, row_text(job, "filesystem"),
                        call_pass(call, json_pack("{s:s}", "do", request), "id", "id")) &&
           call_say(call, "job %ld (%s) %s", row_number(job, "id"), row_text(job, "kind"), outcome);
}

bool handle_job_pause(struct call *call)
{
    return steer(call, "job-pause", "paused", "is paused");
}

bool handle_job_resume(struct call *call)
{
    return steer(call, "job-resume", "running", "goes on");
}

bool handle_job_cancel(struct call *call)
{
    return steer(call, "job-cancel", "cancelled", "is cancelled");
}

bool preview_job(struct call *call)
{
    return find_job(call);
}

/* The job as it is now, or NULL, having refused. A wait may last for days, so the call keeps none of these.
 */
static json_t *look_at(struct call *call, const char *filesystem, int64_t id)
{
    json_t *answer = NULL;

    if (request_send(&call->session, filesystem, list_request(), &answer, &call->refusal)) {
        call->refusal.code = REFUSAL_IN_DOUBT; /* the job goes on unwatched */
        return NULL;
    }

    const json_t *job = rows_find_number(json_object_get(answer, "jobs"), "id", id);
    json_t *row = job ? job_describe(job, filesystem) : NULL;

    if (!job)
        refusal_fill_as(REFUSAL_NOT_FOUND, &call->refusal, NULL, "job %ld is no longer listed", id);
    json_decref(answer);
    return row;
}

static bool tell_progress(struct call *call, const json_t *job)
{
    json_t *what =
        json_sprintf("%s%s", row_text(job, "kind"), row_is(job, "state", "paused") ? ", paused" : "");

    return call_progress(call, json_pack("{s:o, s:O, s:O?}", "what", what, "progress",
                                         json_object_get(job, "progress"), "seconds_left",
                                         json_object_get(job, "seconds_left")));
}

/* Takes over `job`. */
static bool tell_end(struct call *call, json_t *job)
{
    const char *note = row_text(job, "note");

    json_object_set_new(job, "message",
                        json_sprintf("job %ld (%s): %s%s%s", row_number(job, "id"), row_text(job, "kind"),
                                     row_text(job, "state"), *note ? "; " : "", note));
    json_object_set_new(job, "failed", json_boolean(job_has_ended(job) && !row_is(job, "state", "done")));
    return call_answer(call, job);
}

bool jobs_await(struct call *call, const char *filesystem, int64_t id)
{
    uint64_t began = monotonic_now();
    json_t *job;

    while ((job = look_at(call, filesystem, id)) && !job_has_ended(job) && tell_progress(call, job)) {
        uint64_t deadline = monotonic_now() + MIN((monotonic_now() - began) / 16, ASK_PERIOD);

        json_decref(job);
        while (event_loop_await(deadline))
            continue;
    }
    return job && tell_end(call, job);
}

bool handle_job_wait(struct call *call)
{
    const json_t *job = find_job(call);

    return job && jobs_await(call, row_text(job, "filesystem"), row_number(job, "id"));
}

bool jobs_follow(struct call *call, const char *filesystem, const json_t *answer, const char *begun)
{
    int64_t id = row_number(answer, "id");

    if (!answer)
        return false;
    if (!id)
        return call_say(call, "%s", begun);
    if (row_flag(call->arguments, "wait"))
        return jobs_await(call, filesystem, id);
    if (call_changed(call))
        call_say(call, "%s; that is job %ld", begun, id);
    else
        call_say_unchanged(
            call, "nothing changed, and job %ld only finishes what an earlier one may have left", id);
    json_object_update_new(call->result,
                           json_pack("{s:I, s:s}", "id", (json_int_t)id, "filesystem", filesystem));
    return true;
}

bool jobs_start_on_share(struct call *call, json_t *request, const char *begun)
{
    const json_t *answer = call_share_request(call, request);

    return answer && jobs_follow(call, row_text(call_find(call, "shares", "share", "share"), "filesystem"),
                                 answer, begun);
}
