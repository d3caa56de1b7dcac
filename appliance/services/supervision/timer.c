#include "appliance/services/supervision/timer.h"

#include <time.h>

uint64_t monotonic_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

bool timer_due(uint64_t *due, uint64_t period)
{
    uint64_t now = monotonic_now();

    if (now < *due)
        return false;
    *due = now + period;
    return true;
}
