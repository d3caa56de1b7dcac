#include "mds/admin/difference.h"

#include <errno.h>

#include "mds/core/extents.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"

enum { LEAVES_PER_STEP = 16 };

static struct key earlier(struct key a, struct key b)
{
    return key_compare(a, b) < 0 ? a : b;
}

/* Where the highest node that both trails pass through ends. */
static bool find_shared(const struct trail trails[2], struct key *end)
{
    for (const struct trail_step *a = trails[0].steps; a < trails[0].steps + trails[0].count; a++) {
        for (const struct trail_step *b = trails[1].steps; a->shared && b < trails[1].steps + trails[1].count;
             b++) {
            if (memcmp(&a->pointer, &b->pointer, sizeof a->pointer) == 0) {
                *end = earlier(a->end, b->end);
                return true;
            }
        }
    }
    return false;
}

/* The next item of each tree before `end`, if it has the lower key of the two. */
static int compare_next(struct difference *difference, struct key end)
{
    struct item found[2];
    const struct item *items[2];
    struct key key = end;

    for (unsigned i = 0; i < 2; i++) {
        int error =
            store_next(difference->admin->mds->store, difference->trees[i], difference->next, &found[i]);

        if (error && error != -ENOENT)
            return error;
        found[i].key = error ? KEY_END : found[i].key;
        key = earlier(key, found[i].key);
    }
    difference->next = key_compare(key, end) ? key_after(key) : end;
    for (unsigned i = 0; i < 2; i++)
        items[i] = key_compare(found[i].key, key) ? NULL : &found[i];
    if (!key_compare(key, end) || (items[0] && items[1] && found[0].size == found[1].size &&
                                   memcmp(found[0].value, found[1].value, found[0].size) == 0))
        return 0;
    return difference->visit(difference, key, items);
}

/* Both trails go down a level at a time, so that what they share is not read. */
static int compare_leaves(struct difference *difference)
{
    struct trail trails[2] = {0};
    int result = 0;

    for (unsigned reads = 0; !trails[0].leaf || !trails[1].leaf; reads++) {
        for (unsigned i = 0; i < 2 && !result; i++)
            result = store_trail(difference->admin->mds->store, difference->trees[i], difference->next, reads,
                                 &trails[i]);
        if (result || find_shared(trails, &difference->next))
            return result == -ENOENT ? -ESTALE : result;
    }
    struct key end =
        earlier(trails[0].steps[trails[0].count - 1].end, trails[1].steps[trails[1].count - 1].end);

    while (!result && !difference->ends_step && key_compare(difference->next, end) < 0)
        result = compare_next(difference, end);
    return result;
}

/* A snapshot that is deleted meanwhile is no longer whole. */
static int check_trees(const struct difference *difference)
{
    struct share share;

    for (unsigned i = 0; i < 2; i++) {
        if (share_read(difference->admin->mds, difference->trees[i].number, &share) ||
            share.record.flags & SHARE_DELETED)
            return -ESTALE;
    }
    return 0;
}

int difference_walk(struct difference *difference)
{
    struct mds *mds = difference->admin->mds;
    int result = 0;

    for (; !result && key_compare(difference->next, KEY_END); fiber_yield()) {
        store_begin(mds->store);
        result = request_cancelled(difference->admin->request) ? -ECANCELED : check_trees(difference);
        difference->ends_step = false;
        for (unsigned i = 0; i < LEAVES_PER_STEP && !result && !difference->ends_step &&
                             key_compare(difference->next, KEY_END);
             i++)
            result = compare_leaves(difference);
        store_end(mds->store, 0);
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
