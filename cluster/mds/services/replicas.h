/* Replicas: shares that follow a share of another cluster.
 *
 * A transfer brings what differs between two of the source's snapshots, its *base* and its *goal*, into a
 * *staging tree* that began as a clone of the replica's own copy of the base.
 *
 * MIRROR1. A replica's tree changes only by being replaced with a staging tree that is complete, and that the
 *          screen has passed. That transaction also takes the snapshot that is the next base.
 * MIRROR2. A batch's place is stored only once its data has been found in the tree, by the sender's
 *          checksums.
 * MIRROR3. Each attempt gets the staging tree under a new number, so whatever an earlier one still writes
 *          goes nowhere.
 * MIRROR4. What a share held when it became a replica is kept as a snapshot before anything is received.
 *
 * All calls are made within a transaction.
 */
#pragma once

#include "mds/core/extents.h"
#include "rpc/batches.h"

static inline struct key replica_key_of(uint64_t share)
{
    return (struct key){share, KIND_REPLICA, 0};
}

static inline wire_place replica_place(const struct replica_record *replica)
{
    return (wire_place){replica->place[0], (uint32_t)replica->place[1], replica->place[2]};
}

/* -ENOENT if the share is none. */
int replica_read(struct mds *mds, uint64_t share, struct replica_record *replica);
int replica_save(struct mds *mds, uint64_t share, const struct replica_record *replica);

/* Deletes its staging tree, if it has one. The caller saves the record. */
int replica_drop_staging(struct mds *mds, struct replica_record *replica);

/* What is equal at both ends if the blocks are. Holes count as zeros, and the sums of ranges add up. */
int replica_sum_blocks(struct mds *mds, const wire_attributes *file, struct range blocks, uint64_t *sum);
