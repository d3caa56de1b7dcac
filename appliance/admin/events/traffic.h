/* The cluster's throughput and latency over the last five minutes, sampled from every head's counters. */
#pragma once

#include <stdbool.h>

/* In each iteration of the event loop. */
void traffic_poll(void);
/* Whether clients have moved less than 5 MiB a second throughout the last minute. */
bool traffic_is_idle(void);
