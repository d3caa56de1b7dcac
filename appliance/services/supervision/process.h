/* lernas-manager's child processes: services, which it keeps running, and one-shot commands, which finish.
 *
 * Each has a process group of its own, which is killed when its first process ends, and none outlives the
 * manager. One that fails soon after its start waits longer each time before the next, up to 5 seconds.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define COMMAND(...) ((const char *const[]){__VA_ARGS__, NULL})

enum { INHERITED_DESCRIPTOR = 3 };

/* Set the first fields and zero the others. It must stay where it is while it runs. */
struct process {
    const char *name;
    int namespaces;      /* CLONE_NEW* flags */
    bool urgent;         /* clients wait for it, so it runs at the manager's own priority */
    int descriptor;      /* unless it is 0, the program has it as INHERITED_DESCRIPTOR */
    const char *preload; /* of a service: if set, one of our libraries, such as "lib/NAME.so" */
    /* If set, is told each line of output on its way to the log. */
    void (*on_output)(struct process *process, const char *line);

    pid_t pid;         /* 0 while it does not run */
    unsigned failures; /* in a row, each soon after its start */
    bool one_shot;
    bool succeeded;
    bool stopping;
    uint64_t start_at;
    uint64_t started;
    uint64_t kill_at;
    int log;
    int output;
    size_t line_length;
    char line[1024];
    struct process *next;
};

/* With a `log_directory`, each program writes to NAME.log there; without, to the manager's standard error. */
void processes_init(const char *log_directory);
const char *processes_log_directory(void);

/* Notices what has ended. First in each iteration. */
void processes_poll(void);

/* Starts the service unless it runs or is waiting out a failure. True if it has just been started. */
bool process_keep_running(struct process *process, const char *const *command);

/* Likewise for a one-shot command, which is given 30 seconds. True once, after it has exited with 0. */
bool process_run_once(struct process *process, const char *const *command);

/* Lets a running one-shot command finish, but forgets its outcome: the next success is of a new run. */
void process_ignore_result(struct process *process);

/* Gives a one-shot process that has just been started `time` from now, in place of the 30 seconds. */
void process_set_time_limit(struct process *process, uint64_t time);
/* For a start that failed before there was a process. */
void process_note_failure(struct process *process);
/* Starts the count of failures again. A delay that the last one imposed stays, unless it is cancelled too. */
void process_forget_failures(struct process *process);
void process_cancel_backoff(struct process *process);
/* Sends SIGTERM, and SIGKILL after `grace`, which may be 0. True once the process has gone. */
bool process_stop(struct process *process, uint64_t grace);

/* SIGKILL cannot end a thread that waits for a hung device, and meanwhile its sockets stay open. */
bool process_outlives_kill(const struct process *process);

/* Gives an urgent process the usual priority, for the rest of this run. */
void process_lower_priority(const struct process *process);

void process_signal(const struct process *process, int signal);

/* "running", "stopped" or "failing". */
const char *process_state(const struct process *process);
