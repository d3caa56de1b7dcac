/* An account's limits, and what it uses, whichever records those are kept in. All calls are made within a
 * transaction. */
#pragma once

#include "mds/core/directory_quotas.h"
#include "mds/core/usage.h"

struct standing {
    uint64_t account;
    struct quota_record quota; /* in force: for a user, with the default where he has no limit of his own */
    struct quota_record own;
    struct usage_record usage;
    uint64_t directory; /* of a directory quota */
    bool has_nested;    /* other quotas may lie in that */
};

static inline struct key quota_key(uint64_t share, uint64_t account)
{
    return (struct key){share, KIND_QUOTA, account};
}

static inline bool limit_is_set(const struct quota_limit *limit)
{
    return limit->hard || limit->soft;
}

/* Zeros for an account that has nothing. */
int standing_read(struct mds *mds, uint64_t share, uint64_t account, struct standing *standing);
struct standing standing_of_directory(const struct directory_quota *quota);
/* Works out `quota` again, after a change of `own`. */
int standing_follow_own(struct mds *mds, uint64_t share, struct standing *standing);
/* Saves `own`, with the grace times of `quota`. */
int standing_save(struct mds *mds, uint64_t share, const struct standing *standing);

/* Steps `*account` on to the first, from there, that has a limit or files. -ENOENT at the end. */
int standing_next(struct mds *mds, uint64_t share, uint64_t *account);
