#include "appliance/services/machine.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/words.h"
#include "appliance/services/process.h"
#include "appliance/services/turn.h"

/* Enough to fetch and install an update over a slow line. */
#define JOB_TIME (3600 * SECOND)

enum { ARGUMENTS_MAX = 16, JOBS_MAX = 4 };

struct job {
    struct process process; /* first, so that `heard` can find the job */
    const char *const *command;
    bool started;
    json_t *lines;
};

static struct job *jobs[JOBS_MAX];

static void heard(struct process *process, const char *line)
{
    json_array_append_new(((struct job *)process)->lines, json_string(line));
}

void machine_tend(void)
{
    for (size_t i = 0; i < JOBS_MAX; i++) {
        if (jobs[i] && !jobs[i]->started) {
            process_errand(&jobs[i]->process, jobs[i]->command);
            jobs[i]->process.kill_at = turn_now() + JOB_TIME;
            jobs[i]->started = true;
        }
    }
}

/* The tool's last line says why it failed, as "FIELD: REASON" if one argument is at fault. */
static void explain(const struct job *job, const json_t *arguments, struct refusal *refusal)
{
    const char *line = json_string_value(json_array_get(job->lines, json_array_size(job->lines) - 1));
    char *field = text_format("%.*s", line ? (int)strcspn(line, ":") : 0, line ? line : "");

    if (line && json_object_get(arguments, field) && line[strlen(field)])
        refusal_fill(refusal, field, "%s", line + strlen(field) + 1 + strspn(line + strlen(field) + 1, " "));
    else
        refusal_fill(refusal, NULL, "%s", line ? line : "it failed; the journal says why");
    free(field);
}

static bool run_job(struct job *job, const json_t *arguments, struct refusal *refusal)
{
    size_t slot = 0;

    while (slot < JOBS_MAX && jobs[slot])
        slot++;
    if (slot == JOBS_MAX)
        return refuse(refusal, NULL, "this machine is busy with other changes; try again");
    jobs[slot] = job;
    turn_wake();
    while (!job->started || job->process.pid)
        turn_await(turn_now() + JOB_TIME);
    jobs[slot] = NULL;
    if (!job->process.succeeded)
        explain(job, arguments, refusal);
    return job->process.succeeded;
}

json_t *machine_run(const char *operation, json_t *arguments, struct refusal *refusal)
{
    if (access(MACHINE_TOOL, X_OK)) {
        refusal_fill(refusal, NULL, "this head does not run the lernas image; use its system's own tools");
        return NULL;
    }

    const char *command[ARGUMENTS_MAX + 3] = {MACHINE_TOOL, operation};
    struct job job = {{.name = "machine", .heard = heard}, command, .lines = json_array()};
    json_t *words = json_array();
    const char *name;
    json_t *value;

    json_object_foreach (arguments, name, value) {
        char *text = value_text(value);

        json_array_append_new(words, json_sprintf("%s=%s", name, text_trim(text)));
        free(text);
    }
    for (size_t i = 0; i < MIN(json_array_size(words), ARGUMENTS_MAX); i++)
        command[i + 2] = json_string_value(json_array_get(words, i));
    if (!run_job(&job, arguments, refusal))
        value_replace(&job.lines, NULL);
    json_decref(words);
    return job.lines;
}
