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

static struct key extent_key(const wire_attributes *file, uint64_t first)
{
    return (struct key){file->handle.inode, KIND_EXTENT, first};
}

int span_from(struct mds *mds, const wire_attributes *file, uint64_t block, struct span *span)
{
    struct item item;
    int error = store_next_of_kind(mds->store, tree_of(file), extent_key(file, block), &item);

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

static int put_part(struct mds *mds, wire_attributes *file, const struct span *span, uint64_t first,
                    uint64_t end)
{
    if (first >= end)
        return 0;
    uint32_t skipped = (uint32_t)(first - span->first);
    struct extent part = {.address = {span->extent->address.chunk, span->extent->address.block + skipped}};

    memcpy(part.checksums, span->extent->checksums + skipped, (end - first) * sizeof *part.checksums);
    file->blocks += end - first;
    return store_put(mds->store, tree_of(file), extent_key(file, first), &part,
                     extent_bytes((uint32_t)(end - first)));
}

static int drop_span(struct mds *mds, wire_attributes *file, const struct span *span)
{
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

int extents_clear(struct mds *mds, wire_attributes *file, struct range *blocks, bool in_steps)
{
    struct span span;
    int error = blocks->start == 0 ? drop_inline(mds, file) : 0;

    if (!error)
        error = span_reaching(mds, file, blocks->start, &span);
    while (!error && span.first < blocks->end) {
        if ((error = drop_span(mds, file, &span)) ||
            (error = put_part(mds, file, &span, span.first, blocks->start)) ||
            (error = put_part(mds, file, &span, blocks->end, span.end)))
            return error;
        blocks->start = MIN(span.end, blocks->end);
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
static int check_written(struct request *request, const wire_extent *written, bool logged)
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
static int put_written(struct mds *mds, wire_attributes *file, const wire_extent *written)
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

int extents_commit(struct request *request, wire_attributes *file, const wire_extent *written, bool logged)
{
    int error = check_written(request, written, logged);

    return error ? error : put_written(request->mds, file, written);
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
        struct extent extent;

        if ((error = span_reaching(mds, from, blocks->start, &span)) && error != -ENOENT)
            break;
        if (error || span.first > blocks->start) {
            part.end = (error ? blocks->end : MIN(span.first, blocks->end)) + shift;
            error = extents_clear(mds, to, &part, true);
            blocks->start = part.start - shift;
            continue;
        }
        part.end =
            MIN(MIN(span.end, blocks->end) + shift, (part.start / EXTENT_BLOCKS_MAX + 1) * EXTENT_BLOCKS_MAX);
        memcpy(&extent, span.extent, extent_bytes((uint32_t)(span.end - span.first)));
        blocks->start = part.end - shift;
        if ((error = extents_clear(mds, to, &(struct range){part.start, part.end}, false)) == 0)
            error = put_part(mds, to, &(struct span){span.first + shift, span.end + shift, &extent},
                             part.start, part.end);
    }
    return error;
}

bool extents_have_copies(struct mds *mds, const wire_attributes *file, struct range blocks, uint32_t copies)
{
    struct span span;
    int error = range_empty(blocks) ? -ENOENT : span_reaching(mds, file, blocks.start, &span);

    for (; !error && span.first < blocks.end; error = span_from(mds, file, span.end, &span)) {
        const struct chunk *chunk = store_chunk(mds->store, span.extent->address.chunk);

        if (!chunk || chunk->record.copies_asked != copies)
            return false;
    }
    return true;
}

int extents_checksum(struct mds *mds, const wire_attributes *file, uint64_t block, uint64_t *sum)
{
    uint8_t bytes[BLOCK_BYTES] = {0};
    struct span span;
    struct item item;
    int error = block ? -ENOENT : store_get(mds->store, tree_of(file), inline_key(file), &item);

    if (!error)
        memcpy(bytes, item.value, item.size);
    if (error == -ENOENT && (error = span_reaching(mds, file, block, &span)) == 0 && span.first <= block)
        *sum = span.extent->checksums[block - span.first];
    else
        *sum = checksum(bytes, sizeof bytes);
    return error == -ENOENT ? 0 : error;
}
