/* Charts of the rows of "history show", for templates/chart.html to draw as SVG. */
#pragma once

#include <stdbool.h>

#include "charts_axes.h"

enum chart_kind {
    CHART_THROUGHPUT,
    CHART_REQUESTS,
    CHART_LATENCY,
    CHART_SPACE,
    CHART_DISK_THROUGHPUT,
    CHART_DISK_LATENCY,
    CHART_KINDS,
};

/* The last `seconds` up to now, by the clocks of `zone`. */
struct chart_window chart_window_of(const char *zone, const json_t *rows, int64_t seconds);

/* Its legend has the latest values; `in_detail` it sums up the window, and each point shows its values
 * when it is pointed at. */
json_t *chart_model(enum chart_kind kind, const json_t *rows, const struct chart_window *window,
                    bool in_detail);
