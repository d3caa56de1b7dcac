#include "appliance/services/network/listener.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

int listener_open(uint16_t port, int backlog)
{
    struct sockaddr_in any = {.sin_family = AF_INET, .sin_port = htons(port)};
    int listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    return bind(listener, (struct sockaddr *)&any, sizeof any) == 0 && listen(listener, backlog) == 0
               ? listener
               : -1;
}

int listener_accept(int listener)
{
    int connection;

    while ((connection = accept4(listener, NULL, NULL, SOCK_CLOEXEC)) < 0)
        sleep(1);
    return connection;
}
