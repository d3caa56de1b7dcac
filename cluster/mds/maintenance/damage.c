/* Which files have lost blocks. There is at most one record for each EXTENT_BLOCKS_MAX of a file. */
#include "mds/maintenance/maintenance.h"

#include <errno.h>
#include <inttypes.h>

#include "base/log.h"
#include "mds/core/extents.h"
#include "mds/core/paths.h"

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
                  damage->count * BLOCK_BYTES, damage->first * BLOCK_BYTES);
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
    if (error || item.size != sizeof *damage)
        return error ? error : -EIO;
    *key = item.key;
    memcpy(damage, item.value, item.size);
    return 0;
}

/* Those of its blocks that the file has neither overwritten nor lost since. */
static struct range still_there(struct mds *mds, const struct damage_record *damage)
{
    wire_attributes file = {.handle = {.share = damage->share, .inode = damage->inode}};
    uint64_t end = damage->first + damage->count;
    struct range found = {end, damage->first};
    struct span span;

    for (int error = span_reaching(mds, &file, damage->first, &span); !error && span.first < end;
         error = span_from(mds, &file, span.end, &span)) {
        if (span.extent->address.chunk == damage->address.chunk &&
            span.extent->address.block - span.first == damage->address.block - damage->first)
            found = (struct range){MIN(found.start, MAX(span.first, damage->first)), MIN(span.end, end)};
    }
    return found;
}

int order_damage_list(struct order *order)
{
    struct damage_record damage;
    struct list_cursor first;
    int error = order_page_begin(order, "files", &first);
    /* A page's cursor is the key of the record before it. */
    struct key key = {first.major, KIND_DAMAGE, first.minor};

    for (struct key before = key; !error && (error = damage_next(order->mds, &key, &damage)) == 0;
         before = key) {
        struct range blocks = still_there(order->mds, &damage);

        if (range_empty(blocks) || !share_in_use(order->mds, damage.share))
            continue;
        json_t *entry = json_pack("{s:o, s:o, s:o}", "offset", json_count(blocks.start * BLOCK_BYTES),
                                  "length", json_count((blocks.end - blocks.start) * BLOCK_BYTES), "found",
                                  json_count(damage.found / SECOND));

        if (!order_page_add(order, "files", order_locate(order, entry, damage.share, damage.inode),
                            (struct list_cursor){before.object, before.offset, 0}))
            break;
    }
    return error == -ENOENT ? 0 : error;
}
