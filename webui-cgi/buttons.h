/* What can be done from a list: a button for each operation on it or on one of its rows, filled in from that
 * row, and links to other pages about the row. Nobody gets a button that their account may not use. */
#pragma once

#include "context.h"

struct button_source {
    const struct context *context;
    const struct operation *list;
    const json_t *arguments; /* those that the list was asked for with, or NULL */
    const json_t *back;      /* where a form returns to; NULL for its own section */
};

/* A list of {href, label, danger, primary}; and such a list for each of the rows. */
json_t *buttons_of_list(const struct button_source *source, const json_t *rows);
json_t *buttons_of_rows(const struct button_source *source, const json_t *rows);
