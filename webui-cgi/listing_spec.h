/* Which list a page shows, and how. */
#pragma once

enum {
    LISTING_LOG = 1,      /* only its newest few rows matter */
    LISTING_FILTERED = 2, /* its parameters are fields above it; at most one on a page */
    LISTING_FURTHER = 4,  /* it is not the first on its page, and stays short until it is paged or searched */
};

struct listing_spec {
    const char *operation; /* such as "share list" */
    const char *heading;
    const char *none; /* what to say if it is empty, or NULL */
    unsigned traits;
};
