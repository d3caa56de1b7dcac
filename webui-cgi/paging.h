/* The part of a list that a page shows. The query names a list in "list", and holds its "matching", "sort",
 * "descending" and "skip"; the page's other lists start at their beginning. */
#pragma once

#include "context.h"
#include "listing_spec.h"

struct window {
    const struct operation *list;
    json_t *address;   /* of the list, to which a link adds the arguments */
    json_t *arguments; /* what narrows and orders the list, as typed */
    size_t skip;
    size_t size;
    size_t count;  /* of the rows in it */
    bool more;     /* rows follow */
    bool is_named; /* by the query */
};

struct window paging_window(const struct context *context, const struct listing_spec *listing);
/* For the only list of a page, which the query need not name. Takes over `address`. */
struct window paging_sole_window(const struct context *context, const char *operation, json_t *address);
void paging_release(struct window *window);

/* The rows in the window, or NULL with a refusal. `fixed`, unless NULL, are arguments that no link
 * repeats. */
json_t *paging_fetch(const struct context *context, struct window *window, json_t *fixed,
                     struct refusal *refusal);

/* The rows that a page shows first: of those that have an age, the newest. */
json_t *paging_first(const struct operation *list, const json_t *rows, size_t count);

/* For templates/table.html: the link that sorts by a column, as "href", and the "order" that it has now. */
json_t *paging_sorter(const struct window *window, const char *column, bool descends_first);

/* The page with this very window, for a form to return to. NULL if the page's plain address shows it. */
json_t *paging_address(const struct context *context, const struct window *window);

/* For templates/listing.html and pages.html: the fields that narrow the list, and the links to the
 * neighbouring pages. Each is NULL if there is no need of it. */
json_t *paging_filters(const struct context *context, const struct window *window,
                       const struct listing_spec *listing);
json_t *paging_links(const struct window *window);
