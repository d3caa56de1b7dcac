/* Unix stream sockets, by path. Each call returns a descriptor or a negative errno value. */
#pragma once

#include <sys/types.h>

/* Takes the place of any socket left at `path`. `flags` is 0 or SOCK_NONBLOCK. */
int local_socket_listen(const char *path, mode_t mode, int flags);
int local_socket_connect(const char *path, int flags);
