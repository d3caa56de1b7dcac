/* Ordinary users' programs. They get a few calls, as the user whom the kernel names, and share no memory. */
#pragma once

#include "daemon/daemon.h"

int guests_listen(struct daemon *daemon);
