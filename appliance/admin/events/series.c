#include "appliance/admin/events/series.h"

#include <math.h>
#include <rrd.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "appliance/config/text.h"
#include "base/log.h"
#include "base/macros.h"
#include "base/memory.h"

/* Each length divides the next, and each span is longer than a bucket of the next. */
static const struct {
    int64_t seconds;
    int64_t buckets;
} spans[SPANS] = {
    [SPAN_HOUR] = {SERIES_STEP_SECONDS, 360},
    [SPAN_DAY] = {300, 288},
    [SPAN_MONTH] = {7200, 372},
    [SPAN_YEAR] = {DAY_SECONDS, 366},
};

static bool refuse_for_library(const char *path, struct refusal *refusal)
{
    refusal_fill_as(REFUSAL_FAILED, refusal, NULL, "%s cannot be written: %s", path, rrd_get_error());
    rrd_clear_error();
    return false;
}

/* However little of a bucket is known, that counts. librrd takes another archive if the one that is asked for
 * does not cover the whole request, so each has a bucket to spare. */
static char *define_archive(const char *function, enum span span)
{
    return text_format("RRA:%s:0.99999:%ld:%ld", function, spans[span].seconds / SERIES_STEP_SECONDS,
                       spans[span].buckets + 1);
}

static bool create(const char *path, const struct series_form *form, int64_t start, struct refusal *refusal)
{
    char *words[SERIES_VALUES_MAX + 2 * SPANS];
    int count = 0;

    for (size_t i = 0; i < form->count; i++)
        words[count++] = text_format("DS:%s:%s:%d:0:U", form->names[i],
                                     form->has_amounts ? "ABSOLUTE" : "GAUGE", SERIES_GAP_SECONDS);
    for (enum span span = SPAN_HOUR; span < SPANS; span++) {
        words[count++] = define_archive("AVERAGE", span);
        if (form->has_amounts && span != SPAN_HOUR)
            words[count++] = define_archive("MAX", span);
    }

    int failed = rrd_create_r(path, SERIES_STEP_SECONDS, start, count, (const char **)words);

    while (count)
        free(words[--count]);
    return !failed || refuse_for_library(path, refusal);
}

bool series_add(const char *path, const struct series_form *form, int64_t time, const int64_t *values,
                struct refusal *refusal)
{
    char text[(SERIES_VALUES_MAX + 1) * sizeof ":-9223372036854775808"];
    int length = snprintf(text, sizeof text, "%ld", time);

    if (access(path, F_OK) && !create(path, form, time - SERIES_STEP_SECONDS, refusal))
        return false;
    for (size_t i = 0; i < form->count; i++)
        length += snprintf(text + length, sizeof text - (size_t)length, ":%ld", values[i]);
    return rrd_update_r(path, NULL, 1, (const char *[]){text}) == 0 || refuse_for_library(path, refusal);
}

static struct bucket *add_unknown(struct buckets *buckets, int64_t end, int64_t seconds)
{
    struct bucket *bucket = &buckets->each[buckets->count++];

    bucket->end = end;
    bucket->seconds = seconds;
    for (size_t i = 0; i < SERIES_VALUES_MAX; i++)
        bucket->values[i] = NAN;
    return bucket;
}

/* Appends the span's whole buckets between two of their boundaries. */
static void fetch(const char *path, enum span span, enum series_measure measure, int64_t from, int64_t to,
                  struct buckets *buckets)
{
    const char *function = measure == SERIES_PEAK && span != SPAN_HOUR ? "MAX" : "AVERAGE";
    int64_t seconds = spans[span].seconds;
    unsigned long step = (unsigned long)seconds;
    time_t start = from;
    time_t end = to;
    unsigned long width = 0;
    char **names = NULL;
    rrd_value_t *rows = NULL;
    bool wanted = from < to && access(path, F_OK) == 0;
    bool fetched = wanted && rrd_fetch_r(path, function, &start, &end, &step, &width, &names, &rows) == 0;
    bool fits = fetched && step == (unsigned long)seconds && start == from && end >= to;

    if (wanted && !fetched)
        log_warning("%s cannot be read: %s", path, rrd_get_error());
    rrd_clear_error();
    for (size_t row = 0; row < (size_t)((to - from) / seconds); row++) {
        struct bucket *bucket = add_unknown(buckets, from + (int64_t)(row + 1) * seconds, seconds);

        for (size_t i = 0; fits && i < MIN(width, SERIES_VALUES_MAX); i++)
            bucket->values[i] = rows[row * width + i];
    }
    if (!fetched)
        return;
    while (width)
        rrd_freemem(names[--width]);
    rrd_freemem((void *)names);
    rrd_freemem(rows);
}

static int64_t boundary(enum span span, int64_t time)
{
    return time - time % spans[span].seconds;
}

static double consolidate(const struct buckets *parts, size_t value, enum series_measure measure)
{
    double peak = NAN;
    double sum = 0;
    double seconds = 0;

    for (const struct bucket *part = parts->each; part < parts->each + parts->count; part++) {
        if (isnan(part->values[value]))
            continue;
        peak = fmax(peak, part->values[value]);
        sum += part->values[value] * (double)part->seconds;
        seconds += (double)part->seconds;
    }
    return measure == SERIES_PEAK || isnan(peak) ? peak : sum / seconds;
}

/* librrd tells of a bucket only when it is over, so a year would lack today. The shorter spans have that. */
static void add_unfinished(const char *path, enum span span, enum series_measure measure, int64_t end,
                           struct buckets *buckets)
{
    struct bucket *last = add_unknown(buckets, end, end - boundary(span, end));
    struct buckets *parts = memory_new(sizeof *parts);

    for (; span != SPAN_HOUR; span--)
        fetch(path, span - 1, measure, boundary(span, end), boundary(span - 1, end), parts);
    for (size_t i = 0; i < SERIES_VALUES_MAX; i++)
        last->values[i] = consolidate(parts, i, measure);
    free(parts);
}

struct buckets *series_read(const char *path, enum span span, enum series_measure measure, int64_t end)
{
    struct buckets *buckets = memory_new(sizeof *buckets);
    int64_t to = boundary(span, end);

    fetch(path, span, measure, to - spans[span].buckets * spans[span].seconds, to, buckets);
    if (to < end)
        add_unfinished(path, span, measure, end, buckets);
    return buckets;
}
