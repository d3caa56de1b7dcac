#include "mds/core/extents.h"

#include <errno.h>
#include <sys/stat.h>

#include "base/checksum.h"
#include "base/memory.h"
#include "mds/core/hooks.h"
#include "mds/core/inodes.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "rpc/errors.h"
#include "store/chunks.h"
#include "store/grants.h"

static_assert((int)WIRE_EXTENT_BLOCKS == EXTENT_BLOCKS_MAX && (int)WIRE_INLINE_MAX == ITEM_MAX, "limits");

int span_from(struct mds *mds, const wire_attributes *file, uint64_t block, struct span *span)
{
    struct key last = extent_key(file, block < FIRST_PATCH ? FIRST_PATCH - 1 : UINT64_MAX);
    struct item item;
    int error = store_next_until(mds->store, tree_of(file), extent_key(file, block), last, &item);

    if (!error)
        *span = (struct span){item.key.offset, item.key.offset + extent_blocks(item.size), item.value};
    return error;
}

int span_reaching(struct mds *mds, const wire_attributes *file, uint64_t block, struct span *span)
{
    int error = span_from(mds, file, block - block % EXTENT_BLOCKS_MAX, span);

    while (!error && span->end <= block)
        error = span_from(mds, file, span->end, span);
    return error;
}

/* Moves one of a walk's spans on, until it ends after `block`. Past the last, it lies at RANGE_END. */
static int catch_up(const struct extent_walk *walk, struct span *span, uint64_t block)
{
    int error = span->end ? 0 : span_reaching(walk->mds, walk->file, block, span);

    while (!error && span->end <= block)
        error = span_from(walk->mds, walk->file, span->end, span);
    if (error == -ENOENT)
        *span = (struct span){RANGE_END, RANGE_END, NULL};
    return error == -ENOENT ? 0 : error;
}

int extent_walk_step(struct extent_walk *walk, struct span *span)
{
    const struct span *source = &walk->stored[0];
    struct span *patch = &walk->stored[1];
    int error = walk->next < FILE_BLOCKS_MAX ? catch_up(walk, &walk->stored[0], walk->next) : -ENOENT;

    if (error || !source->extent)
        return error ? error : -ENOENT;
    struct range blocks = {MAX(walk->next, source->first), source->end};

    if (walk->file->flags & FILE_PATCHED && (error = catch_up(walk, patch, FIRST_PATCH + blocks.start)))
        return error;
    if (patch->extent && patch->first <= FIRST_PATCH + blocks.start) {
        source = patch;
        blocks.end = patch->end - FIRST_PATCH;
    } else if (patch->extent) {
        blocks.end = MIN(blocks.end, patch->first - FIRST_PATCH);
    }
    uint32_t skipped = (uint32_t)(blocks.start - source->first % FIRST_PATCH);

    walk->shown.address =
        (struct block_address){source->extent->address.chunk, source->extent->address.block + skipped};
    memcpy(walk->shown.checksums, source->extent->checksums + skipped,
           (blocks.end - blocks.start) * sizeof(uint64_t));
    *span = (struct span){blocks.start, blocks.end, &walk->shown};
    walk->next = blocks.end;
    return 0;
}

static int put_part(struct mds *mds, wire_attributes *file, const struct span *span, uint64_t first,
                    uint64_t end)
{
    if (first >= end)
        return 0;
    uint32_t skipped = (uint32_t)(first - span->first);
    struct extent part = {.address = {span->extent->address.chunk, span->extent->address.block + skipped}};

    memcpy(part.checksums, span->extent->checksums + skipped, (end - first) * sizeof *part.checksums);
    if (first < FIRST_PATCH)
        file->blocks += end - first;
    return store_put(mds->store, tree_of(file), extent_key(file, first), &part,
                     extent_bytes((uint32_t)(end - first)));
}

static int drop_span(struct mds *mds, wire_attributes *file, const struct span *span)
{
    if (span->first < FIRST_PATCH)
        file->blocks -= span->end - span->first;
    return store_delete(mds->store, tree_of(file), extent_key(file, span->first));
}

static int drop_inline(struct mds *mds, wire_attributes *file)
{
    struct item item;
    int error = store_get(mds->store, tree_of(file), inline_key(file), &item);

    if (error)
        return error == -ENOENT ? 0 : error;
    file->blocks--;
    return store_delete(mds->store, tree_of(file), inline_key(file));
}

