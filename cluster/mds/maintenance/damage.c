#include "mds/maintenance/damage.h"

#include <errno.h>
#include <inttypes.h>

#include "base/log.h"
#include "mds/core/extents.h"
#include "mds/core/format.h"
#include "mds/core/paths.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"

void damage_note(struct mds *mds, const struct damage_record *damage)
{
    struct key key = {live_share(damage->share), KIND_DAMAGE,
                      hash_pair(hash_pair(damage->share, damage->inode), damage->first / EXTENT_BLOCKS_MAX)};
    struct bytes path = {0};
    struct item item;

    if (!damage->count || !store_may_grow(mds->store) || !share_in_use(mds, damage->share))
        return;
    if (store_get(mds->store, TREE_CATALOG, key, &item)) {
        path_describe(mds, damage->share, damage->inode, &path);
        log_error("file \"%s\": %" PRIu64 " bytes at %" PRIu64 " are good on no copy", path.data,
                  damage->count * BLOCK_BYTES, damage->first % FIRST_PATCH * BLOCK_BYTES);
        bytes_free(&path);
    }
    store_put(mds->store, TREE_CATALOG, key, damage, sizeof *damage);
}

int damage_next(struct mds *mds, struct key *key, struct damage_record *damage)
{
    struct share share = {.id = key->object};
    struct item item;
    int error = key->object ? store_next_of_kind(mds->store, TREE_CATALOG, key_after(*key), &item) : -ENOENT;

    while (error == -ENOENT && (error = share_next(mds, &share)) == 0) {
        if ((error = store_next_of_kind(mds->store, TREE_CATALOG, (struct key){share.id, KIND_DAMAGE, 0},
                                        &item)) != -ENOENT)
            break;
    }
    if (error || !item_read(&item, damage, sizeof *damage))
        return error ? error : -EIO;
    *key = item.key;
    return 0;
}

struct range damage_still_there(struct mds *mds, const struct damage_record *damage)
{
    wire_attributes file = {.handle = {.share = damage->share, .inode = damage->inode},
                            .flags = FILE_PATCHED};
    uint64_t first = damage->first % FIRST_PATCH;
    uint64_t end = first + damage->count;
    struct extent_walk walk = {.mds = mds, .file = &file, .next = first};
    struct range found = {end, first};
    struct span span;

    while (!extent_walk_step(&walk, &span) && span.first < end) {
        if (span.extent->address.chunk == damage->address.chunk &&
            span.extent->address.block - span.first == damage->address.block - first)
            found = (struct range){MIN(found.start, span.first), MIN(span.end, end)};
    }
    return found;
}
