/* A row is a JSON object, and a table is an array of them. A field that is missing reads as empty. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* Declares `row`, and its number as `row_index`. `rows` is evaluated again for each row, so it must not be a
 * query. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `row` is a declarator */
#define rows_for_each(row, rows)                                                                     \
    for (size_t row##_index = 0, row##_open = 0; !row##_open && row##_index < json_array_size(rows); \
         row##_index++)                                                                              \
        for (json_t *row = (row##_open = 1, json_array_get(rows, row##_index)); row##_open; row##_open = 0)
/* NOLINTEND(bugprone-macro-parentheses) */

const char *row_text(const json_t *row, const char *field);
int64_t row_number(const json_t *row, const char *field);
bool row_flag(const json_t *row, const char *field);
bool row_is(const json_t *row, const char *field, const char *text);

/* Sets `field` to what `from` has there, or else to `fallback`. It takes over `fallback` either way. */
void row_copy_field(json_t *to, const json_t *from, const char *field, json_t *fallback);

/* The first row with that value, or NULL. */
json_t *rows_find(const json_t *rows, const char *field, const char *text);
json_t *rows_find_number(const json_t *rows, const char *field, int64_t number);

/* A new object that holds each row under its `field`, for finding many. */
json_t *rows_index(const json_t *rows, const char *field);
/* A new list of the new value that `convert` makes of each row. */
json_t *rows_map(const json_t *rows, json_t *(*convert)(json_t *row));

/* A list is an array of texts. */
bool list_has(const json_t *list, const char *text);
bool list_has_all(const json_t *list, const json_t *items);

/* Splits at commas, trims each item and drops the empty ones. */
json_t *list_split(const char *text);

/* Any value as an administrator would write it: yes, no, 12, "a, b". Free it. */
char *value_text(const json_t *value);

/* Puts `value`, which it takes over, in the place of what `*slot` held. */
void value_replace(json_t **slot, json_t *value);
