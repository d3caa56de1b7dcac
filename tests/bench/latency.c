#include "latency.h"

#include <time.h>

uint64_t latency_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

/* A bucket is named by a time's five highest bits, and how far up they stand. */
void latency_add(struct latencies *latencies, uint64_t nanoseconds)
{
    unsigned shift = 59 - __builtin_clzll(nanoseconds | 16);
    latencies->counts[shift * 16 + (nanoseconds >> shift & 15)]++;
}

double latency_quantile(const struct latencies *latencies, double share)
{
    uint64_t total = 0, seen = 0;
    unsigned bucket = 0;
    for (unsigned i = 0; i < LATENCY_BUCKETS; i++)
        total += latencies->counts[i];
    while ((seen += latencies->counts[bucket]) < share * total)
        bucket++;
    return ((UINT64_C(17) + bucket % 16) << bucket / 16) / 1e9;
}
