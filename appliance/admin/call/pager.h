/* Lists that a metadata server hands out a page at a time (docs/programming/requests.md). A pager follows
 * them to their end, and keeps only the rows that the call asks for (paging.h). Its operation sets
 * `pages_itself`.
 *
 *   struct pager pager = {call, "files", .describe = describe};
 *   return pager_fetch_shares(&pager, request) && pager_answer(&pager);
 */
#pragma once

#include "appliance/admin/call/paging.h"

struct pager {
    struct call *call;
    const char *field; /* the list's name in an answer */
    /* Turns an entry into a row, in place. False leaves it out. */
    bool (*describe)(struct pager *pager, json_t *entry);
    void *context;
    const char *searched; /* the columns that "matching" looks in; NULL for all */
    bool long_pages;      /* for a request that costs much to begin, and makes way for others by itself */

    const char *filesystem; /* the one that the current entry comes from */
    struct paging paging;
};

/* Adds the list of one filesystem; or that of the share which the argument "share" names, or else of each,
 * and then every entry has its "share". Both take over `request`. False, having refused. */
bool pager_fetch(struct pager *pager, const char *filesystem, json_t *request);
bool pager_fetch_shares(struct pager *pager, json_t *request);

/* Makes the rows the call's result. */
bool pager_answer(struct pager *pager);
