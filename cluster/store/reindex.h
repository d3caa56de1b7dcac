/* Working out the totals, the sets and the slab map from every row of the chunk table, and the space tree's
 * own nodes from that tree. Format 1 stores none of these. Both calls are made within a transaction that
 * waits, and read the whole space tree.
 */
#pragma once

#include "store/internal.h"

/* For a store that is being opened. */
int reindex_format_1(struct store *store);
/* For a repair, straight after a checkpoint: in place of what is there. */
int reindex_anew(struct store *store);
