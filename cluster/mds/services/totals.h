/* Directory totals: how much lies below each directory of a share or a snapshot. They are counted on views,
 * from summaries (summaries.h), and kept in the memory of the head that has counted: the shadow, if there is
 * one.
 *
 * TOTALS1. All the totals of one count are exact, as of one checkpoint.
 * TOTALS2. Nothing on the disks depends on them or is held for them. A head that has none counts anew.
 * TOTALS3. They keep within a budget, which comes out of the head's cache limit.
 */
#pragma once

#include "mds/core/server.h"
#include "store/pace.h"

struct amount {
    uint64_t bytes;
    uint64_t bytes_used;
    uint64_t bytes_changed; /* of the files that have changed within the window */
    uint64_t files;         /* all but directories */
};

/* What one count is of. */
struct tally_key {
    uint64_t tree;
    uint64_t window_seconds;
};

struct totals *totals_new(void);
/* Sets the budget, forgets what has not been asked for in a day, and returns the memory in use. */
uint64_t totals_fit(struct totals *totals, uint64_t bytes_max);

/* On a view, outside a transaction: brings the totals of a tree up to it. If it fails, the earlier ones stay.
 * -ETIMEDOUT at the deadline, and a later count then goes on; -ENOMEM if they do not fit the budget. */
int totals_count(struct mds *view, struct tally_key key, struct pace *pace, uint64_t deadline);

/* As of when they are, by the wall clock; 0 if there are none. */
uint64_t totals_counted(struct mds *view, struct tally_key key);
/* False if there are none, or the directory is younger. */
bool totals_find(struct mds *view, struct tally_key key, uint64_t directory, struct amount *amount);
