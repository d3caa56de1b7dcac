/* Has a holder try each disk that has none: every few seconds, and at once when its orders change. */
#pragma once

/* `orders` is a file with "serial", "patterns" and "keys". Once every disk has been tried under a serial, it
 * prints that after SETTLED_LINE. It returns only if it cannot begin. */
int watcher_run(const char *orders);
