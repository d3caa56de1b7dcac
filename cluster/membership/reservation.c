#include "membership/reservation.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/pr.h>
#include <sys/ioctl.h>
#include <unistd.h>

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

int reservation_register(const char *path, struct head_id self)
{
    return command(path, IOC_PR_REGISTER,
                   &(struct pr_registration){.new_key = key_of(self), .flags = PR_FL_IGNORE_KEY});
}

static int reserve(const char *path, struct head_id self)
{
    return command(path, IOC_PR_RESERVE,
                   &(struct pr_reservation){.key = key_of(self), .type = PR_WRITE_EXCLUSIVE_ALL_REGS});
}

int reservation_evict(const char *path, struct head_id self, struct head_id victim)
{
    struct pr_preempt preempt = {key_of(self), key_of(victim), PR_WRITE_EXCLUSIVE_ALL_REGS, 0};
    int error = reserve(path, self);

    if (error)
        return error;
    error = command(path, IOC_PR_PREEMPT_ABORT, &preempt);

    /* A conflict means that one of the two keys is not registered. If ours is, the victim is out already. */
    return error == -EACCES ? reserve(path, self) : error;
}

int reservation_clear(const char *path, struct head_id self)
{
    int error = reservation_register(path, self);

    return error ? error : command(path, IOC_PR_CLEAR, &(struct pr_clear){.key = key_of(self)});
}
