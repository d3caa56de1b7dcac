/* The ransomware guard. A burst (habits.h) is seen only once it has done some harm. So the guard keeps a few
 * *calm* snapshots of a share that changes; at a burst it locks the last snapshot from before, takes and
 * locks another, and enters the burst in the configuration. There it is a warning on every head, until it is
 * dealt with. */
#pragma once

#include <stdbool.h>

bool guard_init(void);
