/* Watches the cluster on the administrator's behalf: it turns changes into events, and counters into rates.
 */
#pragma once

/* In each turn. */
void monitor_tend(void);
