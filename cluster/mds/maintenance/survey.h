/* Counting the chunks that lack copies. That reads the whole chunk table, so it is done only while the store
 * does not know that none does (ROW4). The calls are made outside a transaction.
 */
#pragma once

#include "mds/core/server.h"

/* Of chunks. */
struct shortfall {
    uint64_t degraded;
    uint64_t lost;
    bool partial; /* the count has not come to its end, so there may be more */
};

struct survey *survey_new(void);

/* It may be a moment old. If counting takes long, it is what has been found so far. */
struct shortfall survey_shortfall(struct mds *mds);

/* Whether no chunk needs a repair or a move. It waits for a new count if it must. */
bool survey_finds_sound(struct mds *mds);
