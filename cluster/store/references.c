#include "store/references.h"

#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"
#include "base/search.h"

void references_init(struct references *references, uint32_t blocks)
{
    *references = (struct references){.blocks = blocks, .used = memory_new(bitmap_bytes(blocks))};
}

void references_fini(struct references *references)
{
    free(references->used);
    free(references->shared);
    *references = (struct references){0};
}

/* The index of the first run that ends after `block`. */
static size_t search(const struct references *references, uint32_t block)
{
    return FIRST_ABOVE(references->shared, references->run_count, end, block);
}

/* The blocks from `start` on, and before `end`, that have the same count. */
static struct block_run alike_from(const struct references *references, uint32_t start, uint32_t end)
{
    size_t index = search(references, start);
    bool used = bitmap_test(references->used, start);

    if (index < references->run_count) {
        struct block_run run = references->shared[index];

        if (run.start <= start)
            return (struct block_run){(uint16_t)start, (uint16_t)MIN(run.end, end), 1 + run.count};
        end = MIN(end, run.start);
    }
    end = bitmap_find(references->used, start, end, !used);
    return (struct block_run){(uint16_t)start, (uint16_t)end, used ? 1 : 0};
}

uint32_t references_of(const struct references *references, uint32_t block)
{
    return alike_from(references, block, block + 1).count;
}

static void push(struct block_run *runs, size_t *count, struct block_run run)
{
    if (run.start >= run.end || !run.count)
        return;
    if (*count && runs[*count - 1].end == run.start && runs[*count - 1].count == run.count)
        runs[*count - 1].end = run.end;
    else
        runs[(*count)++] = run;
}

/* `run` lies within one of the shared runs, or between two. So it meets at most that one and a neighbour on
 * each side. */
static void set_shared(struct references *references, struct block_run run)
{
    size_t first = run.start ? search(references, run.start - 1U) : 0;
    size_t end = first;
    struct block_run parts[3];
    size_t count = 0;

    while (end < references->run_count && references->shared[end].start <= run.end)
        end++;
    if (first < end && references->shared[first].start < run.start)
        push(parts, &count,
             (struct block_run){references->shared[first].start, run.start, references->shared[first].count});
    push(parts, &count, run);
    if (first < end && references->shared[end - 1].end > run.end)
        push(parts, &count,
             (struct block_run){run.end, references->shared[end - 1].end, references->shared[end - 1].count});
    size_t total = references->run_count - (end - first) + count;

    if (total > references->run_count || !references->shared)
        references->shared = memory_resize(references->shared, (total + 1) * sizeof *parts);
    memmove(references->shared + first + count, references->shared + end,
            (references->run_count - end) * sizeof *parts);
    memcpy(references->shared + first, parts, count * sizeof *parts);
    references->run_count = total;
}

void references_hold(struct references *references, struct range blocks)
{
    for (struct block_run run = {.end = (uint16_t)blocks.start}; run.end < blocks.end;) {
        run = alike_from(references, run.end, (uint32_t)blocks.end);
        if (run.count) {
            set_shared(references, run);
        } else {
            bitmap_fill(references->used, run.start, run.end, true);
            references->used_count += (uint32_t)(run.end - run.start);
        }
    }
}

void references_release(struct references *references, struct range blocks)
{
    for (struct block_run run = {.end = (uint16_t)blocks.start}; run.end < blocks.end;) {
        run = alike_from(references, run.end, (uint32_t)blocks.end);
        if (run.count > 1) {
            set_shared(references, (struct block_run){run.start, run.end, run.count - 2});
        } else if (run.count) {
            bitmap_fill(references->used, run.start, run.end, false);
            references->used_count -= (uint32_t)(run.end - run.start);
        }
    }
}

bool references_append(struct references *references, struct block_run run)
{
    if (run.start >= run.end || run.end > references->blocks || run.count == UINT32_MAX ||
        (references->run_count && run.start < references->shared[references->run_count - 1].end) ||
        bitmap_next_clear(references->used, run.start, run.end) < run.end)
        return false;
    set_shared(references, run);
    return true;
}

struct range references_used_run(const struct references *references, uint64_t from)
{
    uint32_t start = bitmap_find(references->used, (uint32_t)from, references->blocks, true);

    return (struct range){start, bitmap_next_clear(references->used, start, references->blocks)};
}
