#include "daemon/daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/futex.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/host_exposure.h"
#include "base/host_remote.h"
#include "base/log.h"
#include "daemon/config_copy.h"
#include "daemon/groups.h"
#include "daemon/identity.h"
#include "daemon/ownership.h"
#include "daemon/sessions.h"
#include "membership/ledger_file.h"

/* Without a metadata server, a last flush would wait for ever. */
#define STOP_TIMEOUT (30 * SECOND)

enum { EXIT_MISUSE = 2, HEAP_KEPT_BYTES = 64 << 20, HEAP_MMAP_BYTES = 8 << 20 };

static const char usage[] = "usage: lernasd --config FILE [--standalone] [--debug]\n"
                            "Serves the filesystems of a lernas cluster on this head.\n"
                            "  --standalone  run alone, without corosync\n"
                            "  --debug       log more\n";

static struct head_setup setup;
static bool standalone;

/* Has the kernel mark `daemon_alive` when this process dies: see set_robust_list(2). This replaces the C
 * library's list, which only robust mutexes use. */
static int mark_alive(struct shm_header *header)
{
    static struct robust_list_head list;
    static struct robust_list entry = {&list.list};

    header->daemon_alive = (uint32_t)gettid();
    list.list.next = &entry;
    list.futex_offset = (long)((uintptr_t)&header->daemon_alive - (uintptr_t)&entry);
    return syscall(SYS_set_robust_list, &list, sizeof list) ? -errno : 0;
}

static int make_cache(struct daemon *daemon)
{
    struct shm_header header = head_plan_cache(daemon->settings.cache_bytes);
    size_t size = shm_size(&header);
    int descriptor = memfd_create("lernas-cache", MFD_CLOEXEC | MFD_ALLOW_SEALING);

    if (descriptor < 0 || ftruncate(descriptor, (off_t)size))
        return -errno;
    setup.cache_memory = shm_map(descriptor, size, PROT_READ | PROT_WRITE);
    if (setup.cache_memory == MAP_FAILED ||
        fcntl(descriptor, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL))
        return -errno;
    memcpy(setup.cache_memory, &header, sizeof header);
    daemon->cache_descriptor = descriptor;
    return mark_alive(setup.cache_memory);
}

static void start(void *argument)
{
    struct daemon *daemon = argument;
    int error = make_cache(daemon);

    if (error)
        halt("cannot make the cache: %s", strerror(-error));
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/rosters", daemon->settings.state_directory);
    setup.ledger_store = ledger_file_open(path);
    setup.self = daemon->self;
    setup.take_ownership = daemon->settings.copy_file ? ownership_take : NULL;
    setup.ownership_context = daemon;
    setup.group = standalone ? group_alone(daemon->self.head) : group_connect();
    error = head_start(&setup, &daemon->settings.config, &daemon->head);
    if (error)
        halt("cannot listen on %s, port %u: %s",
             daemon->settings.config.peers[daemon->self.head.number].address, daemon->settings.port,
             strerror(-error));
    error = sessions_listen(daemon);
    if (error)
        halt("cannot listen on %s: %s", daemon->settings.socket, strerror(-error));
    config_copy_configure(daemon);
    if (setup.take_ownership)
        fiber_start(NULL, ownership_run, daemon);
    log_info("head %u has started, as incarnation %" PRIu64, daemon->self.head.number, daemon->self.life);
}

static void limit_stopping(void *unused)
{
    (void)unused;
    fiber_sleep(STOP_TIMEOUT);
    halt("could not flush and hand over in time");
}

static sigset_t stop_signals(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    return signals;
}

static void stop_on_signal(void *argument)
{
    static struct watch watch;
    struct daemon *daemon = argument;
    sigset_t signals = stop_signals();

    watch_init(&watch, signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC));
    watch_await(&watch);
    fiber_start(NULL, limit_stopping, NULL);
    if (daemon->head)
        head_stop(daemon->head);
    log_info("stopped in good order");
    daemon->done = true;
}

/* Returns an exit status, or -1 to go on. */
static int parse_arguments(int count, char **arguments, struct daemon *daemon)
{
    static const struct option options[] = {{"config", required_argument, NULL, 'c'},
                                            {"standalone", no_argument, NULL, 's'},
                                            {"debug", no_argument, NULL, 'd'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};
    int option;

    while ((option = getopt_long(count, arguments, "", options, NULL)) != -1 && option != 'h' &&
           option != '?') {
        if (option == 'c')
            daemon->config_path = optarg;
        else if (option == 's')
            standalone = true;
        else
            log_set_level(LOG_LEVEL_DEBUG);
    }
    if (option == -1 && optind == count && daemon->config_path)
        return -1;
    fputs(usage, option == 'h' ? stdout : stderr);
    return option == 'h' ? EXIT_SUCCESS : EXIT_MISUSE;
}

/* Fibers inherit the signal mask, so it is set before the first one exists. */
static void prepare_process(void)
{
    struct rlimit files;
    sigset_t signals = stop_signals();

    sigprocmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);
    /* Each smbd is a session, with a descriptor for each lane. */
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    /* Buffers come and go with every flush; the kernel should not see each. */
    mallopt(M_TRIM_THRESHOLD, HEAP_KEPT_BYTES);
    mallopt(M_MMAP_THRESHOLD, HEAP_MMAP_BYTES);
}

int main(int count, char **arguments)
{
    static struct daemon daemon;
    const struct settings *settings = &daemon.settings;
    char reason[REASON_MAX];
    int status = parse_arguments(count, arguments, &daemon);

    if (status >= 0)
        return status;
    if (settings_read(daemon.config_path, &daemon.settings, reason) ||
        identity_read_key(settings->key_file, setup.key, reason)) {
        log_error("%s", reason);
        return EXIT_MISUSE;
    }
    prepare_process();
    int error = host_init(settings->port);

    if (error) {
        log_error("cannot set up epoll and io_uring: %s", strerror(-error));
        return EXIT_FAILURE;
    }
    host_exposure_init(loop_platform(), settings->peer_cache_port);
    host_remote_init(loop_platform());
    daemon.self.head = settings->head;
    daemon.cluster = identity_of_cluster(setup.key);
    if (identity_next_life(settings->state_directory, &daemon.self.life, reason))
        halt("%s", reason);
    host_set_disk_patterns(settings->disk_patterns, settings->disk_pattern_count);
    fiber_start(NULL, stop_on_signal, &daemon);
    fiber_start(NULL, start, &daemon);
    host_run(&daemon.done);
    return EXIT_SUCCESS;
}
