#include "appliance/services/supervision/machine.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"

/* Enough to fetch and install an update over a slow line. */
#define JOB_TIME (3600 * SECOND)

enum { ARGUMENTS_MAX = 16, JOBS_MAX = 4 };

struct job {
    struct process process; /* first, so that `on_output` can find the job */
    const char *const *command;
    bool started;
    json_t *lines;
};

static struct job *jobs[JOBS_MAX];

static void on_output(struct process *process, const char *line)
{
    json_array_append_new(((struct job *)process)->lines, json_string(line));
}

void machine_start_jobs(void)
{
    for (size_t i = 0; i < JOBS_MAX; i++) {
        if (jobs[i] && !jobs[i]->started) {
            process_run_once(&jobs[i]->process, jobs[i]->command);
            process_set_time_limit(&jobs[i]->process, JOB_TIME);
            jobs[i]->started = true;
        }
    }
}

/* The tool's reason is "FIELD: REASON" if one argument is at fault. */
static void assign_blame(struct refusal *refusal, const json_t *arguments)
{
    char *reason = text_format("%s", refusal->reason);
    char *rest = reason;
    const char *field = strsep(&rest, ":");

    if (rest && json_object_get(arguments, field))
        refusal_fill_as(REFUSAL_INVALID, refusal, field, "%s", text_trim(rest));
    free(reason);
}

static bool run_job(struct job *job, struct refusal *refusal)
{
    size_t slot = 0;

    while (slot < JOBS_MAX && jobs[slot])
        slot++;
    if (slot == JOBS_MAX)
        return refuse_as(REFUSAL_BUSY, refusal, NULL, "this machine is busy with other changes; try again");
    jobs[slot] = job;
    event_loop_wake();
    while (!job->started || job->process.pid)
        event_loop_await(monotonic_now() + JOB_TIME);
    jobs[slot] = NULL;

    const char *last = json_string_value(json_array_get(job->lines, json_array_size(job->lines) - 1));

    return job->process.succeeded ||
           refuse_as(REFUSAL_FAILED, refusal, NULL, "%s", last ? last : "it failed; the journal says why");
}

json_t *machine_run_command(const char *const *command, struct refusal *refusal)
{
    struct job job = {{.name = "machine", .on_output = on_output}, command, .lines = json_array()};

    if (!run_job(&job, refusal))
        value_replace(&job.lines, NULL);
    return job.lines;
}

bool machine_is_image(struct refusal *refusal)
{
    return access(MACHINE_TOOL, X_OK) == 0 ||
           refuse_as(REFUSAL_UNSUPPORTED, refusal, NULL,
                     "this head does not run the lernas image; use its system's own tools");
}

/* Any user can read a command line. Returns the path, which the caller unlinks; or NULL. */
static char *save_secrets(const json_t *secrets)
{
    static unsigned count;
    char *path = text_format(RUN_DIRECTORY "/machine-secrets-%u", count++);
    char *text = json_dumps(secrets, 0);
    int error = file_save(path, text, strlen(text), 0600);

    free(text);
    if (error)
        free(path);
    return error ? NULL : path;
}

json_t *machine_run(const char *operation, json_t *arguments, struct refusal *refusal)
{
    if (!machine_is_image(refusal))
        return NULL;

    const char *command[ARGUMENTS_MAX + 3] = {MACHINE_TOOL, operation};
    json_t *words = json_array();
    json_t *secrets = json_object();
    const char *name;
    json_t *value;

    json_object_foreach (arguments, name, value) {
        char *text = value_text(value);

        if (strstr(name, "password"))
            json_object_set(secrets, name, value);
        else
            json_array_append_new(words, json_sprintf("%s=%s", name, text_trim(text)));
        free(text);
    }
    char *path = json_object_size(secrets) ? save_secrets(secrets) : NULL;

    if (json_object_size(secrets))
        json_array_append_new(words, json_sprintf("secrets=%s", path ? path : ""));
    for (size_t i = 0; i < MIN(json_array_size(words), ARGUMENTS_MAX); i++)
        command[i + 2] = json_string_value(json_array_get(words, i));

    json_t *lines = machine_run_command(command, refusal);

    if (!lines)
        assign_blame(refusal, arguments);
    if (path)
        unlink(path);
    free(path);
    json_decref(secrets);
    json_decref(words);
    return lines;
}
