#include "mds/services/replicas.h"

#include <errno.h>

#include "base/checksum.h"
#include "mds/core/shares.h"

int replica_read(struct mds *mds, uint64_t share, struct replica_record *replica)
{
    *replica = (struct replica_record){0};
    int error = store_read(mds->store, TREE_CATALOG, replica_key_of(share), replica, sizeof *replica);

    replica->goal[REPLICA_GOAL_BYTES - 1] = '\0';
    return error;
}

int replica_save(struct mds *mds, uint64_t share, const struct replica_record *replica)
{
    return store_put(mds->store, TREE_CATALOG, replica_key_of(share), replica, sizeof *replica);
}

int replica_drop_staging(struct mds *mds, struct replica_record *replica)
{
    struct share staging;
    uint64_t id = replica->staging;
    int error = id ? share_read(mds, id, &staging) : 0;

    replica->staging = 0;
    return error || !id ? error : share_mark_deleted(mds, &staging);
}

int replica_sum_blocks(struct mds *mds, const wire_attributes *file, struct range blocks, uint64_t *sum)
{
    static const uint8_t zeros[BLOCK_BYTES];
    uint64_t of_zeros = checksum(zeros, sizeof zeros);
    struct extent_walk walk = {.mds = mds, .file = file, .next = MAX(blocks.start, 1)};
    struct span span;

    *sum = of_zeros;
    int error = blocks.start ? 0 : extents_checksum(mds, file, 0, sum);

    *sum ^= of_zeros;
    while (!error && walk.next < blocks.end && (error = extent_walk_step(&walk, &span)) == 0) {
        for (uint64_t block = span.first; block < MIN(span.end, blocks.end); block++)
            *sum += (span.extent->checksums[block - span.first] ^ of_zeros) * (2 * block + 1);
    }
    return error == -ENOENT ? 0 : error;
}
