#include "store/pace.h"

#include "base/macros.h"

#define TELLING_INTERVAL (50 * MILLISECOND)

bool pace_step(struct pace *pace, uint64_t bytes)
{
    pace->bytes += bytes;
    mutex_lock(&pace->telling);
    if (pace->goes_on && !pace->stopped && clock_now() >= pace->told_at + TELLING_INTERVAL) {
        uint64_t told = pace->bytes;

        pace->bytes = 0;
        pace->stopped = !pace->goes_on(pace->context, told);
        pace->told_at = clock_now();
    }
    mutex_unlock(&pace->telling);
    return !pace->stopped;
}
