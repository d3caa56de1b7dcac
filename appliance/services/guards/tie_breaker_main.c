/* lernas-tie-breaker: casts the deciding vote in a cluster of two heads. lernas-manager runs it.
 *
 * It is a program of its own because it waits on a shared disk, which the manager must never do while both
 * heads are up.
 */
#include <errno.h>
#include <getopt.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>

#include "base/log.h"
#include "membership/quorum_device.h"

static const char USAGE[] =
    "usage: lernas-tie-breaker --head ID --label HEX [--interface NAME] [--state FILE] PATTERN...\n"
    "       lernas-tie-breaker --write --label HEX DISK\n"
    "Casts the deciding vote of two heads, on the labelled disk among those that the patterns match.\n"
    "  --interface NAME  the clients' network; a head that has no link there lets the other go first\n"
    "  --state FILE      is written after each turn: ready, or voting\n"
    "  --write           labels DISK, which must belong to a volume, and exits\n";

struct options {
    struct head_id head;
    struct quorum_label label;
    const char *interface;
    const char *state;
    bool write;
};

static bool has_link(void *context)
{
    const char *interface = ((const struct options *)context)->interface;
    struct ifaddrs *all;
    bool running = false;

    if (!interface || getifaddrs(&all))
        return true;
    for (const struct ifaddrs *each = all; each; each = each->ifa_next)
        running |= strcmp(each->ifa_name, interface) == 0 && (each->ifa_flags & IFF_RUNNING);
    freeifaddrs(all);
    return running;
}

static void write_state(void *context, bool voting)
{
    const char *path = ((const struct options *)context)->state;
    FILE *file = path ? fopen(path, "we") : NULL;

    if (file) {
        (void)fputs(voting ? "voting" : "ready", file);
        (void)fclose(file);
    }
}

static int stop_signals(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    return signalfd(-1, &signals, SFD_CLOEXEC);
}

static int vote(struct options *options, char **patterns, size_t pattern_count)
{
    struct quorum_device_setup setup = {
        .self = options->head, .reachable = has_link, .cycled = write_state, .context = options};

    if (quorum_disk_find((const char *const *)patterns, pattern_count, options->label, setup.self,
                         &setup.disk)) {
        log_error(
            "tie-breaker: this head sees no disk with the label %llx; check its paths to the shared disks",
            (unsigned long long)options->label.value);
        return 1;
    }
    log_info("tie-breaker: using %s", quorum_disk_path(setup.disk));
    setup.stop_descriptor = stop_signals();

    int error = quorum_device_run(&setup);

    if (error == -ECONNREFUSED || error == -EAGAIN)
        log_error("tie-breaker: corosync does not answer");
    else if (error)
        log_error("tie-breaker: %s: %s", quorum_disk_path(setup.disk), strerror(-error));
    quorum_disk_close(setup.disk);
    return error != 0;
}

static int write_label(const char *path, struct quorum_label label)
{
    int error = quorum_disk_label(path, label);

    if (error)
        log_error("tie-breaker: cannot label %s: %s", path, strerror(-error));
    return error != 0;
}

/* 0 unless all of `text` is a number up to `limit`. */
static uint64_t number(const char *text, int base, uint64_t limit)
{
    char *end;
    uint64_t value = strtoull(text, &end, base);

    return *end || value > limit ? 0 : value;
}

static int misuse(void)
{
    (void)fputs(USAGE, stderr);
    return 2;
}

int main(int argc, char **argv)
{
    static const struct option names[] = {
        {"head", required_argument, NULL, 'n'},
        {"label", required_argument, NULL, 'l'},
        {"interface", required_argument, NULL, 'i'},
        {"write", no_argument, NULL, 'w'},
        {"state", required_argument, NULL, 's'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct options options = {0};

    for (int option; (option = getopt_long(argc, argv, "", names, NULL)) != -1;) {
        if (option == 'n')
            options.head.number = (uint32_t)number(optarg, 10, HEAD_MAX);
        else if (option == 'l')
            options.label.value = number(optarg, 16, UINT64_MAX);
        else if (option == 'i')
            options.interface = optarg;
        else if (option == 's')
            options.state = optarg;
        else if (option == 'w')
            options.write = true;
        else if (option == 'h')
            return fputs(USAGE, stdout) == EOF ? EXIT_FAILURE : EXIT_SUCCESS;
        else
            return misuse();
    }
    if (!options.label.value || optind == argc)
        return misuse();
    if (options.write)
        return optind + 1 == argc ? write_label(argv[optind], options.label) : misuse();
    return options.head.number ? vote(&options, argv + optind, (size_t)(argc - optind)) : misuse();
}
