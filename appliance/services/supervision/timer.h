/* The manager's clock, and timers that are polled. Neither needs the manager's lock. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/macros.h"

/* In nanoseconds. */
uint64_t monotonic_now(void);
/* Whether the time `*due` has come. If so, it is moved to `period` from now. */
bool timer_due(uint64_t *due, uint64_t period);
