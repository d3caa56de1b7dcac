/* A time series: some values over time, in one round-robin database of librrd.
 *
 * It keeps four spans, each as buckets of one length, and never grows. A bucket is named by its end. One for
 * which no sample came is unknown, which reads as NAN. Times are in seconds since 1970.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "appliance/config/refusal.h"

enum span { SPAN_HOUR, SPAN_DAY, SPAN_MONTH, SPAN_YEAR, SPANS };

enum { SERIES_STEP_SECONDS = 10, SERIES_BUCKETS_MAX = 373, SERIES_VALUES_MAX = 16 };

/* A sample stands for all the time since the one before, if that is no longer than this. It bridges a
 * failover. */
enum { SERIES_GAP_SECONDS = 120 };

struct series_form {
    /* A sample has the amounts since the one before, which are read as rates a second, with their peaks.
     * Otherwise it has levels. */
    bool has_amounts;
    size_t count;
    const char *names[SERIES_VALUES_MAX];
};

enum series_measure { SERIES_MEAN, SERIES_PEAK };

/* The oldest first. The last bucket may be unfinished, and so shorter. */
struct buckets {
    size_t count;
    struct bucket {
        int64_t end;
        int64_t seconds;
        double values[SERIES_VALUES_MAX];
    } each[SERIES_BUCKETS_MAX];
};

/* Makes the file if there is none. `time` is a multiple of the step, and later than the last sample's. */
bool series_add(const char *path, const struct series_form *form, int64_t time, const int64_t *values,
                struct refusal *refusal);

/* The span up to `end`, which is a multiple of the step. Without a file, all is unknown. Free the result. */
struct buckets *series_read(const char *path, enum span span, enum series_measure measure, int64_t end);
