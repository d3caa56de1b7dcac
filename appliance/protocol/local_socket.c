#include "appliance/protocol/local_socket.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

static int open_socket(const char *path, int flags, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address->sun_path)
        return -ENAMETOOLONG;
    memcpy(address->sun_path, path, strlen(path) + 1);

    int descriptor = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0);

    return descriptor < 0 ? -errno : descriptor;
}

static int give_up(int descriptor)
{
    int error = -errno;

    close(descriptor);
    return error;
}

int local_socket_listen(const char *path, mode_t mode, int flags)
{
    struct sockaddr_un address;
    int descriptor = open_socket(path, flags, &address);

    if (descriptor < 0)
        return descriptor;
    unlink(path);
    if (bind(descriptor, (struct sockaddr *)&address, sizeof address) || chmod(path, mode) ||
        listen(descriptor, SOMAXCONN))
        return give_up(descriptor);
    return descriptor;
}

int local_socket_connect(const char *path, int flags)
{
    struct sockaddr_un address;
    int descriptor = open_socket(path, flags, &address);

    if (descriptor >= 0 && connect(descriptor, (struct sockaddr *)&address, sizeof address))
        return give_up(descriptor);
    return descriptor;
}
