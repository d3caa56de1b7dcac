#include "appliance/lab/machine.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/lab/cgroup.h"
#include "appliance/lab/init.h"
#include "appliance/lab/tool.h"
#include "appliance/lab/wiring.h"
#include "base/memory.h"

enum {
    NAMESPACES = CLONE_NEWNET | CLONE_NEWNS | CLONE_NEWUTS | CLONE_NEWIPC | CLONE_NEWPID,
    EXIT_NOT_EXECUTABLE = 126,
    EXIT_NOT_FOUND = 127,
    EXIT_SIGNALLED = 128,
};

bool machine_running(struct lab *lab, const struct lab_head *head)
{
    return cgroup_init(lab, head->name);
}

static _Noreturn void boot(struct lab *lab, const struct lab_head *head, const int go[2], int report)
{
    char byte;

    close(go[1]);
    if (read(go[0], &byte, 1) != 1)
        _exit(EXIT_FAILURE);
    umask(022);
    prctl(PR_SET_NAME, CGROUP_INIT_NAME);
    init_run(lab, head, report);
}

bool machine_power_on(struct lab *lab, const struct lab_head *head)
{
    int go[2];
    int report[2];

    if (!cgroup_destroy(lab, head->name))
        return false;
    if (pipe2(go, O_CLOEXEC) || pipe2(report, O_CLOEXEC))
        return lab_refuse(lab, "no pipe can be made: %s", strerror(errno));

    pid_t init = (pid_t)syscall(SYS_clone, (unsigned long)(NAMESPACES | SIGCHLD), NULL, NULL, NULL, 0);

    if (init == 0)
        boot(lab, head, go, report[1]);

    bool ok = init > 0 || lab_refuse(lab, "namespaces cannot be made here: %s", strerror(errno));

    ok = ok && cgroup_enter(lab, head->name, init) && wiring_add_head(lab, head, init) &&
         write(go[1], "", 1) == 1;
    close(go[0]);
    close(go[1]);
    close(report[1]);

    char *complaint = file_read_descriptor(report[0], NULL);

    if (ok && complaint && *complaint)
        ok = lab_refuse(lab, "%s", complaint);
    free(complaint);
    close(report[0]);
    return ok;
}

bool machine_power_off(struct lab *lab, const struct lab_head *head)
{
    /* The frozen head cannot see its carrier go, and act on that, in its last moment. */
    if (cgroup_populated(lab, head->name) && cgroup_freeze(lab, head->name, true))
        wiring_plug(lab, head, false);
    return cgroup_destroy(lab, head->name);
}

bool machine_wipe(struct lab *lab, const struct lab_head *head)
{
    if (machine_running(lab, head))
        return lab_refuse(lab, "%s is on; \"lernas lab kill %s\" powers it off", head->name, head->name);

    char *path = text_format("%s/%s", lab->directory, head->name);
    int error = directory_remove(path);
    bool ok = !error || lab_refuse(lab, "%s cannot be removed: %s", path, strerror(-error));

    free(path);
    return ok;
}

void machine_shut_down(struct lab *lab, const struct lab_head *head)
{
    pid_t init = cgroup_init(lab, head->name);

    if (init)
        kill(init, SIGTERM);
}

static bool enter_head(struct lab *lab, const char *name)
{
    struct lab_head head;

    if (!lab_find_head(lab, name, &head))
        return false;

    pid_t init = cgroup_init(lab, name);

    if (!init)
        return lab_refuse(lab, "%s is off; \"lernas lab start %s\" powers it on", name, name);
    if (cgroup_frozen(lab, name))
        return lab_refuse(lab, "%s is frozen; \"lernas lab thaw %s\" lets it go on", name, name);

    char *here = getcwd(NULL, 0);
    int process = pidfd_open(init, 0);
    bool ok =
        cgroup_enter(lab, name, 0) && (setns(process, NAMESPACES) == 0 ||
                                       lab_refuse(lab, "%s cannot be entered: %s", name, strerror(errno)));

    if (ok && here && chdir(here))
        fprintf(stderr, "lernas lab: %s has no %s, so this runs in /\n", name, here);
    close(process);
    free(here);
    return ok;
}

static _Noreturn void become(char **command)
{
    execvp(command[0], command);

    int error = errno;

    fprintf(stderr, "lernas lab: %s: %s\n", command[0], strerror(error));
    _exit(error == ENOENT ? EXIT_NOT_FOUND : EXIT_NOT_EXECUTABLE);
}

static volatile pid_t guest;

static void pass_signal(int number)
{
    kill(guest, number);
}

/* Only a child can be in the head's process namespace. */
static int run_as_child(char **command)
{
    int status = 0;

    guest = fork();
    if (guest == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        become(command);
    }
    if (guest < 0)
        return EXIT_FAILURE;
    signal(SIGTERM, pass_signal);
    signal(SIGHUP, pass_signal);
    /* The terminal sends it to the child as well, but kill(1) does not. */
    signal(SIGINT, pass_signal);
    waitpid(guest, &status, 0);
    return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_SIGNALLED + WTERMSIG(status);
}

int machine_exec(struct lab *lab, const char *where, char **command)
{
    const char *usual = getenv("PATH");
    char *programs = installed_path("bin");
    char *path = text_format("%s:%s", programs, usual ? usual : "");

    setenv("PATH", path, true);
    free(path);
    free(programs);
    if (strcmp(where, "client") != 0)
        return enter_head(lab, where) ? run_as_child(command) : -1;
    if (wiring_enter_client(lab) && cgroup_enter(lab, where, 0))
        become(command);
    return -1;
}

json_t *machine_lernas(struct lab *lab, const struct lab_head *head, const char *const *words,
                       const char *input)
{
    const char *const start[] = {"/proc/self/exe", "exec", head->name, "--", "lernas", "--json"};
    const char **command = NULL;
    size_t count = 0;
    char *output = NULL;

    for (size_t i = 0; i < sizeof start / sizeof *start; i++)
        APPEND(command, count) = start[i];
    for (const char *const *word = words; *word; word++)
        APPEND(command, count) = *word;
    APPEND(command, count) = NULL;

    json_t *result = tool_run(command, input, &output, &lab->refusal) ? json_loads(output, 0, NULL) : NULL;
    const char *complaint = strstr(lab->refusal.reason, "lernas");

    if (!result)
        refusal_fill(&lab->refusal, NULL, "on %s, %s", head->name, complaint ? complaint : "lernas failed");
    free(output);
    free(command);
    return result;
}
