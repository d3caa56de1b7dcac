/* A list from the manager as a table, with a button for each operation on the list or on one of its rows. */
#pragma once

#include "context.h"
#include "listing_spec.h"

/* The model for templates/listing.html. */
json_t *listing_model(const struct context *context, const struct listing_spec *listing);

/* The model for templates/table.html of rows that are at hand. */
json_t *listing_table(const struct context *context, const struct operation *list, const json_t *rows);

/* What an operation on one row calls that row: its first column. Free it. */
char *listing_key(const struct operation *list, const json_t *row);

/* {date, clock} if the cell holds a time, else NULL. Every table shows UTC, so that times can be compared. */
json_t *listing_time(const char *column, const json_t *row);

/* The colour of a state: "good", "plain", "warning" or "bad". */
const char *listing_tone(const char *state);
