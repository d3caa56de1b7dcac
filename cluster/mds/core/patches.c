#include "mds/core/patches.h"

#include <errno.h>

#include "mds/core/hooks.h"
#include "store/grants.h"

/* A window's extents fill between a quarter of a leaf and two, so a fold costs about a tenth of a node for
 * each block. A smaller file has so few leaves that a checkpoint finds many changes in each. */
enum { WINDOW_BLOCKS = 512, FOLDED_BLOCKS = 16, FILE_BLOCKS_MIN = 256 * MIB / BLOCK_BYTES };
enum { FOLDED_BLOCKS_IF_EAGER = 4 };
/* With less than this part of the volume free, an overwrite frees its old block at once. */
enum { FREE_FRACTION = 16 };

int patches_fold(struct mds *mds, wire_attributes *file, struct range blocks)
{
    struct range patches = patches_for(blocks);
    struct span span;
    int error = 0;

    while (!error && (error = span_from(mds, file, patches.start, &span)) == 0 && span.first < patches.end) {
        struct extent patch;
        uint32_t count = (uint32_t)(span.end - span.first);

        memcpy(&patch, span.extent, extent_bytes(count));
        patches.start = span.end;
        error = extents_put(mds, file,
                            &(wire_extent){.first = span.first - FIRST_PATCH,
                                           .chunk = patch.address.chunk,
                                           .block = patch.address.block,
                                           .checksums = {count, patch.checksums}});
    }
    return error == -ENOENT ? 0 : error;
}

/* A miss reads as a hole, and the transaction is then run again. */
static bool has_no_hole(struct mds *mds, const wire_attributes *file, struct range blocks)
{
    struct span span;

    for (int error = span_reaching(mds, file, blocks.start, &span); !error && span.first <= blocks.start;
         error = span_from(mds, file, blocks.start, &span)) {
        if ((blocks.start = span.end) >= blocks.end)
            return true;
    }
    return false;
}

static uint64_t count_patched(struct mds *mds, const wire_attributes *file, struct range blocks)
{
    struct range patches = patches_for(blocks);
    struct span span = {.end = patches.start};
    uint64_t count = 0;

    while (file->flags & FILE_PATCHED && !span_from(mds, file, span.end, &span) && span.first < patches.end)
        count += span.end - span.first;
    return count;
}

static bool has_space_to_spare(struct store *store)
{
    struct store_usage usage = store_usage(store, 0);

    return usage.blocks_free > usage.blocks_total / FREE_FRACTION;
}

int patches_write(struct mds *mds, wire_attributes *file, const wire_extent *written)
{
    uint32_t count = COUNT(written, checksums);
    uint64_t first = written->first - written->first % WINDOW_BLOCKS;
    struct range window = {first, first + WINDOW_BLOCKS};
    bool eager = mds->setup.eager;
    uint64_t enough = eager ? FOLDED_BLOCKS_IF_EAGER : FOLDED_BLOCKS;

    if (count >= enough || (file->blocks < FILE_BLOCKS_MIN && !eager) ||
        !(store_features(mds->store) & FEATURE_FORMAT_2))
        return extents_put(mds, file, written);
    if (count_patched(mds, file, window) + count < enough && has_space_to_spare(mds->store) &&
        has_no_hole(mds, file, (struct range){written->first, written->first + count})) {
        wire_extent patch = *written;

        patch.first += FIRST_PATCH;
        file->flags |= FILE_PATCHED;
        mds->hooks->file_fragmented(mds, &file->handle);
        return extents_put(mds, file, &patch);
    }
    /* A commit must fit in one journal record, so only so many of its extents bring a fold with them. */
    int error =
        file->flags & FILE_PATCHED && !store_step_full(mds->store) ? patches_fold(mds, file, window) : 0;

    return error ? error : extents_put(mds, file, written);
}

bool patches_right(struct mds *mds, const wire_attributes *file, uint64_t block)
{
    uint64_t first = FIRST_PATCH + block - block % EXTENT_BLOCKS_MAX;
    struct span span;
    int error = file->links ? span_from(mds, file, first, &span) : -ENOENT;

    for (uint64_t end = first; !error && span.first < first + EXTENT_BLOCKS_MAX;
         error = span_from(mds, file, span.first + 1, &span)) {
        if (!(file->flags & FILE_PATCHED) || span.first < end || span.end > first + EXTENT_BLOCKS_MAX ||
            block >= FILE_BLOCKS_MAX ||
            !has_no_hole(mds, file, (struct range){span.first - FIRST_PATCH, span.end - FIRST_PATCH}))
            return false;
        end = span.end;
    }
    return !error || error == -ENOENT;
}
