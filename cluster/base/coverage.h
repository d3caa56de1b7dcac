/* How many of a collection of ranges cover each number. All zeros is an empty collection. */
#pragma once

#include "base/ranges.h"

/* From `start` until the next step. Neighbours differ, and the last is 0 deep. */
struct coverage_step {
    uint64_t start;
    size_t depth;
};

struct coverage {
    struct coverage_step *steps;
    size_t count;
};

void coverage_add(struct coverage *coverage, struct range range);
/* All of `range` must be covered. The last removal frees the memory. */
void coverage_remove(struct coverage *coverage, struct range range);

/* Whether anything but `own`, which is in the collection, covers a part of `range`. */
bool coverage_beyond(const struct coverage *coverage, const struct ranges *own, struct range range);
