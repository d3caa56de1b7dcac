/* The screen: a first look at a tree, in constant memory, which passes no tree that the audit would fault.
 *
 * What one item claims of another, and what that one says of itself, add opposite terms to a fingerprint.
 * What an item must satisfy together with its neighbours is looked up. So a tree's sum follows from that of
 * another and the items in which they differ, and what snapshots share is not read again.
 *
 * SCREEN1. A sum of 0 means that the tree is right, provided that the one it was compared with is.
 * SCREEN2. Any other sum only casts doubt, on the objects of some buckets. The audit decides.
 */
#pragma once

#include "mds/core/server.h"
#include "store/pace.h"

enum { SCREEN_BUCKETS = 1 << 16 };

static inline size_t screen_bucket(uint64_t object)
{
    return object % SCREEN_BUCKETS;
}

struct screening {
    bool doubtful;
    uint64_t inode_count; /* without a base */
};

/* Outside a transaction, of trees that do not change meanwhile. `base` 0 is none. */
struct screening screen_tree(struct mds *mds, uint64_t tree, uint64_t base, struct pace *pace);

/* Within a transaction that has changed nothing: screens the whole tree, and sets a bit in `buckets` for each
 * that is in doubt. There may be none, if the doubt is about usage or the tree cannot be read. */
struct screening screen_buckets(struct mds *mds, uint64_t tree, struct pace *pace,
                                uint8_t buckets[SCREEN_BUCKETS / 8]);
