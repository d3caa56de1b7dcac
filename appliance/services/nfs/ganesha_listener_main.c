/* A library that is preloaded into Ganesha, so that it takes NFS over TCP from an inherited socket.
 *
 * lernas-manager makes that socket in the head's own network namespace (nfs.c), and connections belong to the
 * namespace of their listener. So their packets are spared the way to Ganesha's, which would add a fifth to
 * the cost of a small request. Ganesha has no setting for this, and loads no plugin until it has an export.
 */
#include <netinet/in.h>
#include <stdbool.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "appliance/services/supervision/process.h"

/* In network order; 0 for another family. */
static in_port_t port_of(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET)
        return ((const struct sockaddr_in *)(const void *)address)->sin_port;
    if (address->sa_family == AF_INET6)
        return ((const struct sockaddr_in6 *)(const void *)address)->sin6_port;
    return 0;
}

static bool asks_for_inherited_port(int descriptor, const struct sockaddr *address)
{
    struct sockaddr_in6 inherited = {0};
    socklen_t size = sizeof inherited;
    int type = 0;

    return getsockname(INHERITED_DESCRIPTOR, (struct sockaddr *)&inherited, &size) == 0 &&
           port_of(address) == port_of((struct sockaddr *)&inherited) &&
           getsockopt(descriptor, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){sizeof type}) == 0 &&
           type == SOCK_STREAM;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's names are reserved */
int bind(int descriptor, __CONST_SOCKADDR_ARG address, socklen_t size)
{
    if (asks_for_inherited_port(descriptor, address.__sockaddr__))
        return dup2(INHERITED_DESCRIPTOR, descriptor) < 0 ? -1 : 0;
    return (int)syscall(SYS_bind, descriptor, address.__sockaddr__, size);
}
