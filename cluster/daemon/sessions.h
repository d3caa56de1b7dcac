/* The daemon's end of the protocol in shm/staging.h. */
#pragma once

#include "daemon/daemon.h"

int sessions_listen(struct daemon *daemon);
int listen_beside(const char *path, const char *suffix, int type, mode_t mode, struct watch *listener);
