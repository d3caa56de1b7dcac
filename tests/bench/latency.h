/* How long operations took, as a histogram that threads, or processes that share its memory, add to. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum { LATENCY_BUCKETS = 64 * 16 };

struct latencies {
    _Atomic uint64_t counts[LATENCY_BUCKETS];
};

/* The same clock in every head of a lab. */
uint64_t latency_now_ns(void);

void latency_add(struct latencies *latencies, uint64_t nanoseconds);

/* In seconds, the time that so great a share of the operations stayed under. At most 1/16 too high. */
double latency_quantile(const struct latencies *latencies, double share);
