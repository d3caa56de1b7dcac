/* Where a file's data lies: mapping it, and committing what a head has written.
 *
 * X1. A file has no extent beyond its size, unless it is FILE_TRIMMING; those then count for nothing.
 * X2. Its last block holds zeros beyond its size.
 * X3. An inline item stands for block 0, and excludes an extent there.
 */
#include "mds/inodes.h"

#include <errno.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "mds/extents.h"
#include "mds/notices.h"
#include "mds/placement.h"
#include "mds/tokens.h"
#include "mds/upkeep/upkeep.h"

static_assert((int)WIRE_EXTENT_BLOCKS == EXTENT_BLOCKS_MAX && (int)WIRE_INLINE_MAX == ITEM_MAX, "limits");

#define FILE_BLOCKS_MAX (UINT64_C(1) << 51)

/* Every other request waits while one walks. */
enum { SEEK_EXTENTS_MAX = 1024 };

static struct key extent_key(const wire_attributes *file, uint64_t first)
{
    return (struct key){file->handle.inode, KIND_EXTENT, first};
}

static struct key inline_key(const wire_attributes *file)
{
    return (struct key){file->handle.inode, KIND_INLINE, 0};
}

static uint64_t size_in_blocks(const wire_attributes *file)
{
    return divide_up(file->size, BLOCK_BYTES);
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

/* Makes a hole of `*blocks`, and leaves in it what is still to do: nothing, unless `in_steps`. */
static int clear(struct mds *mds, wire_attributes *file, struct range *blocks, bool in_steps)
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

static int trim_step(struct mds *mds, wire_attributes *file)
{
    struct range beyond = {size_in_blocks(file), RANGE_END};
    int error = clear(mds, file, &beyond, true);

    file->flags = range_empty(beyond) ? file->flags & ~(uint32_t)FILE_TRIMMING : file->flags | FILE_TRIMMING;
    reaper_call(mds);
    return error ? error : inode_save(mds, file);
}

void extents_finish_trimming(struct mds *mds, wire_handle handle)
{
    wire_attributes file = {.flags = is_snapshot(handle.share) ? 0 : FILE_TRIMMING};

    for (int error = 0; !error && file.flags & FILE_TRIMMING && !mds->stopping;) {
        store_begin(mds->store);
        error = inode_read(mds, handle.share, handle.inode, &file);
        if (!error && file.flags & FILE_TRIMMING)
            error = trim_step(mds, &file);
        store_end(mds->store, error);
    }
}

static int open_regular(struct request *request, wire_attributes **file)
{
    int error = inode_open(request, &request->call->file, 0, file);

    if (error)
        return error;
    request_set_subject(request, *file);
    return S_ISREG((*file)->mode) ? 0 : -EINVAL;
}

static int map_span(struct request *request, const struct span *span, struct range wanted)
{
    wire_reply *reply = &request->reply;
    const struct chunk *chunk = space_chunk(store_space(request->store), span->extent->address.chunk);
    uint64_t first = MAX(span->first, wanted.start);
    uint32_t skipped = (uint32_t)(first - span->first);
    uint32_t count = (uint32_t)(MIN(span->end, wanted.end) - first);
    bool placed = false;

    if (!chunk || span->extent->address.block + skipped + count > store_space(request->store)->chunk_blocks)
        return -EIO;
    const struct placement *placement = &chunk->record.placement;

    ADD(reply, extents) =
        (wire_extent){first,
                      placement->chunk,
                      placement->version,
                      span->extent->address.block + skipped,
                      {count, memory_copy(span->extent->checksums + skipped, count * sizeof(uint64_t))},
                      0};
    for (unsigned i = 0; i < COUNT(reply, placements); i++)
        placed |= ITEMS(reply, placements)[i].chunk == placement->chunk;
    if (!placed)
        ADD(reply, placements) = placement_to_wire(placement);
    return 0;
}

int handle_map(struct request *request)
{
    struct range wanted = range_from_wire(request->call->arguments.as.blocks);
    wire_attributes *file;
    struct item item;
    struct span span;
    int error = wanted.end - wanted.start > WIRE_MAP_BLOCKS ? -EINVAL : open_regular(request, &file);

    if (error)
        return error;
    wanted.end = MIN(wanted.end, size_in_blocks(file));
    if (range_empty(wanted))
        return 0;
    if (wanted.start == 0 &&
        (error = store_get(request->store, tree_of(file), inline_key(file), &item)) == 0) {
        request->reply.number = 1;
        reply_set_data(&request->reply, item.value, item.size);
    }
    if (!error || error == -ENOENT)
        error = span_reaching(request->mds, file, wanted.start, &span);
    while (!error && span.first < wanted.end && (error = map_span(request, &span, wanted)) == 0)
        error = span_from(request->mds, file, span.end, &span);
    return error == -ENOENT ? 0 : error;
}

int handle_seek(struct request *request)
{
    const wire_seek *seek = &request->call->arguments.as.seek;
    uint64_t block = seek->block;
    wire_attributes *file;
    struct item item;
    struct span span;
    int error = open_regular(request, &file);

    if (error)
        return error;
    if (block == 0 && (error = store_get(request->store, tree_of(file), inline_key(file), &item)) == 0) {
        if (!seek->hole)
            return 0;
        block = 1;
    }
    if (!error || error == -ENOENT)
        error = span_reaching(request->mds, file, block, &span);
    for (unsigned steps = 0; seek->hole && !error && span.first <= block && steps < SEEK_EXTENTS_MAX;
         steps++) {
        block = span.end;
        error = span_from(request->mds, file, block, &span);
    }
    request->reply.number = seek->hole ? block : error ? FILE_BLOCKS_MAX : MAX(block, span.first);
    return error == -ENOENT ? 0 : error;
}

/* A head commits only free blocks of its own chunks, under the placement that they still have. */
static int check_written(struct request *request, const wire_extent *written)
{
    const struct space *space = store_space(request->store);
    const struct chunk *chunk = space_chunk(space, written->chunk);
    uint32_t count = COUNT(written, checksums);

    if (!count || written->first >= FILE_BLOCKS_MAX ||
        written->first % EXTENT_BLOCKS_MAX + count > EXTENT_BLOCKS_MAX ||
        (uint64_t)written->block + count > space->chunk_blocks ||
        (written->first + count - 1) * BLOCK_BYTES >= request->call->arguments.as.commit.size)
        return -EINVAL;
    if (!chunk || chunk->record.use != CHUNK_DATA ||
        chunk->record.placement.version != written->chunk_version ||
        !incarnation_equal(chunk_owner(chunk), request->session->incarnation) ||
        !tokens_cover_write(request, &request->call->file,
                            (struct range){written->first, written->first + count}))
        return -EPERM;
    for (uint32_t i = 0; i < count; i++) {
        if (space_references(space, (struct block_address){written->chunk, written->block + i}))
            return -EPERM;
    }
    /* D1. */
    if (!placement_fewest(placement_usable(&space->volume->roster, &chunk->record.placement) &
                          ~written->missed))
        return -EREMOTEIO;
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
    int error = clear(mds, file, &(struct range){span.first, span.end}, false);

    if (file->blocks < blocks && count < EXTENT_BLOCKS_MAX / 2)
        defragmenter_note(mds, &file->handle);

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

static int put_inline(struct request *request, wire_attributes *file, const wire_commit *commit)
{
    struct range first = {0, 1};

    if (!tokens_cover_write(request, &file->handle, first))
        return -EPERM;
    /* The head has a block in reserve, and then uses that. */
    int error = store_may_grow(request->store) ? clear(request->mds, file, &first, false) : -ENOSPC;

    file->blocks++;
    return error ? error
                 : store_put(request->store, tree_of(file), inline_key(file), ITEMS(commit, first_block),
                             COUNT(commit, first_block));
}

/* Several heads may have written since the last commit: the latest time and the greatest size stand. */
static void merge_attributes(wire_attributes *file, const wire_commit *commit)
{
    if (commit->flags & COMMIT_MODIFIED) {
        if (commit->change > file->change || time_before(file->modified, commit->modified))
            file->modified = commit->modified;
        if (time_before(file->changed, commit->modified))
            file->changed = commit->modified;
        file->change = MAX(file->change + 1, commit->change);
    }
    if (commit->flags & COMMIT_ACCESSED && time_before(file->accessed, commit->accessed))
        file->accessed = commit->accessed;
    file->size = commit->flags & COMMIT_TRUNCATE ? commit->size : MAX(file->size, commit->size);
}

int handle_commit(struct request *request)
{
    const wire_commit *commit = &request->call->arguments.as.commit;
    wire_attributes *file;
    int error = commit->size > INT64_MAX ? -EFBIG : open_regular(request, &file);

    if (error)
        return error;
    if (file->flags & FILE_TRIMMING) {
        request->mds->held_up_at = clock_now();
        return (error = trim_step(request->mds, file)) ? error : RUN_AGAIN;
    }
    if (commit->flags & COMMIT_TRUNCATE && !tokens_cover_write(request, &file->handle, RANGE_ALL))
        return -EPERM;
    if (commit->flags & COMMIT_INLINE)
        error = put_inline(request, file, commit);
    for (unsigned i = 0; i < COUNT(commit, extents) && !error; i++) {
        error = check_written(request, &ITEMS(commit, extents)[i]);
        if (!error)
            error = put_written(request->mds, file, &ITEMS(commit, extents)[i]);
    }
    if (error)
        return error;
    merge_attributes(file, commit);
    if (commit->flags & COMMIT_FOREIGN)
        notice_write(request, file);
    return commit->flags & COMMIT_TRUNCATE ? trim_step(request->mds, file) : inode_save(request->mds, file);
}

int handle_punch(struct request *request)
{
    struct range blocks = range_from_wire(request->call->arguments.as.blocks);
    wire_attributes *file;
    int error = open_regular(request, &file);

    if (error)
        return error;
    if (range_empty(blocks) || !tokens_cover_write(request, &file->handle, blocks))
        return -EPERM;
    error = clear(request->mds, file, &blocks, true);
    request->reply.number = blocks.start;
    reaper_call(request->mds);
    return error ? error : inode_save(request->mds, file);
}
