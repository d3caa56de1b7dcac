/* A real head's `reach`. Connections are made and closed in a thread; reads are made from the loop.
 *
 * A one-sided read cannot be called back. So it lands in memory of the connection's own, and is copied out
 * when it has completed. A connection with an overdue read is given up, and that memory is freed only after
 * its endpoint is closed. This keeps REMOTE1.
 */
#pragma once

#include "base/platform.h"

/* After `host_exposure_init`. */
void host_remote_init(struct platform *platform);
