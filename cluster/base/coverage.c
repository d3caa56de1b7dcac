#include "base/coverage.h"

#include <stdlib.h>
#include <string.h>

#include "base/macros.h"
#include "base/memory.h"
#include "base/search.h"

/* How many steps start at or before `point`. */
static size_t steps_up_to(const struct coverage *coverage, uint64_t point)
{
    return FIRST_ABOVE(coverage->steps, coverage->count, start, point);
}

static size_t depth_before(const struct coverage *coverage, size_t index)
{
    return index ? coverage->steps[index - 1].depth : 0;
}

/* Returns the index of a step that starts at `point`. */
static size_t split(struct coverage *coverage, uint64_t point)
{
    size_t index = steps_up_to(coverage, point);

    if (index && coverage->steps[index - 1].start == point)
        return index - 1;
    coverage->steps = memory_grow(coverage->steps, coverage->count, sizeof *coverage->steps);
    memmove(coverage->steps + index + 1, coverage->steps + index,
            (coverage->count++ - index) * sizeof *coverage->steps);
    coverage->steps[index] = (struct coverage_step){point, depth_before(coverage, index)};
    return index;
}

static void merge(struct coverage *coverage, size_t index)
{
    if (coverage->steps[index].depth == depth_before(coverage, index))
        memmove(coverage->steps + index, coverage->steps + index + 1,
                (--coverage->count - index) * sizeof *coverage->steps);
}

static void change(struct coverage *coverage, struct range range, int by)
{
    if (range_empty(range))
        return;
    size_t first = split(coverage, range.start);
    size_t end = split(coverage, range.end);

    for (size_t i = first; i < end; i++)
        coverage->steps[i].depth += (size_t)by;
    merge(coverage, end);
    merge(coverage, first);
    if (!coverage->count) {
        free(coverage->steps);
        coverage->steps = NULL;
    }
}

void coverage_add(struct coverage *coverage, struct range range)
{
    change(coverage, range, 1);
}

void coverage_remove(struct coverage *coverage, struct range range)
{
    change(coverage, range, -1);
}

bool coverage_beyond(const struct coverage *coverage, const struct ranges *own, struct range range)
{
    for (size_t next = steps_up_to(coverage, range.start); !range_empty(range) && next < coverage->count;
         next++) {
        struct range part = {range.start, MIN(range.end, coverage->steps[next].start)};
        size_t depth = depth_before(coverage, next);

        if (depth > 1 || (depth && !ranges_cover(own, part)))
            return true;
        range.start = part.end;
    }
    return false;
}
