#include "request.h"

#include "base/log.h"
#include "base/macros.h"
#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <sys/syscall.h>
#include <unistd.h>

#define FIRST_PAUSE_MICROSECONDS 1000U
#define LONGEST_PAUSE_MICROSECONDS 100000U
#define LOOKS_AT_CALLER_MAX 10000

struct lernas *session;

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

/* Each of these either needs no right to the file, or comes here with a request of its own. */
static bool only_names_a_file(long number)
{
    static const long calls[] = {
        SYS_newfstatat, SYS_statx,     SYS_statfs,    SYS_faccessat,  SYS_faccessat2, SYS_readlinkat,
        SYS_unlinkat,   SYS_renameat2, SYS_linkat,    SYS_fchmodat,   SYS_fchownat,   SYS_utimensat,
        SYS_getxattr,   SYS_lgetxattr, SYS_listxattr, SYS_llistxattr, SYS_mknodat,    SYS_bind,
#ifdef SYS_open
        SYS_stat,       SYS_lstat,     SYS_access,    SYS_readlink,   SYS_unlink,     SYS_rename,
        SYS_renameat,   SYS_link,      SYS_chmod,     SYS_chown,      SYS_lchown,
#endif
    };
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        if (number == calls[i])
            return true;
    return false;
}

static uint32_t rights_to_open(unsigned long flags)
{
    if (flags & O_PATH)
        return LERNAS_READ_DATA | LERNAS_WRITE_DATA; /* it can be opened again through /proc, unasked */
    return ((flags & O_ACCMODE) != O_WRONLY ? LERNAS_READ_DATA : 0U) |
           ((flags & O_ACCMODE) != O_RDONLY ? LERNAS_WRITE_DATA : 0U);
}

uint32_t request_rights_to_use(fuse_req_t request)
{
    enum { ARGUMENTS = 3 };
    unsigned long arguments[ARGUMENTS];
    char line[256];
    if (!read_system_call(fuse_req_ctx(request)->pid, line, sizeof line) || strstr(line, " 0x0\n"))
        return LERNAS_READ_DATA | LERNAS_WRITE_DATA;
    char *rest;
    long number = strtol(line, &rest, 10);
    for (size_t i = 0; i < ARGUMENTS; i++)
        arguments[i] = strtoul(rest, &rest, 16);
    switch (number) {
#ifdef SYS_open
    case SYS_open:
        return rights_to_open(arguments[1]);
#endif
    case SYS_openat:
        return rights_to_open(arguments[2]);
    case SYS_connect:
    case SYS_sendto:
    case SYS_sendmsg:
        return LERNAS_WRITE_DATA;
    default:
        return only_names_a_file(number) ? 0 : LERNAS_READ_DATA | LERNAS_WRITE_DATA;
    }
}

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

void request_interrupt_killed(void)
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

void request_init_killing(void)
{
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = only_interrupt, .sa_flags = SA_RESTART}, NULL);
    lernas_allow_interrupts(session);
}

void request_begin_killable(fuse_req_t request)
{
    this_call = (struct signalled){.caller = fuse_req_ctx(request)->pid, .worker = pthread_self()};
    fuse_req_interrupt_func(request, note_signalled, &this_call);
}

void request_end_killable(fuse_req_t request)
{
    fuse_req_interrupt_func(request, NULL, NULL);
    if (!this_call.listed)
        return;
    pthread_mutex_lock(&signalled_lock);
    LIST_REMOVE(&this_call, link);
    pthread_mutex_unlock(&signalled_lock);
}

bool request_wait(fuse_req_t request, unsigned *pause)
{
    *pause = MIN(MAX(2 * *pause, FIRST_PAUSE_MICROSECONDS), LONGEST_PAUSE_MICROSECONDS);
    usleep(*pause);
    return !fuse_req_interrupted(request) &&
           !fuse_session_exited(*(struct fuse_session **)fuse_req_userdata(request));
}
