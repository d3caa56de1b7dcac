/* The metrics of clients' requests, by protocol and by share. */
#pragma once

#include <stdio.h>

/* It asks the other heads, and gives up the lock meanwhile. */
void metrics_write_activity(FILE *out);
