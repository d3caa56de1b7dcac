#include "appliance/services/supervision/process.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"

#define SETTLED_AFTER (10 * SECOND)
#define LONGEST_WAIT (5 * SECOND)
#define ONE_SHOT_TIME (30 * SECOND)
#define DYING_TIME (3 * SECOND)

enum { EXIT_CANNOT_RUN = 127, FAILING_AFTER = 3, PRELOADED_WORDS_MAX = 16 };

static const char *logs;
static struct process *running;
static int usual_priority;

void processes_init(const char *log_directory)
{
    logs = log_directory;
    usual_priority = getpriority(PRIO_PROCESS, 0);
}

const char *processes_log_directory(void)
{
    return logs;
}

static int open_log(const struct process *process)
{
    int log = -1;

    if (logs) {
        char *path = text_format("%s/%s.log", logs, process->name);

        log = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640);
        free(path);
    }
    return log >= 0 ? log : fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
}

/* The child of a threaded process: nothing here may allocate or take a lock. */
static _Noreturn void exec_child(const struct process *process, const char *const *command, int output)
{
    sigset_t none;

    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setpgid(0, 0);
    if (!process->urgent)
        setpriority(PRIO_PROCESS, 0, usual_priority);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    /* What is ignored here stays so after exec, and under nohup Ganesha would never reload. */
    for (int number = 1; number < NSIG; number++)
        signal(number, SIG_DFL);
    dup2(output, STDOUT_FILENO);
    dup2(output, STDERR_FILENO);
    if (process->descriptor) {
        dup2(process->descriptor, INHERITED_DESCRIPTOR);
        fcntl(INHERITED_DESCRIPTOR, F_SETFD, 0);
    }
    close_range(process->descriptor ? INHERITED_DESCRIPTOR + 1 : INHERITED_DESCRIPTOR, ~0U, 0);
    execvp(command[0], (char *const *)command);
    _exit(EXIT_CANNOT_RUN);
}

void process_note_failure(struct process *process)
{
    uint64_t wait = process->failures ? (50 * MILLISECOND) << MIN(process->failures, 10) : 0;

    process->start_at = monotonic_now() + MIN(wait, LONGEST_WAIT);
    process->failures++;
}

static bool start(struct process *process, const char *const *command)
{
    int ends[2] = {-1, -1};

    assert(event_loop_is_this_thread()); /* MANAGER2 */
    if (process->pid || monotonic_now() < process->start_at || (process->on_output && pipe2(ends, O_CLOEXEC)))
        return false;
    process->log = open_log(process);
    process->output = ends[0];

    pid_t pid =
        (pid_t)syscall(SYS_clone, (unsigned long)(process->namespaces | SIGCHLD), NULL, NULL, NULL, 0);

    if (pid == 0)
        exec_child(process, command, process->on_output ? ends[1] : process->log);
    if (pid < 0) {
        log_error("%s cannot start: %m", process->name);
        process_note_failure(process);
        close(process->log);
        close(ends[0]);
        close(ends[1]);
        return false;
    }
    setpgid(pid, pid);
    if (process->on_output) {
        close(ends[1]);
        fcntl(process->output, F_SETFL, O_NONBLOCK);
        event_loop_watch(process->output);
    }
    process->pid = pid;
    process->started = monotonic_now();
    process->kill_at = process->one_shot ? process->started + ONE_SHOT_TIME : UINT64_MAX;
    process->stopping = false;
    process->line_length = 0;
    process->next = running;
    running = process;
    return true;
}

static bool start_preloaded(struct process *process, const char *const *command)
{
    char *library = installed_path(process->preload);
    char *setting = text_format("LD_PRELOAD=%s", library);
    const char *words[PRELOADED_WORDS_MAX] = {"env", setting};

    for (size_t i = 2; *command; i++) {
        assert(i < PRELOADED_WORDS_MAX - 1);
        words[i] = *command++;
    }
    bool started = start(process, words);

    free(setting);
    free(library);
    return started;
}

