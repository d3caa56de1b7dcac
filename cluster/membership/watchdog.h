/* The watchdog device: it resets a head that hangs, which might otherwise wake much later. */
#pragma once

/* Longer than any restart of the manager, which the device outlasts. */
enum { WATCHDOG_TIMEOUT_SECONDS = 30 };

/* Arms the device, and returns its descriptor. -ENOTTY, with nothing written, if it is not a watchdog. */
int watchdog_arm(const char *path, int timeout_seconds);

int watchdog_feed(int descriptor);

/* Only this stops the device. A process that dies leaves it running. */
void watchdog_disarm(int descriptor);
