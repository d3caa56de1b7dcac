/* The records of directory quotas. They lie in their share's tree, so a snapshot has those of its time.
 *
 * Each inode names the innermost quota that it is charged to, and each quota the one that it lies in. That
 * is its chain. services/borders.h decides which quota a file gets, and services/recount.h passes that on.
 *
 * DIRQUOTA1. A quota's usage is that of the inodes that name it, and of the quotas that lie in it. It changes
 *            in the transaction that changes one of those.
 * DIRQUOTA2. A quota names its directory, which is the one inode with that id and FILE_QUOTA_TOP; or else it
 *            is retired, and goes with the last of its usage.
 *
 * All calls are made within a transaction.
 */
#pragma once

#include "mds/core/server.h"

/* Each level costs every create a little. */
enum { QUOTA_LEVELS_MAX = 8 };

struct directory_quota {
    uint32_t id;
    struct directory_quota_record record;
};

static inline struct key directory_quota_key(uint64_t id)
{
    return (struct key){0, KIND_DIRECTORY_QUOTA, id};
}

static inline bool quota_has_limit(const struct quota_record *quota)
{
    return quota->bytes.hard || quota->bytes.soft || quota->files.hard || quota->files.soft;
}

/* False if it is malformed. */
bool directory_quota_parse(const struct item *item, struct directory_quota *quota);
int directory_quota_read(struct mds *mds, uint64_t share, uint32_t id, struct directory_quota *quota);
int directory_quota_save(struct mds *mds, uint64_t share, const struct directory_quota *quota);

/* Gives a new quota an id, and saves it in `record.parent`. The caller then gives it its directory. */
int directory_quota_add(struct mds *mds, uint64_t share, struct directory_quota *quota);
/* Tells the quotas around this one how deep it reaches. */
int directory_quota_raise_heights(struct mds *mds, uint64_t share, const struct directory_quota *quota);
/* Puts a quota, with its usage, into another or into none. */
int directory_quota_nest(struct mds *mds, uint64_t share, struct directory_quota *quota, uint32_t parent);
int directory_quota_retire(struct mds *mds, uint64_t share, uint32_t id);
/* To the whole chain. The amounts wrap round, and so may stand for less than nothing. */
int directory_quota_charge(struct mds *mds, uint64_t share, uint32_t id, struct usage_record amount);

/* 1 if `outer` is in the chain of `id`; else 0 or an error. */
int directory_quota_is_within(struct mds *mds, uint64_t share, uint32_t id, uint32_t outer);
/* The length of its chain, or an error. */
int directory_quota_levels(struct mds *mds, uint64_t share, uint32_t id);

/* A walk from a quota outwards. Set the first three fields. */
struct quota_chain {
    struct mds *mds;
    uint64_t share;
    uint32_t next;
    struct directory_quota quota;
    int error;
    uint32_t steps;
    uint32_t noted;
};

/* Reads the next quota; false at the end, or with `error`. A chain also ends at a quota that is gone, as that
 * of a file in the trash may be; and where damage has made it a loop. */
bool quota_chain_step(struct quota_chain *chain);
