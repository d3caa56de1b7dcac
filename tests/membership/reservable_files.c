/* Preloaded on a lab's heads, whose disks are files: accepts each reservation call, and notes it in the
 * head's log directory. What a real disk makes of those calls is in test_devices.py. */
#include <fcntl.h>
#include <linux/ioctl.h>
#include <linux/pr.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

static int note(int descriptor, const char *verb, unsigned long long key)
{
    char link[32], disk[4096] = "";

    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, disk, sizeof disk - 1) < 0)
        return -1;
    int log = open("/var/log/reservation-calls", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);

    dprintf(log, "%s %llu\t%s\n", verb, key & 0xff, disk);
    return close(log);
}

int ioctl(int descriptor, unsigned long request, void *argument)
{
    switch (request) {
    case IOC_PR_REGISTER:
        return note(descriptor, "register", ((struct pr_registration *)argument)->new_key);
    case IOC_PR_RESERVE:
        return note(descriptor, "reserve", ((struct pr_reservation *)argument)->key);
    case IOC_PR_PREEMPT_ABORT:
        return note(descriptor, "evict", ((struct pr_preempt *)argument)->new_key);
    case IOC_PR_CLEAR:
        return note(descriptor, "clear", ((struct pr_clear *)argument)->key);
    default:
        return (int)syscall(SYS_ioctl, descriptor, request, argument);
    }
}
