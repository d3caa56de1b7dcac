/* The marks on a chart's two axes, and values as they are written there. */
#pragma once

#include <jansson.h>
#include <stdint.h>

enum chart_unit { UNIT_BYTES, UNIT_BYTES_A_SECOND, UNIT_REQUESTS_A_SECOND, UNIT_MICROSECONDS };

/* The time that a chart covers, in seconds since 1970. */
struct chart_window {
    const char *zone;
    int64_t from;
    int64_t to;
};

/* To about three digits, with its unit. */
json_t *axis_value(enum chart_unit unit, int64_t value);

/* A list of {at, label}: round values from 0 to `*top`, which is at least `highest`. "at" is in percent from
 * the top. */
json_t *axis_of_values(enum chart_unit unit, int64_t highest, int64_t *top);

/* The same for round times by the zone's clocks, in percent from the left. They fit a phone's width. */
json_t *axis_of_time(const struct chart_window *window);

/* The stretch of `seconds` that ends at `end`, in as many words as tell it from the others in the window. */
json_t *axis_moment(const struct chart_window *window, int64_t end, int64_t seconds);
