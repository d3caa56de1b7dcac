/* What the cache of tree nodes and the head's arbiter of memory tell each other. */
#pragma once

#include <stdint.h>

#include "base/loop.h"

/* The arbiter looks at each budget so often. */
#define BUDGET_ROUND (100 * MILLISECOND)

/* For the replay of a journal. */
enum { NODE_BUDGET_AT_FIRST = 32 << 20 };

struct node_budget {
    uint64_t bytes;
    uint64_t bytes_in_passing; /* the part of those that only scans have wanted, and need not be kept */
    uint64_t uses;             /* since the arbiter last cleared it */
    uint64_t reads;            /* of nodes from the disks, ever */
    uint64_t bytes_max;        /* set by the arbiter, and kept from the next transaction on */
};
