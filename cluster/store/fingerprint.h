/* Comparing two large multisets without keeping either. Each member adds a keyed hash to a sum, and its
 * counterpart subtracts it. Unless the two are equal, the sum is 0 by a chance of about one in 2^64.
 */
#pragma once

#include "base/ranges.h"
#include "base/table.h"

static inline uint64_t fingerprint(uint64_t key, uint64_t kind, uint64_t number)
{
    return hash_pair(hash_pair(hash_pair(key, kind), number), key);
}

/* The sum for all numbers of a range, however they are split up among ranges. */
static inline uint64_t fingerprint_range(uint64_t key, uint64_t kind, struct range numbers)
{
    return fingerprint(key, kind, numbers.end) - fingerprint(key, kind, numbers.start);
}
