#include "interrupts.h"

#include "base/macros.h"
#include "base/text.h"

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

/* A killable call, which is listed once its caller has had a signal. */
struct signalled {
    pid_t caller;
    pthread_t worker;
    bool listed;
    LIST_ENTRY(signalled) link;
};

static pthread_mutex_t signalled_lock = PTHREAD_MUTEX_INITIALIZER;
static LIST_HEAD(, signalled) signalled_calls;
static _Thread_local struct signalled this_call;

static void read_signals(const char *line, const char *name, uint64_t *signals)
{
    if (begins(line, name))
        *signals |= strtoull(line + strlen(name), NULL, 16);
}

/* The kernel turns a fatal signal into a pending SIGKILL for each thread, unless it is one that dumps core.
 */
static bool is_being_killed(pid_t thread)
{
    static const int fatal[] = {SIGKILL, SIGQUIT, SIGILL,  SIGTRAP, SIGABRT, SIGBUS,
                                SIGFPE,  SIGSEGV, SIGXCPU, SIGXFSZ, SIGSYS};
    char line[128];
    snprintf(line, sizeof line, "/proc/%d/status", thread);
    FILE *status = fopen(line, "re");
    if (!status)
        return false;
    uint64_t pending = 0;
    uint64_t harmless = 0;
    while (fgets(line, sizeof line, status)) {
        read_signals(line, "SigPnd:", &pending);
        read_signals(line, "ShdPnd:", &pending);
        read_signals(line, "SigBlk:", &harmless);
        read_signals(line, "SigIgn:", &harmless);
        read_signals(line, "SigCgt:", &harmless);
    }
    fclose(status);
    for (size_t i = 0; i < COUNT_OF(fatal); i++)
        if (pending & ~harmless & UINT64_C(1) << (fatal[i] - 1))
            return true;
    return false;
}

static void interrupt_if_killed(const struct signalled *call)
{
    if (is_being_killed(call->caller))
        pthread_kill(call->worker, SIGUSR1);
}

static void note_signalled(fuse_req_t request, void *argument)
{
    (void)request;
    struct signalled *call = argument;
    pthread_mutex_lock(&signalled_lock);
    if (!call->listed)
        LIST_INSERT_HEAD(&signalled_calls, call, link);
    call->listed = true;
    interrupt_if_killed(call);
    pthread_mutex_unlock(&signalled_lock);
}

void interrupts_wake_killed(void)
{
    pthread_mutex_lock(&signalled_lock);
    for (struct signalled *call = LIST_FIRST(&signalled_calls); call; call = LIST_NEXT(call, link))
        interrupt_if_killed(call);
    pthread_mutex_unlock(&signalled_lock);
}

static void only_interrupt(int signal)
{
    (void)signal;
}

void interrupts_init(void)
{
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = only_interrupt, .sa_flags = SA_RESTART}, NULL);
    lernas_allow_interrupts(session);
}

void interrupts_begin_killable(fuse_req_t request)
{
    this_call = (struct signalled){.caller = fuse_req_ctx(request)->pid, .worker = pthread_self()};
    fuse_req_interrupt_func(request, note_signalled, &this_call);
}

void interrupts_end_killable(fuse_req_t request)
{
    fuse_req_interrupt_func(request, NULL, NULL);
    if (!this_call.listed)
        return;
    pthread_mutex_lock(&signalled_lock);
    LIST_REMOVE(&this_call, link);
    pthread_mutex_unlock(&signalled_lock);
}
