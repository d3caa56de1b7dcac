/* A library that is preloaded into corosync, so that it sleeps until its timers are due.
 *
 * libqb rounds the time to the next timer down to whole milliseconds for epoll_wait, and adds one tick of the
 * clock to make up for that. A modern kernel's tick is a nanosecond, so libqb spins through the last
 * millisecond of every timer. With corosync's 20 to 30 timers a second, that is over 1% of a core, at
 * real-time priority. A timer now fires up to a millisecond late.
 */
#include <qb/qbutil.h>

/* The resolution with which the loop can sleep. libqb asks this for its timers alone. */
uint64_t qb_util_nano_monotonic_hz(void)
{
    return 1000;
}