bool process_keep_running(struct process *process, const char *const *command)
{
    if (process->pid || !(process->preload ? start_preloaded : start)(process, command))
        return false;
    log_info("%s started", process->name);
    return true;
}

bool process_run_once(struct process *process, const char *const *command)
{
    if (process->succeeded) {
        process->succeeded = false;
        return true;
    }
    process->one_shot = true;
    start(process, command);
    return false;
}

void process_ignore_result(struct process *process)
{
    process->succeeded = false;
    process->stopping = process->pid != 0;
}

void process_set_time_limit(struct process *process, uint64_t time)
{
    process->kill_at = monotonic_now() + time;
}

void process_forget_failures(struct process *process)
{
    process->failures = 0;
}

void process_cancel_backoff(struct process *process)
{
    process->start_at = 0;
}

static void kill_group(const struct process *process)
{
    kill(process->pid, SIGKILL);
    kill(-process->pid, SIGKILL);
}

bool process_stop(struct process *process, uint64_t grace)
{
    process->succeeded = false;
    if (!process->pid)
        return true;
    if (!grace)
        kill_group(process);
    else if (!process->stopping)
        kill(process->pid, SIGTERM);
    process->stopping = true;
    process->kill_at = MIN(process->kill_at, monotonic_now() + grace);
    return false;
}

bool process_outlives_kill(const struct process *process)
{
    return process->pid && monotonic_now() > process->kill_at &&
           monotonic_now() - process->kill_at > DYING_TIME;
}

void process_lower_priority(const struct process *process)
{
    if (process->pid)
        setpriority(PRIO_PGRP, (id_t)process->pid, usual_priority);
}

void process_signal(const struct process *process, int signal)
{
    if (process->pid)
        kill(process->pid, signal);
}

const char *process_state(const struct process *process)
{
    if (process->failures >= FAILING_AFTER || process_outlives_kill(process))
        return "failing";
    return process->pid ? "running" : "stopped";
}

static void read_output(struct process *process)
{
    char data[65536];
    ssize_t size = read(process->output, data, sizeof data);

    if (size == 0)
        event_loop_unwatch(process->output);
    if (size > 0 && write(process->log, data, (size_t)size) < 0)
        log_debug("the log of %s: %m", process->name);
    for (ssize_t i = 0; i < size; i++) {
        if (data[i] == '\n') {
            process->line[process->line_length] = '\0';
            process->line_length = 0;
            process->on_output(process, process->line);
        } else if (process->line_length < sizeof process->line - 1) {
            process->line[process->line_length++] = data[i];
        }
    }
}

static void note_end(struct process *process, const siginfo_t *end)
{
    bool exited = end->si_code == CLD_EXITED;

    if (process->on_output) {
        read_output(process);
        event_loop_unwatch(process->output);
        close(process->output);
    }
    close(process->log);
    process->pid = 0;
    if (process->stopping)
        return;
    if (process->one_shot && exited && end->si_status == 0) {
        process->succeeded = true;
        process->failures = 0;
        return;
    }
    if (exited && end->si_status == EXIT_CANNOT_RUN)
        log_error("%s cannot be run; is it installed?", process->name);
    else
        log_warning("%s %s %d", process->name, exited ? "exited with status" : "died of signal",
                    end->si_status);
    process_note_failure(process);
}

/* Until it is reaped, a process keeps its id, so the group that is killed here cannot be a stranger's. */
static bool reap(struct process *process)
{
    siginfo_t end = {0};

    if (waitid(P_PID, (id_t)process->pid, &end, WEXITED | WNOHANG | WNOWAIT) || !end.si_pid)
        return false;
    kill_group(process);
    waitpid(process->pid, NULL, 0);
    note_end(process, &end);
    return true;
}

void processes_poll(void)
{
    uint64_t now = monotonic_now();

    for (struct process **link = &running; *link;) {
        struct process *process = *link;

        if (reap(process)) {
            *link = process->next;
            continue;
        }
        if (process->on_output)
            read_output(process);
        if (now >= process->kill_at)
            kill_group(process);
        if (!process->one_shot && now - process->started > SETTLED_AFTER)
            process->failures = 0;
        link = &process->next;
    }
}
