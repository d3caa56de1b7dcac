/* Watches the cluster on the administrator's behalf, and logs each change in its state as an event. */
#pragma once

/* In each iteration of the event loop. */
void monitor_poll(void);
