/* A list from the manager as a table, with a button for each operation on the list or on one of its rows. */
#pragma once

#include "context.h"

enum {
    LISTING_LOG = 1,      /* only its newest few rows matter */
    LISTING_FILTERED = 2, /* its parameters are fields above it; at most one on a page */
};

struct listing {
    const char *operation; /* such as "share list" */
    const char *heading;
    const char *none; /* what to say if it is empty, or NULL */
    unsigned traits;
};

/* The model for templates/listing.html. */
json_t *listing_model(const struct context *context, const struct listing *listing);

/* The model for templates/table.html of rows that are at hand. */
json_t *listing_table(const struct context *context, const struct operation *list, const json_t *rows);

bool listing_is_oldest_first(const struct operation *list);

/* The rows that a page shows first: of those that have an age, the newest. */
json_t *listing_first(const struct operation *list, const json_t *rows, size_t count);

/* What an operation on one row calls that row: its first column. Free it. */
char *listing_key(const struct operation *list, const json_t *row);

/* The colour of a state: "good", "plain", "warning" or "bad". */
const char *listing_tone(const char *state);
