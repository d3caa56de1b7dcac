#include "mds/admin/difference.h"

#include <errno.h>

#include "mds/core/differing_items.h"
#include "mds/core/extents.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "store/pace.h"

enum { LEAVES_PER_STEP = 16 };

static int compare_next(struct difference *difference, struct key end)
{
    struct item_pair pair;
    int differ =
        items_compare_next(difference->admin->mds->store, difference->trees, &difference->next, end, &pair);

    return differ > 0 ? difference->visit(difference, pair.key, pair.items) : differ;
}

static int compare_leaves(struct difference *difference)
{
    struct key end;
    int result = store_differ(difference->admin->mds->store, difference->trees, &difference->next, &end);

    if (result)
        return result == -ENOENT ? 0 : result;
    while (!result && !difference->ends_step && key_compare(difference->next, end) < 0)
        result = compare_next(difference, end);
    return result;
}

int difference_walk(struct difference *difference)
{
    struct store *view = difference->admin->mds->store;
    int result = 0;

    for (; !result && key_compare(difference->next, KEY_END); fiber_yield()) {
        if (!pace_step(difference->admin->pace, 0))
            return -ECANCELED;
        store_begin(view);
        difference->ends_step = false;
        for (unsigned i = 0; i < LEAVES_PER_STEP && !result && !difference->ends_step &&
                             key_compare(difference->next, KEY_END);
             i++)
            result = compare_leaves(difference);
        store_end(view, 0);
    }
    return MIN(result, 0);
}

int difference_read_groups(struct difference *difference, struct key key, struct block_group groups[2])
{
    uint64_t first = key.offset - key.offset % EXTENT_BLOCKS_MAX;
    struct span span;
    int error = 0;

    difference->next = (struct key){key.object, KIND_EXTENT, first + EXTENT_BLOCKS_MAX};
    for (unsigned i = 0; i < 2 && (!error || error == -ENOENT); i++) {
        wire_attributes file = {.handle = {.share = difference->trees[i].number, .inode = key.object}};

        groups[i] = (struct block_group){0};
        for (span.end = first; (error = span_from(difference->admin->mds, &file, span.end, &span)) == 0 &&
                               span.end <= first + EXTENT_BLOCKS_MAX;) {
            for (uint64_t block = span.first; block < span.end; block++) {
                groups[i].addresses[block - first] =
                    block_address_number(span.extent->address) + block - span.first;
                groups[i].checksums[block - first] = span.extent->checksums[block - span.first];
            }
        }
    }
    return error == -ENOENT ? 0 : error;
}
