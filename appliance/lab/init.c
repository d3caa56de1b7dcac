#include "appliance/lab/init.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "appliance/admin/cluster/shutdown.h"
#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/lab/adapter.h"
#include "appliance/lab/tool.h"
#include "base/log.h"
#include "base/macros.h"

#define SCRATCH "/run/lernas-lab"
#define WATCHDOG_SOCKET SCRATCH "/notify"

/* As WatchdogSec in etc/lernas-manager.service. */
enum { WATCHDOG_SECONDS = 10 };

/* What the services write outside /run, and where it is kept in the head's directory. */
static const struct {
    const char *place;
    const char *kept;
} own_directories[] = {
    {"/var/log", "log"},       {"/var/lib/samba", "samba"},       {"/var/cache/samba", "samba-cache"},
    {"/var/lib/ctdb", "ctdb"}, {"/var/lib/corosync", "corosync"},
};

static bool mount_at(struct lab *lab, const char *source, const char *place, const char *type,
                     unsigned long flags, const char *options)
{
    return mount(source, place, type, flags, options) == 0 ||
           lab_refuse(lab, "%s cannot be mounted in the head: %s; has \"make\" been run?", place,
                      strerror(errno));
}

static bool mount_own_directories(struct lab *lab, const struct lab_head *head)
{
    char path[PATH_MAX];

    for (size_t i = 0; i < COUNT_OF(own_directories); i++) {
        snprintf(path, sizeof path, "%s/%s/%s", lab->directory, head->name, own_directories[i].kept);
        directory_make(path, 0755);
        if (!mount_at(lab, path, own_directories[i].place, NULL, MS_BIND, NULL))
            return false;
    }
    return true;
}

/* Samba loads modules only from its own directory, so ours is laid over that. */
static bool mount_samba_module(struct lab *lab)
{
    char *ours = installed_path("lib/vfs");
    int module = open(ours, O_PATH | O_DIRECTORY | O_CLOEXEC);
    glob_t theirs;
    bool ok = true;

    if (module >= 0 && glob("/usr/lib/*/samba/vfs", 0, NULL, &theirs) == 0) {
        char *options = text_format("lowerdir=/proc/self/fd/%d:%s", module, theirs.gl_pathv[0]);

        ok = mount_at(lab, "vfs", theirs.gl_pathv[0], "overlay", MS_RDONLY, options);
        free(options);
        globfree(&theirs);
    }
    close(module);
    free(ours);
    return ok;
}

static bool mount_all(struct lab *lab, const struct lab_head *head)
{
    if (!mount_at(lab, NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) ||
        !mount_at(lab, "proc", "/proc", "proc", 0, NULL) ||
        !mount_at(lab, "sysfs", "/sys", "sysfs", 0, NULL) ||
        !mount_at(lab, "run", "/run", "tmpfs", 0, "mode=755") ||
        !mount_at(lab, "shm", "/dev/shm", "tmpfs", 0, "mode=1777"))
        return false;
    directory_make("/run/lock", 0755);
    directory_make(SCRATCH "/etc", 0755);
    directory_make(SCRATCH "/work", 0755);
    return mount_at(lab, "etc", "/etc", "overlay", 0,
                    "lowerdir=/etc,upperdir=" SCRATCH "/etc,workdir=" SCRATCH "/work") &&
           mount_own_directories(lab, head) && mount_samba_module(lab);
}

static bool set_up(struct lab *lab, const struct lab_head *head)
{
    if (!mount_all(lab, head) || (row_flag(lab->plan, "adapters") && !adapter_start(lab, head)))
        return false;

    char *hosts = text_format("127.0.0.1 localhost\n%s %s\n", head->address, head->name);
    bool named = file_update("/etc/hosts", hosts, 0644) >= 0 &&
                 file_update("/etc/resolv.conf", "", 0644) >= 0 &&
                 sethostname(head->name, strlen(head->name)) == 0;

    free(hosts);
    if (!named || chdir("/"))
        return lab_refuse(lab, "%s cannot be given its name: %s", head->name, strerror(errno));
    return tool_ip(NULL, &lab->refusal,
                   "link set lo up\nlink set eth0 up\naddress add %s" LAB_PREFIX " dev eth0\n",
                   head->address);
}

