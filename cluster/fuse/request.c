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
#include <unistd.h>

#define FIRST_PAUSE_MICROSECONDS 1000U
#define LONGEST_PAUSE_MICROSECONDS 100000U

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
