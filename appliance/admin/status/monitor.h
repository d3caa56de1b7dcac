/* Watches the cluster on the administrator's behalf: it turns changes into events, and counters into rates.
 */
#pragma once

#include <stdbool.h>

/* In each turn. */
void monitor_poll(void);

/* Whether clients have moved less than 5 MiB a second throughout the last minute. */
bool monitor_is_idle(void);
