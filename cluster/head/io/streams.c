#include "head/io/streams.h"

#include <stdlib.h>
#include <string.h>

#include "base/checksum.h"
#include "base/table.h"

/* A reader that is long overdue is owed nothing, until it comes again. */
#define SILENCE_MIN (100 * MILLISECOND)
#define SILENCE_MAX (2 * SECOND)

enum {
    REORDERING = 8,   /* requests by which one may be early or late */
    STRIDE_PROOF = 4, /* misses in a row; random readers often make three */
    STRAYS_MAX = 256,
    LATENCIES_AHEAD = 4,
    LEADS_OVERDUE = 4,
    CUES_PER_LEAD = 4,
    BLOCKS_PER_DISK_MAX = 2048,
    RECORDS_PER_DISK_MAX = 64,
};

static bool gapless(const struct stream *stream)
{
    return stream->length == BLOCK_BYTES && llabs(stream->stride) == BLOCK_BYTES &&
           stream->origin % BLOCK_BYTES == 0;
}

static struct range blocks_in(int64_t offset, int64_t length)
{
    return (struct range){(uint64_t)offset / BLOCK_BYTES,
                          divide_up((uint64_t)offset + (uint64_t)length, BLOCK_BYTES)};
}

static int64_t record_blocks(const struct stream *stream)
{
    struct range blocks = blocks_in(stream->origin, stream->length);

    return (int64_t)(blocks.end - blocks.start);
}

/* The last record that a miss asks for, and how many it does. False if it lies between records. */
static bool locate(const struct stream *stream, struct miss miss, int64_t *last, int64_t *count)
{
    if (!gapless(stream)) {
        *last = (miss.offset - stream->origin) / stream->stride;
        *count = 1;
        return (miss.offset - stream->origin) % stream->stride == 0;
    }
    struct range blocks = blocks_in(miss.offset, miss.length);
    int64_t origin = stream->origin / BLOCK_BYTES;

    *last = stream->stride > 0 ? (int64_t)blocks.end - 1 - origin : origin - (int64_t)blocks.start;
    *count = (int64_t)(blocks.end - blocks.start);
    return true;
}

static bool fits(const struct stream *stream, struct miss miss)
{
    int64_t slack = REORDERING * stream->request;
    int64_t last;
    int64_t count;

    return stream->tag == miss.tag && locate(stream, miss, &last, &count) &&
           last >= MAX(0, stream->position - slack) && last - count < stream->frontier + slack;
}

/* A reader may pass the place where an earlier one stopped, and keeps its own stream then. */
static struct stream *find_stream(struct streams *streams, struct miss miss)
{
    struct stream *latest = NULL;

    for (struct stream *stream = streams->items; stream < streams->items + STREAMS_MAX; stream++) {
        if (fits(stream, miss) && (!latest || stream->seen_at > latest->seen_at))
            latest = stream;
    }
    return latest;
}

static void follow(struct stream *stream, struct miss miss, uint64_t now)
{
    int64_t last;

    locate(stream, miss, &last, &stream->request);
    stream->stalled = false;
    if (last < stream->position)
        return;
    stream->recent_records += (uint64_t)(last + 1 - stream->position) - stream->recent_records / 4;
    stream->recent_ns += MIN(now - stream->seen_at, SILENCE_MAX) - stream->recent_ns / 4;
    stream->seen_at = now;
    stream->strays = 0;
    stream->position = last + 1;
    stream->frontier = MAX(stream->frontier, stream->position);
}

static const struct miss *miss_at(const struct miss *misses, struct miss like, int64_t stride)
{
    for (const struct miss *miss = misses; miss < misses + MISSES_KEPT; miss++) {
        if (miss->offset - like.offset == stride && miss->tag == like.tag && miss->length == like.length)
            return miss;
    }
    return NULL;
}

/* Finds misses that lie in one row with this one, in whatever order they came. The row runs from the end that
 * was asked for earlier. */
