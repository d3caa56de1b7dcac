/* A real head's `expose`. A thread accepts connections. With RDMA the adapter then answers the reads; over
 * TCP that thread does. It sleeps while nobody asks. */
#pragma once

#include "base/platform.h"

/* Before the process has threads. Exposures listen on `port`. */
void host_exposure_init(struct platform *platform, uint16_t port);
