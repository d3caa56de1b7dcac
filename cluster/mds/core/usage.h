/* What each user, each group and the whole share use. It is kept in the share's tree with every change of an
 * inode, so a quota needs no scan, and a snapshot has the figures of its time. */
#pragma once

#include "mds/core/server.h"

enum { ACCOUNTS_OF_A_FILE = 3 };

static inline uint64_t account_of(enum account_kind kind, uint32_t id)
{
    return (uint64_t)kind << 32 | id;
}

static inline uint32_t account_kind(uint64_t account)
{
    return (uint32_t)(account >> 32);
}

static inline uint32_t account_id(uint64_t account)
{
    return (uint32_t)account;
}

static inline struct key usage_key(uint64_t account)
{
    return (struct key){0, KIND_USAGE, account};
}

/* Gives the accounts that a file is charged to, and returns how many they are. */
unsigned usage_accounts(const struct inode_record *file, uint64_t accounts[ACCOUNTS_OF_A_FILE]);
/* The directory quota that it is charged to beside those; or 0. */
uint32_t usage_quota(const struct inode_record *file);
/* An offline file is charged as before, so that bringing it back can pass no quota. */
uint64_t usage_blocks(const struct inode_record *file);

/* Zeros for an account that has nothing. */
int usage_read(struct mds *mds, struct tree_id tree, uint64_t account, struct usage_record *usage);
int usage_write(struct mds *mds, struct tree_id tree, uint64_t account, struct usage_record usage);
/* Either record may be NULL. */
int usage_change(struct mds *mds, struct tree_id tree, const struct inode_record *before,
                 const struct inode_record *after);
