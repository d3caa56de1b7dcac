/* What this head knows, as JSON. */
#pragma once

#include "daemon/daemon.h"

/* Free the result. */
char *status_render(const struct daemon *daemon);
