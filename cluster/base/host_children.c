#include "base/host_children.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"

#define EXIT_PAUSE_MAX (100 * MILLISECOND)

struct host_child {
    struct child child;
    struct watch pipe;
    pid_t process;
    uint64_t patience_ns;
    bool stuck;
};

/* Waits for one of the pipe's flags, and turns it false. */
static bool await(struct host_child *host, bool *flag)
{
    uint64_t deadline = clock_now() + host->patience_ns;

    while (!*flag && !host->pipe.hung_up && !host->stuck)
        host->stuck = !condition_wait_until(&host->pipe.changed, deadline);
    *flag = false;
    return !host->stuck;
}

static int child_write(struct child *child, const void *data, size_t size)
{
    struct host_child *host = CONTAINER_OF(child, struct host_child, child);
    struct watch *pipe = &host->pipe;

    for (size_t done = 0; done < size;) {
        ssize_t written = write(pipe->descriptor, (const char *)data + done, size - done);

        if (written < 0 && errno != EAGAIN)
            return -EIO;
        done += (size_t)MAX(written, 0);
        if (written >= 0)
            continue;
        watch_want_writable(pipe, true);
        if (!await(host, &pipe->writable))
            return -EIO;
    }
    return 0;
}

static ssize_t child_read(struct child *child, void *data, size_t size)
{
    struct host_child *host = CONTAINER_OF(child, struct host_child, child);
    struct watch *pipe = &host->pipe;
    size_t done = 0;

    for (ssize_t got = 1; got && done < size; done += (size_t)MAX(got, 0)) {
        got = read(pipe->descriptor, (char *)data + done, size - done);
        if (got < 0 && (errno != EAGAIN || !await(host, &pipe->readable)))
            return -EIO;
    }
    return (ssize_t)done;
}

static bool await_exit(pid_t process, uint64_t deadline, int *status)
{
    for (uint64_t pause = MILLISECOND; waitpid(process, status, WNOHANG) == 0;
         pause = MIN(2 * pause, EXIT_PAUSE_MAX)) {
        if (clock_now() >= deadline)
            return false;
        fiber_sleep(pause);
    }
    return true;
}

/* Kills a child that does not answer. One that is blocked on hung storage may not die at once. */
static void kill_and_reap(void *argument)
{
    struct host_child *host = argument;

    log_error("process %d has not answered for %u s, and is ended", host->process,
              (unsigned)(host->patience_ns / SECOND));
    kill(host->process, SIGKILL);
    await_exit(host->process, NEVER, &(int){0});
    free(host);
}

static int child_finish(struct child *child)
{
    struct host_child *host = CONTAINER_OF(child, struct host_child, child);
    int status = -1;

    watch_fini(&host->pipe);
    if (!host->stuck && await_exit(host->process, clock_now() + host->patience_ns, &status))
        free(host);
    else
        fiber_start(NULL, kill_and_reap, host);
    return status ? -EIO : 0;
}

static void locate(const char *program, char path[PATH_MAX])
{
    ssize_t length = strchr(program, '/') ? 0 : readlink("/proc/self/exe", path, PATH_MAX);
    const char *slash = length > 0 ? memrchr(path, '/', (size_t)length) : NULL;
    size_t kept = slash ? (size_t)(slash + 1 - path) : 0;

    snprintf(path + kept, PATH_MAX - kept, "%s", program);
}

/* It gets the signals that lernasd has set aside. Returns an errno value, as posix_spawn does. */
static int start(const char *const *arguments, int descriptor, bool takes_input, pid_t *process)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    char path[PATH_MAX];
    sigset_t signals;

    locate(arguments[0], path);
    posix_spawnattr_init(&attributes);
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigaddset(&signals, SIGPIPE);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    posix_spawn_file_actions_init(&actions);
    int error =
        posix_spawn_file_actions_adddup2(&actions, descriptor, takes_input ? STDIN_FILENO : STDOUT_FILENO);

    if (!error)
        error = posix_spawn_file_actions_addopen(&actions, takes_input ? STDOUT_FILENO : STDIN_FILENO,
                                                 "/dev/null", O_RDWR, 0);
    if (!error)
        error = posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    if (!error)
        error = posix_spawn(process, path, &actions, &attributes, (char *const *)arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return error;
}

static int host_spawn(struct platform *platform, const char *const *arguments, bool takes_input,
                      uint64_t patience_ns, struct child **child)
{
    pid_t process;
    int ends[2];

    (void)platform;
    if (pipe2(ends, O_CLOEXEC))
        return -errno;
    int ours = takes_input ? ends[1] : ends[0];
    int theirs = takes_input ? ends[0] : ends[1];
    int error = fcntl(ours, F_SETFL, O_NONBLOCK) ? EIO : start(arguments, theirs, takes_input, &process);

    close(theirs);
    if (error) {
        close(ours);
        return -error;
    }
    struct host_child *host = memory_new(sizeof *host);

    host->child = (struct child){child_write, child_read, child_finish};
    host->process = process;
    host->patience_ns = patience_ns;
    watch_init(&host->pipe, ours);
    *child = &host->child;
    return 0;
}

void host_children_init(struct platform *platform)
{
    platform->spawn = host_spawn;
}