static bool find_row(const struct miss *misses, struct miss miss, int64_t stride, struct stream *stream)
{
    struct miss ends[2] = {miss, miss};
    ptrdiff_t ages[2] = {-1, -1};
    int64_t count = 1;

    for (unsigned side = 0; side < 2; side++) {
        for (const struct miss *next; (next = miss_at(misses, ends[side], side ? stride : -stride));
             count++) {
            ends[side] = *next;
            ages[side] = next - misses;
        }
    }
    if (count < STRIDE_PROOF)
        return false;
    unsigned first = ages[1] > ages[0];

    *stream = (struct stream){.origin = ends[first].offset,
                              .stride = first ? -stride : stride,
                              .length = miss.length,
                              .request = 1,
                              .position = count};
    return true;
}

/* With less than a block between records, every block is read. */
static void close_gaps(struct stream *stream)
{
    bool forwards = stream->stride > 0;

    if (llabs(stream->stride) - stream->length >= BLOCK_BYTES)
        return;
    int64_t latest = stream->origin + (stream->position - 1) * stream->stride;
    struct range read =
        blocks_in(MIN(stream->origin, latest), llabs(latest - stream->origin) + stream->length);

    *stream = (struct stream){.origin = (int64_t)(forwards ? read.start : read.end - 1) * BLOCK_BYTES,
                              .stride = forwards ? BLOCK_BYTES : -BLOCK_BYTES,
                              .length = BLOCK_BYTES,
                              .request = record_blocks(stream),
                              .position = (int64_t)(read.end - read.start)};
}

/* Two requests of a backward reader that are swapped look like a forward reader, and forward readers that are
 * evenly spaced look like a strided one. Hence the order. */
static bool recognise(const struct miss *misses, struct miss miss, struct stream *stream)
{
    struct range blocks = blocks_in(miss.offset, miss.length);
    bool onwards = miss.offset == 0;

    if (find_row(misses, miss, miss.length, stream))
        return true;
    for (const struct miss *earlier = misses; earlier < misses + MISSES_KEPT; earlier++) {
        struct range before = blocks_in(earlier->offset, earlier->length);

        onwards |= earlier->tag == miss.tag && before.start <= blocks.start && before.end >= blocks.start &&
                   before.end < blocks.end;
    }
    *stream =
        (struct stream){.origin = miss.offset, .stride = miss.length, .length = miss.length, .position = 1};
    for (const struct miss *earlier = misses; earlier < misses + MISSES_KEPT && !onwards; earlier++) {
        if (earlier->tag == miss.tag && earlier->length == miss.length && earlier->offset != miss.offset &&
            find_row(misses, miss, llabs(miss.offset - earlier->offset), stream))
            return true;
    }
    return onwards;
}

/* A reader that has its readahead is seldom heard of, so it is given time too. */
static void note_stray(struct streams *streams, uint64_t tag, uint64_t now)
{
    for (struct stream *stream = streams->items; stream < streams->items + STREAMS_MAX; stream++) {
        if (stream->tag == tag && ++stream->strays > STRAYS_MAX && now > stream->seen_at + SILENCE_MIN)
            *stream = (struct stream){0};
    }
}

static struct stream *least_recent(struct streams *streams)
{
    struct stream *oldest = streams->items;

    for (struct stream *stream = oldest; stream < streams->items + STREAMS_MAX && oldest->tag; stream++) {
        if (!stream->tag || stream->seen_at < oldest->seen_at)
            oldest = stream;
    }
    return oldest;
}

static struct stream *bounded(struct stream *stream, int64_t file_size)
{
    if (stream->origin >= file_size)
        stream->end = 0;
    else
        stream->end =
            (stream->stride > 0 ? file_size - 1 - stream->origin : stream->origin) / llabs(stream->stride) +
            1;
    return stream;
}

struct stream *streams_hear(struct streams *streams, struct miss miss, uint64_t file_size, uint64_t now)
{
    struct miss *misses = streams->misses[hash_pair(miss.tag, 0) % MISS_SETS];
    struct stream *stream = find_stream(streams, miss);
    struct stream found;

    if (stream) {
        follow(stream, miss, now);
        return bounded(stream, (int64_t)file_size);
    }
    bool recognised = recognise(misses, miss, &found);

