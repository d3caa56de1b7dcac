/* Links over TCP. Each frame follows its length, in four bytes of network order. */
#pragma once

#include "base/host.h"

void host_network_init(struct platform *platform, uint16_t port);

/* Sends what fibers have queued since the last call, with one system call for each link. False if a link
 * broke, which has woken a fiber. */
bool host_network_flush(void);
