#include "membership/watchdog.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/watchdog.h>
#include <sys/ioctl.h>
#include <unistd.h>

int watchdog_arm(const char *path, int timeout_seconds)
{
    struct watchdog_info info;
    int descriptor = open(path, O_WRONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);

    if (descriptor < 0)
        return -errno;
    if (ioctl(descriptor, WDIOC_GETSUPPORT, &info)) {
        close(descriptor);
        return -ENOTTY;
    }
    if (ioctl(descriptor, WDIOC_SETTIMEOUT, &timeout_seconds)) {
        int error = -errno;

        watchdog_disarm(descriptor);
        return error;
    }
    return descriptor;
}

int watchdog_feed(int descriptor)
{
    return ioctl(descriptor, WDIOC_KEEPALIVE, 0) ? -errno : 0;
}

/* A driver stops at close only if the last thing written was its "magic character". */
void watchdog_disarm(int descriptor)
{
    if (write(descriptor, "V", 1) != 1)
        (void)ioctl(descriptor, WDIOC_SETOPTIONS, &(int){WDIOS_DISABLECARD});
    close(descriptor);
}
