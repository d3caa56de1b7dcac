/* Telling a reader's pattern from its misses, and how far to read ahead of it.
 *
 * A stream is a row of equal records, `stride` bytes apart. A reader that goes forwards or backwards without
 * gaps has a stream whose records are blocks. lernasd hears of few of a reader's requests: those that miss,
 * and those that meet a cue: a mark that readahead has left on a page.
 *
 * AHEAD1. A window is at most twice what its reader has read so far, so a wrong guess costs little.
 * AHEAD2. All streams together are never further ahead than the budget.
 * AHEAD3. The stream whose reader will run dry first is served first.
 * AHEAD4. A stream ends when its file has had many misses elsewhere, and none of its own. Otherwise a random
 *         reader would keep meeting the streams that it has begun by chance, and make them grow.
 */
#pragma once

#include "base/ranges.h"
#include "rpc/filesystem.h"

enum { STREAMS_MAX = 128, MISS_SETS = 64, MISSES_KEPT = 32, STEP_BLOCKS_MAX = 256 };

struct miss {
    uint64_t tag; /* of the file; 0: none */
    int64_t offset;
    int64_t length;
};

struct stream {
    uint64_t tag; /* of the file; 0: unused */
    wire_handle file;
    unsigned disk_count;
    int64_t origin; /* where record 0 begins */
    int64_t stride;
    int64_t length;
    /* In records. */
    int64_t request;  /* what the reader asks for at once */
    int64_t position; /* the next that it will want */
    int64_t frontier; /* the first that has not been read ahead */
    int64_t cued;     /* the latest that has a cue */
    int64_t end;      /* the first that is outside the file */
    /* Its rate is the one over the other. Both fade. */
    uint64_t recent_records;
    uint64_t recent_ns;
    uint64_t seen_at;
    uint64_t latency_ns; /* of a step */
    unsigned strays;     /* its file's misses that no stream took, since `seen_at` */
    bool stalled;        /* it cannot be served before its reader comes again */
};

/* All zeros has heard of no reader. */
struct streams {
    struct stream items[STREAMS_MAX];
    struct miss misses[MISS_SETS][MISSES_KEPT]; /* those that no stream took, newest first */
};

/* Gives the stream of which a request is part, or NULL. The caller fills in its `file` and `disk_count`. */
struct stream *streams_hear(struct streams *streams, struct miss miss, uint64_t file_size, uint64_t now);

/* The blocks by which all streams would like to be ahead. */
uint64_t streams_demand(const struct streams *streams, uint64_t now);

struct step {
    struct stream *stream;
    int64_t records; /* from its frontier on */
    struct range blocks;
};

/* What to read ahead next, with a budget of so many blocks. False if nothing. */
bool streams_plan(struct streams *streams, uint64_t budget, uint64_t now, struct step *step);

/* The block that a reader comes to first, if the step is due to leave a cue there; else RANGE_END. */
uint64_t step_take_cue(const struct step *step);

void stream_note_latency(struct stream *stream, uint64_t duration_ns);