/* Takes out of one stored extent what lies in `blocks`. */
static int cut_span(struct mds *mds, wire_attributes *file, const struct span *span, struct range blocks)
{
    int error = drop_span(mds, file, span);

    if (!error)
        error = put_part(mds, file, span, span->first, blocks.start);
    return error ? error : put_part(mds, file, span, blocks.end, span->end);
}

static int clear_patches(struct mds *mds, wire_attributes *file, struct range blocks)
{
    struct range patches = patches_for(blocks);
    struct span span;
    int error = span_reaching(mds, file, patches.start, &span);

    while (!error && span.first < patches.end && (error = cut_span(mds, file, &span, patches)) == 0)
        error = span_from(mds, file, span.end, &span);
    return error == -ENOENT ? 0 : error;
}

/* A patch goes in the same step as what it hides (EXTENT5). */
int extents_clear(struct mds *mds, wire_attributes *file, struct range *blocks, bool in_steps)
{
    struct span span;
    int error = blocks->start == 0 ? drop_inline(mds, file) : 0;

    if (!error)
        error = span_reaching(mds, file, blocks->start, &span);
    while (!error && span.first < blocks->end) {
        struct range cut = {MAX(span.first, blocks->start), MIN(span.end, blocks->end)};

        error = cut_span(mds, file, &span, *blocks);
        if (!error && file->flags & FILE_PATCHED && cut.start < FIRST_PATCH)
            error = clear_patches(mds, file, cut);
        if (error)
            return error;
        blocks->start = cut.end;
        if (in_steps && store_step_full(mds->store))
            return 0;
        error = span_from(mds, file, span.end, &span);
    }
    blocks->start = blocks->end;
    return error == -ENOENT ? 0 : error;
}

int extents_trim(struct mds *mds, wire_attributes *file)
{
    struct range beyond = {file->flags & FILE_OFFLINE ? 0 : size_in_blocks(file), RANGE_END};
    int error = extents_clear(mds, file, &beyond, true);

    if (!file->blocks)
        file->flags &= ~(uint32_t)FILE_PATCHED;
    file->flags = range_empty(beyond) ? file->flags & ~(uint32_t)FILE_TRIMMING : file->flags | FILE_TRIMMING;
    reaper_call(mds);
    return error ? error : inode_save(mds, file);
}

void extents_finish_trimming(struct mds *mds, wire_handle handle)
{
    wire_attributes file = {.flags = is_snapshot(handle.share) ? 0 : FILE_TRIMMING};

    for (int error = 0; !error && file.flags & FILE_TRIMMING && !mds->stopping;) {
        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);
             store_end(mds->store, error)) {
            error = inode_read(mds, handle.share, handle.inode, &file);
            if (!error && file.flags & FILE_TRIMMING)
                error = extents_trim(mds, &file);
        }
    }
}

/* A head commits only free blocks of its own chunks, under the placement that they still have. */
int extents_admit(struct request *request, const wire_extent *written, bool logged)
{
    const struct space *space = store_space(request->store);
    const struct chunk *chunk = space_peek(space, written->chunk);
    uint32_t count = COUNT(written, checksums);

    if (!count || written->first >= FILE_BLOCKS_MAX ||
        written->first % EXTENT_BLOCKS_MAX + count > EXTENT_BLOCKS_MAX ||
        (uint64_t)written->block + count > space->chunk_blocks)
        return -EINVAL;
    if (!chunk || chunk->record.use != CHUNK_DATA ||
        chunk->record.placement.version != written->chunk_version ||
        !incarnation_equal(chunk_owner(chunk), request->session->incarnation))
        return -EPERM;
    for (uint32_t i = 0; i < count; i++) {
        if (references_of(&chunk->references, written->block + i))
            return -EPERM;
    }
    /* Each column needs a current copy that the write has reached (DISKS1). */
    if (!placement_fewest(placement_usable(&space->volume->disk_table, &chunk->record.placement) &
                          ~written->missed))
        return logged ? 0 : -ERROR_CHUNK_LOST;
    store_mark_stale(request->store, chunk,
                     written->missed & (slab_bit(chunk->record.placement.copies, 0) - 1));
    return 0;
}

