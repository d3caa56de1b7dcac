/* The part of a list that a page shows. The query names a list in "list", and holds its "matching" and
 * "skip"; the page's other lists start at their beginning. */
#pragma once

#include "context.h"
#include "listing_spec.h"

struct window {
    const struct operation *list;
    json_t *arguments; /* what narrows the list, as typed */
    size_t skip;
    size_t size;
    bool more; /* rows follow */
};

/* Release `arguments`. */
struct window paging_window(const struct context *context, const struct listing_spec *listing);

/* The rows in the window, or NULL with a refusal. */
json_t *paging_fetch(const struct context *context, struct window *window, struct refusal *refusal);

/* The rows that a page shows first: of those that have an age, the newest. */
json_t *paging_first(const struct operation *list, const json_t *rows, size_t count);

/* For templates/listing.html: the fields that narrow the list, and the links to the neighbouring pages.
 * Each is NULL if there is no need of it. */
json_t *paging_filters(const struct window *window, const struct listing_spec *listing);
json_t *paging_links(const struct window *window, const json_t *rows);
