#include "membership/reservation.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/pr.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "membership/multipath.h"

/* The calls return SCSI's own status when the disk says no, in their lowest byte. */
enum { STATUS_RESERVATION_CONFLICT = 0x18 };

/* "lernas", and the head. */
static uint64_t key_of(struct head_id head)
{
    return UINT64_C(0x6c65726e61730000) | head.number;
}

static int command(const char *path, unsigned long request, const void *argument)
{
    int descriptor = open(path, O_RDWR | O_CLOEXEC);

    if (descriptor < 0)
        return -errno;

    int status = ioctl(descriptor, request, argument);
    int error = errno;

    close(descriptor);
    if (status < 0)
        return error == ENOTTY ? -EOPNOTSUPP : -error;
    if ((status & 0xff) == STATUS_RESERVATION_CONFLICT)
        return -EACCES;
    return status ? -EIO : 0;
}

/* The kernel would register only with the paths that are up, and with none unless all are. mpathpersist
 * passes over those that are down, and has multipathd register each when it returns, unless the key has been
 * evicted. */
static int register_paths(const char *path, struct head_id self)
{
    char key[sizeof "--param-sark=0x0123456789abcdef"];
    char *command[] = {"mpathpersist", "--out", "--register-ignore", key, (char *)path, NULL};
    pid_t child;
    int status;

    snprintf(key, sizeof key, "--param-sark=0x%" PRIx64, key_of(self));
    int error = posix_spawnp(&child, *command, NULL, NULL, command, environ);

    if (error)
        return -error;
    return waitpid(child, &status, 0) == child && status == 0 ? 0 : -ENOLINK;
}

int reservation_register(const char *path, struct head_id self)
{
    glob_t paths;

    if (multipath_find_paths(path, &paths)) {
        globfree(&paths);
        return register_paths(path, self);
    }
    return command(path, IOC_PR_REGISTER,
                   &(struct pr_registration){.new_key = key_of(self), .flags = PR_FL_IGNORE_KEY});
}

static int reserve(const char *path, struct head_id self)
{
    return command(path, IOC_PR_RESERVE,
                   &(struct pr_reservation){.key = key_of(self), .type = PR_WRITE_EXCLUSIVE_ALL_REGS});
}

static int evict(const char *path, struct head_id self, struct head_id victim)
{
    struct pr_preempt preempt = {key_of(self), key_of(victim), PR_WRITE_EXCLUSIVE_ALL_REGS, 0};
    int error = reserve(path, self);

    if (error)
        return error;
    error = command(path, IOC_PR_PREEMPT_ABORT, &preempt);

    /* A conflict means that one of the two keys is not registered. If ours is, the victim is out already. */
    return error == -EACCES ? reserve(path, self) : error;
}

static int clear(const char *path, struct head_id self, struct head_id unused)
{
    int error = reservation_register(path, self);

    (void)unused;
    return error ? error : command(path, IOC_PR_CLEAR, &(struct pr_clear){.key = key_of(self)});
}

/* The kernel would try only a map's first path, even one that is down. */
static int by_any_path(int (*order)(const char *path, struct head_id self, struct head_id victim),
                       const char *disk, struct head_id self, struct head_id victim)
{
    glob_t paths;
    int error = -EIO;

    if (!multipath_find_paths(disk, &paths))
        return order(disk, self, victim);
    for (size_t i = 0; error && i < paths.gl_pathc; i++) {
        int result = order(paths.gl_pathv[i], self, victim);

        if (!result || error != -EACCES)
            error = result;
    }
    globfree(&paths);
    return error;
}

int reservation_evict(const char *path, struct head_id self, struct head_id victim)
{
    return by_any_path(evict, path, self, victim);
}

int reservation_clear(const char *path, struct head_id self)
{
    return by_any_path(clear, path, self, (struct head_id){0});
}