static int open_watchdog(void)
{
    struct sockaddr_un address = {AF_UNIX, WATCHDOG_SOCKET};
    int watchdog = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (bind(watchdog, (struct sockaddr *)&address, sizeof address))
        log_error(WATCHDOG_SOCKET ": %m");
    return watchdog;
}

static pid_t start_manager(const char *program, const char *state)
{
    const char *const environment[] = {"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "NOTIFY_SOCKET=" WATCHDOG_SOCKET,
                                       NULL};
    pid_t manager = fork();

    if (manager == 0) {
        execle(program, program, "--state-directory", state, "--log-directory", "/var/log", NULL,
               environment);
        log_error("%s: %m", program);
        _exit(EXIT_FAILURE);
    }
    return manager;
}

/* Returns when the manager has ended: true if it was asked to. Silence is counted in waits, not by the clock,
 * which runs on while the head is frozen. */
static bool supervise(pid_t manager, int signals, int watchdog)
{
    struct pollfd sources[] = {{signals, POLLIN, 0}, {watchdog, POLLIN, 0}};
    struct signalfd_siginfo caught;
    bool asked = false;
    char message[64];
    int status;

    for (int silence = 0;;) {
        if (poll(sources, COUNT_OF(sources), 1000) == 0 && ++silence == WATCHDOG_SECONDS) {
            log_error("lernas-manager has fallen silent, and is restarted");
            kill(manager, SIGKILL);
        }
        if (recv(watchdog, message, sizeof message, 0) > 0)
            silence = 0;
        if (read(signals, &caught, sizeof caught) > 0 && caught.ssi_signo == SIGTERM) {
            asked = true;
            kill(manager, SIGTERM);
        }
        for (pid_t ended; (ended = waitpid(-1, &status, WNOHANG)) > 0;)
            if (ended == manager)
                return asked || (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_CLUSTER_SHUT_DOWN);
    }
}

static void leave_terminal(void)
{
    int log = open("/var/log/lernas-manager.log", O_WRONLY | O_CREAT | O_APPEND, 0640);
    int nothing = open("/dev/null", O_RDONLY);

    dup2(nothing, STDIN_FILENO);
    dup2(log, STDOUT_FILENO);
    dup2(log, STDERR_FILENO);
    close(nothing);
    close(log);
}

/* Returns the new number of the one that is kept. */
static int close_inherited(int kept)
{
    dup3(kept, STDERR_FILENO + 1, O_CLOEXEC);
    close_range(STDERR_FILENO + 2, ~0U, 0);
    return STDERR_FILENO + 1;
}

void init_run(struct lab *lab, const struct lab_head *head, int report)
{
    char *program = installed_path("bin/lernas-manager");
    char *state = text_format("%s/%s/state", lab->directory, head->name);
    sigset_t taken;

    report = close_inherited(report);
    setsid();
    sigemptyset(&taken);
    sigaddset(&taken, SIGTERM);
    sigaddset(&taken, SIGCHLD);
    sigprocmask(SIG_SETMASK, &taken, NULL);
    if (getpid() != 1 || !set_up(lab, head)) {
        dprintf(report, "%s cannot start: %s", head->name, lab->refusal.reason);
        _exit(EXIT_FAILURE);
    }
    leave_terminal();
    close(report);

    int signals = signalfd(-1, &taken, SFD_CLOEXEC | SFD_NONBLOCK);
    int watchdog = open_watchdog();

    for (pid_t manager;
         (manager = start_manager(program, state)) > 0 && !supervise(manager, signals, watchdog);) {
        /* From process 1, this reaches the head's own processes and no others. */
        kill(-1, SIGKILL);
        sleep(1);
    }
    _exit(EXIT_SUCCESS);
}
