#include "request.h"

#include "base/log.h"
#include "base/macros.h"
#include "base/text.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define FIRST_PAUSE_MICROSECONDS 1000U
#define LONGEST_PAUSE_MICROSECONDS 100000U
#define LOOKS_AT_CALLER_MAX 10000

struct lernas *session;

void request_lose_session(void)
{
    log_error("lernasd has gone; the mount is dead until lernas-fuse is started again");
    _exit(1);
}

const struct lernas_identity *request_caller(fuse_req_t request)
{
    static _Thread_local gid_t groups[LERNAS_GROUPS_MAX];
    static _Thread_local struct lernas_identity identity;

    const struct fuse_ctx *context = fuse_req_ctx(request);
    if (context->uid == 0 && context->gid == 0)
        return NULL;
    /* It fails for a process that has exited, or is in another pid namespace. */
    int count = fuse_req_getgroups(request, LERNAS_GROUPS_MAX, groups);
    identity = (struct lernas_identity){.uid = context->uid,
                                        .gid = context->gid,
                                        .group_count = (uint32_t)MIN(MAX(count, 0), LERNAS_GROUPS_MAX),
                                        .groups = groups};
    return &identity;
}

const char *request_label(fuse_req_t request)
{
    static _Thread_local char label[64];

    const struct fuse_ctx *context = fuse_req_ctx(request);
    snprintf(label, sizeof label, "fuse local uid %u pid %d", context->uid, context->pid);
    return label;
}

int request_check(fuse_req_t request, const struct lernas_handle *file, uint32_t rights)
{
    uint32_t held;
    int error = lernas_rights(session, request_caller(request), file, &held);
    if (error)
        return error;
    return rights & ~held ? -EACCES : 0;
}

void request_answer(fuse_req_t request, ssize_t result)
{
    if (result == -ENOTCONN)
        request_lose_session();
    fuse_reply_err(request, result < 0 ? (int)-result : 0);
}

/* The line has the call's number, its arguments, and the stack pointer and program counter. It says "running"
 * until the thread has gone to sleep for our answer. */
static bool read_system_call(pid_t thread, char *line, int size)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/syscall", thread);
    for (unsigned look = 0; look < LOOKS_AT_CALLER_MAX; look++) {
        FILE *file = fopen(path, "re");
        if (!file)
            return false;
        bool shown = fgets(line, size, file);
        fclose(file);
        if (!shown || !begins(line, "running"))
            return shown;
        usleep(FIRST_PAUSE_MICROSECONDS);
    }
    return false;
}

enum caller_activity request_activity(fuse_req_t request)
{
    static const long writes[] = {SYS_write,    SYS_pwrite64,       SYS_writev,         SYS_pwritev,
                                  SYS_pwritev2, SYS_io_submit,      SYS_io_uring_enter, SYS_splice,
                                  SYS_sendfile, SYS_copy_file_range};
    char line[256];
    if (!read_system_call(fuse_req_ctx(request)->pid, line, sizeof line))
        return CALLER_OTHER;
    /* A worker of io_uring has no program counter, and the number is that of whoever started it. */
    if (strstr(line, " 0x0\n"))
        return CALLER_IO_URING;
    long number = strtol(line, NULL, 10);
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        if (number == writes[i])
            return CALLER_WRITING;
    return CALLER_OTHER;
}

/* The kernel turns every fatal signal into a pending SIGKILL for each thread. */
static bool is_being_killed(pid_t thread)
{
    char line[128];
    snprintf(line, sizeof line, "/proc/%d/status", thread);
    FILE *status = fopen(line, "re");
    if (!status)
        return false;
    unsigned long long pending = 0;
    while (fgets(line, sizeof line, status))
        if (begins(line, "SigPnd:"))
            pending = strtoull(line + strlen("SigPnd:"), NULL, 16);
    fclose(status);
    return pending & 1U << (SIGKILL - 1);
}

static void interrupt_worker(fuse_req_t request, void *worker)
{
    if (is_being_killed(fuse_req_ctx(request)->pid))
        pthread_kill((pthread_t)worker, SIGUSR1);
}

static void only_interrupt(int signal)
{
    (void)signal;
}

void request_init_killing(void)
{
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = only_interrupt, .sa_flags = SA_RESTART}, NULL);
    lernas_allow_interrupts(session);
}

void request_begin_killable(fuse_req_t request)
{
    fuse_req_interrupt_func(request, interrupt_worker, (void *)pthread_self());
}

void request_end_killable(fuse_req_t request)
{
    fuse_req_interrupt_func(request, NULL, NULL);
}

bool request_wait(fuse_req_t request, unsigned *pause)
{
    *pause = MIN(MAX(2 * *pause, FIRST_PAUSE_MICROSECONDS), LONGEST_PAUSE_MICROSECONDS);
    usleep(*pause);
    return !fuse_req_interrupted(request) &&
           !fuse_session_exited(*(struct fuse_session **)fuse_req_userdata(request));
}
