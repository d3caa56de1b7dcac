/* A snapshot schedule in words. Each takes a row as retention_in_zone gives it, and makes a new text. */
#pragma once

#include <jansson.h>

/* As "every Sunday at 02:30 (Europe/Berlin)". */
json_t *schedule_words_for_runs(const json_t *schedule);

/* As "24 hourly, 30 daily". */
json_t *schedule_words_for_counts(const json_t *schedule);
