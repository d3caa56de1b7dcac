/* Every list takes "matching", "sort", "descending", "skip" and "limit". It is filtered, then sorted, then
 * cut. A caller finds the end by getting fewer rows than it asked for.
 *
 * Numbers sort as numbers, also within text, so that "disk9" comes before "disk10". Case is ignored. Rows
 * that are alike keep the list's own order, and "descending" reverses that too. Empty cells come last either
 * way.
 *
 * PAGING1. However many rows are offered, no more are held than twice "skip" and "limit", plus some hundreds.
 * PAGING2. The rows that are held fit one answer.
 */
#pragma once

#include "appliance/admin/call/call.h"

/* Picks the rows that a call asks for from those that are offered one by one. Begin with only `call` set, and
 * perhaps `searched`. What it holds lasts as long as the call's copy of the configuration. */
struct paging {
    struct call *call;
    const char *searched; /* the columns that "matching" looks in; NULL for all */

    json_t *held; /* [key, arrival, bytes, row] of each */
    int64_t arrivals;
    size_t bytes;
};

/* False, having refused, if PAGING2 cannot be kept. */
bool paging_offer(struct paging *paging, json_t *row);

/* Whether no further row could be among those asked for. Never so if they are to be sorted. */
bool paging_has_enough(const struct paging *paging);

/* Makes those rows the call's result. Returns true. */
bool paging_answer(struct paging *paging);

/* Whether one of the row's `columns`, given as "name,id", holds that text in any case. */
bool paging_matches(const json_t *row, const char *columns, const char *wanted);

/* Does all that to the call's result, if that is a list whose handler has not done so itself. False, having
 * refused. */
bool paging_apply(struct call *call);
