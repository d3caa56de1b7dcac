/* lernas-manager: keeps a head's configuration, runs its services, and takes administrators' requests. */
#include <getopt.h>
#include <signal.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "appliance/admin/access/access.h"
#include "appliance/admin/activity/inquiry.h"
#include "appliance/admin/activity/sampler.h"
#include "appliance/admin/audit/forwarder.h"
#include "appliance/admin/audit/guard.h"
#include "appliance/admin/cluster/join.h"
#include "appliance/admin/cluster/shutdown.h"
#include "appliance/admin/data_services/scheduler.h"
#include "appliance/admin/events/admission_events.h"
#include "appliance/admin/events/alerts.h"
#include "appliance/admin/events/logs.h"
#include "appliance/admin/events/recorder.h"
#include "appliance/admin/events/traffic.h"
#include "appliance/admin/gates/gates.h"
#include "appliance/admin/machine/rescan.h"
#include "appliance/admin/machine/rollout.h"
#include "appliance/admin/server.h"
#include "appliance/admin/sites/peer_server.h"
#include "appliance/admin/sites/replicator.h"
#include "appliance/admin/status/monitor.h"
#include "appliance/admin/users/domain.h"
#include "appliance/admin/volumes/conversions.h"
#include "appliance/config/paths.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/services.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/machine.h"
#include "appliance/services/supervision/timer.h"
#include "appliance/services/web/web.h"
#include "base/log.h"
#include "base/memory.h"

static const char USAGE[] =
    "Usage: lernas-manager [--state-directory DIRECTORY] [--log-directory DIRECTORY] [--debug]\n\n"
    "Runs this machine as a head of a lernas cluster. It rewrites the configuration of corosync, Samba and "
    "CTDB,\n"
    "and adds users and routing rules. To try lernas without that, use \"lernas lab up\".\n\n"
    "  --state-directory DIRECTORY   " DEFAULT_STATE_DIRECTORY " if not given\n"
    "  --log-directory DIRECTORY     a file there for each service, in place of standard error\n"
    "  --debug                       log more\n";

/* Every head's next view waits for this process, so it must not queue behind the file servers. */
enum { PRIORITY = -10 };

/* As WatchdogSec in etc/lernas-manager.service. */
enum { WATCHDOG_SECONDS = 10 };

struct options {
    const char *state_directory;
    const char *log_directory;
};

static struct options read_options(int count, char **words)
{
    static const struct option known[] = {
        {"state-directory", required_argument, NULL, 's'},
        {"log-directory", required_argument, NULL, 'l'},
        {"debug", no_argument, NULL, 'd'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct options options = {DEFAULT_STATE_DIRECTORY, NULL};
    int option;

    while ((option = getopt_long(count, words, "h", known, NULL)) != -1 || optind < count) {
        if (option == 's') {
            options.state_directory = optarg;
        } else if (option == 'l') {
            options.log_directory = optarg;
        } else if (option == 'd') {
            log_set_level(LOG_LEVEL_DEBUG);
        } else {
            fputs(USAGE, option == 'h' ? stdout : stderr);
            exit(option == 'h' ? 0 : 2);
        }
    }
    return options;
}

static int take_signals(void)
{
    sigset_t taken;

    signal(SIGPIPE, SIG_IGN);
    sigemptyset(&taken);
    sigaddset(&taken, SIGTERM);
    sigaddset(&taken, SIGINT);
    sigaddset(&taken, SIGCHLD);
    sigprocmask(SIG_BLOCK, &taken, NULL);
    return signalfd(-1, &taken, SFD_CLOEXEC | SFD_NONBLOCK);
}

/* sd_notify(3), to systemd or to the lab's init, either of which restarts a manager that falls silent. */
static int open_watchdog(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const char *path = getenv("NOTIFY_SOCKET");
    int watchdog = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    snprintf(address.sun_path, sizeof address.sun_path, "%s", path ? path : "");
    if (path && connect(watchdog, (struct sockaddr *)&address, sizeof address))
        log_warning("NOTIFY_SOCKET %s: %m", path);
    /* The services would take it for their own. */
    unsetenv("NOTIFY_SOCKET");
    return watchdog;
}

static void feed_watchdog(int watchdog)
{
    dprintf(watchdog, "READY=1\nWATCHDOG=1\nWATCHDOG_USEC=%ld000000",
            WATCHDOG_SECONDS + quorum_extra_seconds());
}

static enum pace pace(void)
{
    if (quorum_extra_seconds() > 0)
        return PACE_SLOW_MACHINE;
    return reports_all_idle() ? PACE_IDLE : PACE_USUAL;
}

int main(int count, char **words)
{
    struct options options = read_options(count, words);
    int signals = take_signals();
    int watchdog = open_watchdog();
    struct signalfd_siginfo caught;
    struct refusal refusal;
    uint64_t alive_at = 0;

    umask(022);
    json_set_alloc_funcs(memory_new, free); /* or it would leave out what it has no memory for */
    if (sodium_init() < 0)
        return 1;
    event_loop_init();
    manager_lock();
    event_loop_watch(signals);
    if (!services_init(options.state_directory, options.log_directory, &refusal) || !admin_listen(&refusal)) {
        log_error("%s", refusal.reason);
        return 1;
    }
    if (!sampler_init()) {
        log_error("the counters of activity cannot be made in " RUN_DIRECTORY ": %m");
        return 1;
    }
    inquiry_init();
    if (!join_listen())
        log_error("no head can join through this one: %m");
    if (!peer_server_listen())
        log_error("no peer can reach this head: %m");
    setpriority(PRIO_PROCESS, 0, PRIORITY);
    logs_init();
    shutdown_init();
    if (!alerts_init() || !rollout_init() || !scheduler_init() || !gates_init() || !domain_upkeep_init() ||
        !forwarder_init() || !guard_init() || !conversions_init() ||
        !recorder_init(RUN_DIRECTORY "/history")) {
        log_error("the manager's threads cannot start: %m");
        return 1;
    }
    while (services_reconcile()) {
        access_reconcile();
        logs_catch_up();
        monitor_poll();
        admission_events_poll();
        sampler_poll();
        traffic_poll();
        recorder_poll();
        replicator_poll();
        shutdown_reconcile();
        machine_start_jobs();
        rescan_reconcile();
        web_reconcile(admin_quiet_time());
        if (timer_due(&alive_at, SECOND))
            feed_watchdog(watchdog);
        event_loop_sleep(pace());
        while (read(signals, &caught, sizeof caught) > 0)
            if (caught.ssi_signo != SIGCHLD)
                services_shut_down();
    }
    log_info("stopped");
    return shutdown_exit_status();
}
