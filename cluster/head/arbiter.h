/* Dividing a head's memory. Each pool says what it wants and how busy it is, ten times a second. When the
 * wishes add up to more than there is, the busy pools get theirs first. What nobody wants holds file data. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum pool_kind { POOL_DATA, POOL_READAHEAD, POOL_TOKENS, POOL_NODES, POOL_KINDS };

/* In bytes. */
struct pool {
    uint64_t used;
    uint64_t least;
    uint64_t wanted;
    uint64_t granted;
    uint64_t uses; /* its activity: a count that fades */
};

struct arbiter *arbiter_new(void);
/* As of the last round, indexed by `enum pool_kind`. */
const struct pool *arbiter_pools(const struct arbiter *arbiter);

/* Sets each `granted`. Each pool gets its least, even if the sum of those is more than `bytes`. */
void arbiter_divide(struct pool pools[POOL_KINDS], uint64_t bytes);

/* A fiber, for the head's life. */
void arbiter_run(void *head);
