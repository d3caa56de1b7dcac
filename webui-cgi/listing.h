/* A list from the manager as a table, with a button for each operation on the list or on one of its rows. */
#pragma once

#include "visit.h"

/* The view for templates/listing.html of the operation that lists things, such as "share list". */
json_t *listing_view(const struct visit *visit, const struct operation *list, const char *heading);

/* The view for templates/table.html of rows that are at hand. */
json_t *listing_table(const struct visit *visit, const struct operation *list, const json_t *rows);

/* The newest rows of a log, the newest first. */
json_t *listing_newest(const struct operation *list, const json_t *rows, size_t count);

/* What an operation on one row calls that row: its first column. Free it. */
char *listing_key(const struct operation *list, const json_t *row);

/* The colour of a state: "good", "plain", "warning" or "bad". */
const char *listing_tone(const char *state);