    note_stray(streams, miss.tag, now);
    memmove(misses + 1, misses, (MISSES_KEPT - 1) * sizeof *misses);
    *misses = miss;
    if (!recognised)
        return NULL;
    stream = least_recent(streams);
    close_gaps(&found);
    *stream = found;
    stream->tag = miss.tag;
    stream->frontier = stream->position;
    stream->seen_at = now;
    return bounded(stream, (int64_t)file_size);
}

/* In records: what the reader gets through while a few steps load, and at least a step for each disk. */
static int64_t window(const struct stream *stream)
{
    uint64_t least = (uint64_t)stream->disk_count * (gapless(stream) ? STEP_BLOCKS_MAX : 2);
    uint64_t most =
        (uint64_t)stream->disk_count *
        (gapless(stream) ? BLOCKS_PER_DISK_MAX
                         : MIN(RECORDS_PER_DISK_MAX, BLOCKS_PER_DISK_MAX / (uint64_t)record_blocks(stream)));
    uint64_t needed =
        LATENCIES_AHEAD * stream->latency_ns * stream->recent_records / MAX(stream->recent_ns, 1);

    return MIN(2 * stream->position, MAX(2 * stream->request, (int64_t)MAX(least, MIN(most, needed))));
}

static int64_t lead(const struct stream *stream)
{
    return stream->frontier - stream->position;
}

static uint64_t lead_ns(const struct stream *stream)
{
    return (uint64_t)lead(stream) * stream->recent_ns / MAX(stream->recent_records, 1);
}

static uint64_t runs_dry_at(const struct stream *stream)
{
    return stream->seen_at + lead_ns(stream);
}

static bool waiting(const struct stream *stream, uint64_t now)
{
    return stream->frontier < stream->end && !stream->stalled &&
           now < stream->seen_at + MIN(SILENCE_MIN + LEADS_OVERDUE * lead_ns(stream), SILENCE_MAX);
}

uint64_t streams_demand(const struct streams *streams, uint64_t now)
{
    uint64_t blocks = 0;

    for (const struct stream *stream = streams->items; stream < streams->items + STREAMS_MAX; stream++) {
        if (waiting(stream, now))
            blocks += (uint64_t)(window(stream) * record_blocks(stream));
    }
    return blocks;
}

bool streams_plan(struct streams *streams, uint64_t budget, uint64_t now, struct step *step)
{
    struct stream *first = NULL;
    uint64_t ahead = 0;
    uint64_t count = 0;

    for (struct stream *stream = streams->items; stream < streams->items + STREAMS_MAX; stream++) {
        if (!waiting(stream, now) || (uint64_t)record_blocks(stream) > budget)
            continue;
        ahead += (uint64_t)(lead(stream) * record_blocks(stream));
        count++;
        if (lead(stream) < window(stream) && (!first || runs_dry_at(stream) < runs_dry_at(first)))
            first = stream;
    }
    if (!first)
        return false;
    int64_t records =
        gapless(first) ? MIN(MIN(STEP_BLOCKS_MAX, window(first) / 2), (int64_t)(budget / count / 2)) : 1;

    records = MIN(MAX(records, 1), first->end - first->frontier);
    int64_t lowest = first->stride > 0 ? first->frontier : first->frontier + records - 1;

    *step = (struct step){first, records,
                          blocks_in(first->origin + lowest * first->stride, records * first->length)};
    return ahead + (uint64_t)(records * record_blocks(first)) <= budget;
}

uint64_t step_take_cue(const struct step *step)
{
    struct stream *stream = step->stream;

    if (stream->cued >= stream->position && stream->frontier - stream->cued < lead(stream) / CUES_PER_LEAD)
        return RANGE_END;
    stream->cued = stream->frontier;
    return stream->stride > 0 ? step->blocks.start : step->blocks.end - 1;
}

void stream_note_latency(struct stream *stream, uint64_t duration_ns)
{
    duration_ns = MIN(duration_ns, SILENCE_MAX);
    stream->latency_ns = stream->latency_ns ? (3 * stream->latency_ns + duration_ns) / 4 : duration_ns;
}
