/* Prometheus's text format. Names are given without their "lernas_". */
#pragma once

#include <stdint.h>
#include <stdio.h>

/* A sample's labels: a name, its value, and so on. A value may be any UTF-8. An empty one is left out, which
 * to Prometheus is the same. */
#define LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Begins a family, all of whose samples must follow before the next. `type` is "gauge", "counter" or
 * "histogram". */
void metrics_family(FILE *out, const char *name, const char *type, const char *help);

/* `labels` may be NULL. */
void metrics_count(FILE *out, const char *name, const char *const *labels, int64_t value);
void metrics_seconds(FILE *out, const char *name, const char *const *labels, uint64_t nanoseconds);
