#include "appliance/lab/cgroup.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"

enum { POLL_MICROSECONDS = 2000, DEATH_POLLS = 30000, FREEZE_POLLS = 250 };

static const char *hierarchy(void)
{
    static char found[PATH_MAX / 2];
    FILE *mounts = *found ? NULL : setmntent("/proc/self/mounts", "re");

    for (const struct mntent *mount; mounts && !*found && (mount = getmntent(mounts));)
        if (strcmp(mount->mnt_type, "cgroup2") == 0)
            snprintf(found, sizeof found, "%s", mount->mnt_dir);
    if (mounts)
        endmntent(mounts);
    return *found ? found : NULL;
}

static const char *path_of(const struct lab *lab, const char *member, const char *file, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "%s/%s-%s/%s", hierarchy() ? hierarchy() : "/sys/fs/cgroup", lab->name, member,
             file);
    return path;
}

static bool write_control(struct lab *lab, const char *member, const char *file, long value)
{
    char path[PATH_MAX];
    int control = open(path_of(lab, member, file, path), O_WRONLY | O_CLOEXEC);
    bool ok = (control >= 0 && dprintf(control, "%ld\n", value) > 0) ||
              lab_refuse(lab, "%s: %s", path, strerror(errno));

    close(control);
    return ok;
}

static bool control_says(const struct lab *lab, const char *member, const char *file, const char *words)
{
    char path[PATH_MAX];
    char *text = file_read(path_of(lab, member, file, path), NULL);
    bool says = text && strstr(text, words);

    free(text);
    return says;
}

bool cgroup_enter(struct lab *lab, const char *member, pid_t process)
{
    char path[PATH_MAX];

    if (!hierarchy())
        return lab_refuse(
            lab, "a lab needs control groups v2; mount them with \"mount -t cgroup2 none DIRECTORY\"");
    if (mkdir(path_of(lab, member, "", path), 0755) && errno != EEXIST)
        return lab_refuse(lab, "%s cannot be made: %s", path, strerror(errno));
    return write_control(lab, member, "cgroup.procs", process);
}

bool cgroup_populated(struct lab *lab, const char *member)
{
    return control_says(lab, member, "cgroup.events", "populated 1");
}

bool cgroup_frozen(struct lab *lab, const char *member)
{
    return control_says(lab, member, "cgroup.freeze", "1");
}

/* A process that waits for a frozen FUSE daemon never counts as frozen itself, so the wait is short. */
bool cgroup_freeze(struct lab *lab, const char *member, bool frozen)
{
    if (!write_control(lab, member, "cgroup.freeze", frozen))
        return false;
    for (int i = 0; frozen && i < FREEZE_POLLS && !control_says(lab, member, "cgroup.events", "frozen 1");
         i++)
        usleep(POLL_MICROSECONDS);
    return true;
}

static bool is_named_init(const char *process)
{
    char *path = text_format("/proc/%s/comm", process);
    char *name = file_read(path, NULL);
    bool is_init = name && strcmp(name, CGROUP_INIT_NAME "\n") == 0;

    free(name);
    free(path);
    return is_init;
}

pid_t cgroup_init(struct lab *lab, const char *member)
{
    char path[PATH_MAX];
    char *processes = file_read(path_of(lab, member, "cgroup.procs", path), NULL);
    uint64_t init = 0;

    for (char *rest = processes; rest && *rest && !init;) {
        const char *process = strsep(&rest, "\n");

        if (is_named_init(process))
            number_parse(process, INT_MAX, &init);
    }
    free(processes);
    return (pid_t)init;
}

bool cgroup_destroy(struct lab *lab, const char *member)
{
    char path[PATH_MAX];

    path_of(lab, member, "", path);
    for (int i = 0; i < DEATH_POLLS; i++) {
        if (cgroup_populated(lab, member))
            write_control(lab, member, "cgroup.kill", 1);
        else if (rmdir(path) == 0 || errno == ENOENT || !hierarchy())
            return true;
        usleep(POLL_MICROSECONDS);
    }
    return lab_refuse(lab, "the processes of %s do not end; see %scgroup.procs", member, path);
}
