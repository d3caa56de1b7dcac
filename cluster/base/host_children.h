/* Other programs, on a pipe. What they say on standard error goes to the log. */
#pragma once

#include "base/host.h"

void host_children_init(struct platform *platform);
