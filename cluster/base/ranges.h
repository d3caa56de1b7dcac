/* A set of numbers, kept as sorted ranges that do not touch. All zeros is the empty set. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* From `start` up to, and without, `end`. */
struct range {
    uint64_t start;
    uint64_t end;
};

#define RANGE_END UINT64_MAX
#define RANGE_ALL ((struct range){0, RANGE_END})

struct ranges {
    struct range *items;
    size_t count;
};

static inline bool range_empty(struct range range)
{
    return range.start >= range.end;
}

static inline bool range_holds(struct range range, uint64_t number)
{
    return number >= range.start && number < range.end;
}

static inline struct range range_of(uint64_t number)
{
    return (struct range){number, number + 1};
}

void ranges_add(struct ranges *set, struct range range);
void ranges_remove(struct ranges *set, struct range range);
void ranges_clear(struct ranges *set);
bool ranges_cover(const struct ranges *set, struct range range);

/* The first of the set's ranges that overlaps `range`, or NULL. */
const struct range *ranges_overlap(const struct ranges *set, struct range range);

/* The largest part of `bounds` that contains `core` and nothing of the set. `core` must be outside the set.
 */
struct range ranges_gap(const struct ranges *set, struct range core, struct range bounds);
