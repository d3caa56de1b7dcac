#include "base/ranges.h"

#include <stdlib.h>
#include <string.h>

#include "base/macros.h"
#include "base/memory.h"
#include "base/search.h"

/* The index of the first range that ends after `point`. */
static size_t search(const struct ranges *set, uint64_t point)
{
    return FIRST_ABOVE(set->items, set->count, end, point);
}

/* It adds at most one. */
static void replace(struct ranges *set, size_t first, size_t end, const struct range *with, size_t count)
{
    size_t total = set->count - (end - first) + count;

    if (total > set->count)
        set->items = memory_grow(set->items, set->count, sizeof *with);
    memmove(set->items + first + count, set->items + end, (set->count - end) * sizeof *with);
    memcpy(set->items + first, with, count * sizeof *with);
    set->count = total;
}

void ranges_add(struct ranges *set, struct range range)
{
    if (range_empty(range))
        return;
    size_t first = range.start ? search(set, range.start - 1) : 0;
    size_t end = first;

    for (; end < set->count && set->items[end].start <= range.end; end++) {
        range.start = MIN(range.start, set->items[end].start);
        range.end = MAX(range.end, set->items[end].end);
    }
    replace(set, first, end, &range, 1);
}

void ranges_remove(struct ranges *set, struct range range)
{
    struct range rest[2];
    size_t count = 0;
    size_t first = search(set, range.start);
    size_t end = first;

    while (end < set->count && set->items[end].start < range.end)
        end++;
    if (end == first || range_empty(range))
        return;
    if (set->items[first].start < range.start)
        rest[count++] = (struct range){set->items[first].start, range.start};
    if (set->items[end - 1].end > range.end)
        rest[count++] = (struct range){range.end, set->items[end - 1].end};
    replace(set, first, end, rest, count);
}

void ranges_clear(struct ranges *set)
{
    free(set->items);
    *set = (struct ranges){0};
}

const struct range *ranges_overlap(const struct ranges *set, struct range range)
{
    size_t index = search(set, range.start);

    if (range_empty(range) || index == set->count || set->items[index].start >= range.end)
        return NULL;
    return &set->items[index];
}

bool ranges_cover(const struct ranges *set, struct range range)
{
    const struct range *found = ranges_overlap(set, range);

    return range_empty(range) || (found && found->start <= range.start && found->end >= range.end);
}

struct range ranges_gap(const struct ranges *set, struct range core, struct range bounds)
{
    size_t index = search(set, core.start);

    if (index > 0)
        bounds.start = MAX(bounds.start, set->items[index - 1].end);
    if (index < set->count)
        bounds.end = MIN(bounds.end, set->items[index].start);
    return bounds;
}