/* An extent that continues the one before it, in the file and on the disks, joins it. */
int extents_put(struct mds *mds, wire_attributes *file, const wire_extent *written)
{
    uint32_t count = COUNT(written, checksums);
    struct extent extent = {.address = {written->chunk, written->block}};
    struct span span = {written->first, written->first + count, &extent};
    struct span before;
    uint64_t blocks = file->blocks;
    int error = extents_clear(mds, file, &(struct range){span.first, span.end}, false);

    if (file->blocks < blocks && count < EXTENT_BLOCKS_MAX / 2)
        mds->hooks->file_fragmented(mds, &file->handle);

    if (!error && span.first % EXTENT_BLOCKS_MAX && span_reaching(mds, file, span.first - 1, &before) == 0 &&
        before.end == span.first && before.extent->address.chunk == written->chunk &&
        before.extent->address.block + (before.end - before.first) == written->block) {
        memcpy(&extent, before.extent, extent_bytes((uint32_t)(before.end - before.first)));
        span.first = before.first;
        error = drop_span(mds, file, &before);
    }
    memcpy(extent.checksums + (written->first - span.first), ITEMS(written, checksums),
           count * sizeof(uint64_t));
    return error ? error : put_part(mds, file, &span, span.first, span.end);
}

static int share_inline(struct mds *mds, const wire_attributes *from, wire_attributes *to,
                        struct range *blocks, uint64_t shift)
{
    uint8_t bytes[ITEM_MAX];
    struct item item;
    int error = store_get(mds->store, tree_of(from), inline_key(from), &item);

    if (error)
        return error == -ENOENT ? 0 : error;
    if (shift)
        return -ERROR_MUST_COPY;
    memcpy(bytes, item.value, item.size);
    error = extents_clear(mds, to, &(struct range){0, 1}, false);
    blocks->start++;
    to->blocks++;
    return error ? error : store_put(mds->store, tree_of(to), inline_key(to), bytes, item.size);
}

int extents_share(struct mds *mds, const wire_attributes *from, wire_attributes *to, struct range *blocks,
                  uint64_t shift)
{
    int error = blocks->start == 0 && blocks->end ? share_inline(mds, from, to, blocks, shift) : 0;

    while (!error && !range_empty(*blocks) && !store_step_full(mds->store)) {
        struct span span = {.first = blocks->end};
        struct range part = {blocks->start + shift, 0};
        struct extent_walk walk = {.mds = mds, .file = from, .next = blocks->start};

        if ((error = extent_walk_step(&walk, &span)) && error != -ENOENT)
            break;
        if (error || span.first > blocks->start) {
            part.end = (error ? blocks->end : MIN(span.first, blocks->end)) + shift;
            error = extents_clear(mds, to, &part, true);
            blocks->start = part.start - shift;
            continue;
        }
        part.end =
            MIN(MIN(span.end, blocks->end) + shift, (part.start / EXTENT_BLOCKS_MAX + 1) * EXTENT_BLOCKS_MAX);
        blocks->start = part.end - shift;
        if ((error = extents_clear(mds, to, &(struct range){part.start, part.end}, false)) == 0)
            error = put_part(mds, to, &(struct span){span.first + shift, span.end + shift, span.extent},
                             part.start, part.end);
    }
    return error;
}

bool extents_have_copies(struct mds *mds, const wire_attributes *file, struct range blocks, uint32_t copies)
{
    struct extent_walk walk = {.mds = mds, .file = file, .next = blocks.start};
    struct span span;

    while (walk.next < blocks.end && !extent_walk_step(&walk, &span) && span.first < blocks.end) {
        const struct chunk *chunk = store_chunk(mds->store, span.extent->address.chunk);

        if (!chunk || chunk->record.copies_asked != copies)
            return false;
    }
    return true;
}

int extents_checksum(struct mds *mds, const wire_attributes *file, uint64_t block, uint64_t *sum)
{
    uint8_t bytes[BLOCK_BYTES] = {0};
    struct extent_walk walk = {.mds = mds, .file = file, .next = block};
    struct span span;
    struct item item;
    int error = block ? -ENOENT : store_get(mds->store, tree_of(file), inline_key(file), &item);

    if (!error)
        memcpy(bytes, item.value, item.size);
    if (error == -ENOENT && (error = extent_walk_step(&walk, &span)) == 0 && span.first == block)
        *sum = span.extent->checksums[0];
    else
        *sum = checksum(bytes, sizeof bytes);
    return error == -ENOENT ? 0 : error;
}
