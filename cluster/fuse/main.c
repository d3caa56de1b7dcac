/* lernas-fuse: mounts one share on a head. See docs/admin/fuse.md. */
#include "base/log.h"
#include "counting.h"
#include "interrupts.h"
#include "nodes.h"
#include "operations.h"

#include <errno.h>
#include <getopt.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>

#define EXIT_MISUSE 2
/* Each caller that waits for a lock occupies a thread. */
#define THREADS_MAX 4096
#define IDLE_THREADS_MAX 16
#define WATCH_MILLISECONDS 100
/* How long calls may go on once the mount is told to stop. */
#define STOPPING_MILLISECONDS 2000
/* Readahead, write-back and closes queue in the kernel once so many of them wait. It is half of the calls
 * that liblernas makes at once, so that the rest of the mount still answers then. */
#define BACKGROUND_REQUESTS_MAX 128

struct options {
    const char *socket;
    const char *filesystem;
    const char *share;
    const char *mountpoint;
    bool allow_other;
};

static const char usage[] =
    "usage: lernas-fuse [--socket PATH] [--allow-other] --filesystem NAME --share NAME MOUNTPOINT\n"
    "Mounts a share on this head, and stays in the foreground until it is unmounted or stopped.\n"
    "  --socket PATH   lernasd's socket (default: $LERNAS_SOCKET, or " LERNAS_SOCKET ")\n"
    "  --allow-other   admit every local user, with the rights that the files give them\n";

static struct options parse_options(int argc, char **argv)
{
    static const struct option known[] = {
        {"socket", required_argument, NULL, 'k'}, {"filesystem", required_argument, NULL, 'f'},
        {"share", required_argument, NULL, 's'},  {"allow-other", no_argument, NULL, 'a'},
        {"help", no_argument, NULL, 'h'},         {0},
    };
    struct options options = {0};
    bool misused = false;
    for (int option; (option = getopt_long(argc, argv, "h", known, NULL)) != -1;) {
        if (option == 'k')
            options.socket = optarg;
        else if (option == 'f')
            options.filesystem = optarg;
        else if (option == 's')
            options.share = optarg;
        else if (option == 'a')
            options.allow_other = true;
        else if (option == 'h')
            exit(fputs(usage, stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
        else
            misused = true;
    }
    if (misused || !options.filesystem || !options.share || optind != argc - 1) {
        fputs(usage, stderr);
        exit(EXIT_MISUSE);
    }
    options.mountpoint = argv[optind];
    return options;
}

/* Of two threads that call it, the first ends the process. */
static _Noreturn void unmount_and_exit(struct fuse_session *mount, int status)
{
    static pthread_mutex_t first = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&first);
    fuse_session_unmount(mount);
    _exit(status);
}

/* The watchdog thread. It notices killed callers, a request to stop and the loss of lernasd, which a
 * worker cannot while it waits in lernasd. libfuse's loop would end only after all its workers. */
static void *watch(void *mount)
{
    /* libfuse stops only for a signal that reaches its main thread. */
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);

    struct pollfd daemon = {.fd = lernas_descriptor(session), .events = POLLRDHUP};
    unsigned stopping_milliseconds = 0;
    while (poll(&daemon, 1, WATCH_MILLISECONDS) < 1) {
        interrupts_wake_killed();
        if (fuse_session_exited(mount))
            stopping_milliseconds += WATCH_MILLISECONDS;
        if (stopping_milliseconds > STOPPING_MILLISECONDS)
            unmount_and_exit(mount, EXIT_SUCCESS);
    }
    request_lose_session();
}

static bool find_share(const struct options *options)
{
    int error = lernas_connect(options->socket, &session);
    if (error) {
        log_error("cannot reach lernasd at %s: %s", options->socket ? options->socket : "its default socket",
                  strerror(-error));
        return false;
    }
    lernas_set_origin(session, counting_tell_origin);
    struct lernas_handle root;
    error = lernas_root(session, options->filesystem, options->share, &root);
    if (error) {
        log_error("share \"%s\" of filesystem \"%s\": %s", options->share, options->filesystem,
                  error == -ENOENT ? "there is none" : strerror(-error));
        return false;
    }
    nodes_init(&root);
    interrupts_init();
    return true;
}

/* An earlier lernas-fuse leaves its mount when it dies, so that nobody writes to the directory beneath. */
static bool prepare_mountpoint(const char *path)
{
    struct stat status;
    while (stat(path, &status) != 0) {
        if (errno != ENOTCONN || umount2(path, MNT_DETACH) != 0) {
            log_error("mount point %s: %s", path, strerror(errno));
            return false;
        }
    }
    if (!S_ISDIR(status.st_mode))
        log_error("mount point %s: %s", path, strerror(ENOTDIR));
    return S_ISDIR(status.st_mode);
}

/* The kernel drops a file's pages when its size or time has changed, and asks for those at every read. */
static void negotiate(void *unused, struct fuse_conn_info *connection)
{
    (void)unused;
    connection->want |= connection->capable & FUSE_CAP_AUTO_INVAL_DATA;
    connection->want &= ~(unsigned)(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV);
    connection->max_background = BACKGROUND_REQUESTS_MAX;
}

/* `place` becomes every request's user data. */
static void new_mount(const struct options *options, struct fuse_session **place)
{
    struct fuse_lowlevel_ops operations = {.init = negotiate};
    attributes_add_operations(&operations);
    files_add_operations(&operations);
    locks_add_operations(&operations);
    names_add_operations(&operations);
    nodes_add_operations(&operations);
    xattrs_add_operations(&operations);
    /* A name with a colon is that of the cluster's own share, whose work is no client's. */
    if (!strchr(options->share, ':'))
        counting_start(options->socket, &operations);

    char *words[] = {"lernas-fuse", "-ofsname=lernas,subtype=lernas", "-oallow_other"};
    struct fuse_args arguments = FUSE_ARGS_INIT(options->allow_other ? 3 : 2, words);
    *place = fuse_session_new(&arguments, &operations, sizeof operations, place);
    fuse_opt_free_args(&arguments);
}

static bool serve(struct fuse_session *mount)
{
    pthread_t watcher;
    struct fuse_loop_config *loop = fuse_loop_cfg_create();
    if (!loop || pthread_create(&watcher, NULL, watch, mount) != 0) {
        log_error("cannot start to serve: out of memory or threads");
        return false;
    }
    fuse_loop_cfg_set_max_threads(loop, THREADS_MAX);
    fuse_loop_cfg_set_idle_threads(loop, IDLE_THREADS_MAX);
    int result = fuse_session_loop_mt(mount, loop);
    fuse_loop_cfg_destroy(loop);
    if (result < 0)
        log_error("the kernel's connection failed: %s", strerror(-result));
    return result >= 0;
}

int main(int argc, char **argv)
{
    const struct options options = parse_options(argc, argv);
    if (!find_share(&options) || !prepare_mountpoint(options.mountpoint))
        return EXIT_FAILURE;

    /* libfuse reports its own failures. */
    struct fuse_session *mount;
    new_mount(&options, &mount);
    if (!mount || fuse_set_signal_handlers(mount) != 0 || fuse_session_mount(mount, options.mountpoint) != 0)
        return EXIT_FAILURE;
    unmount_and_exit(mount, serve(mount) ? EXIT_SUCCESS : EXIT_FAILURE);
}
