#include "mds/calls/commits.h"

#include <errno.h>
#include <sys/stat.h>

#include "common/placement.h"
#include "mds/core/commit.h"
#include "mds/core/extents.h"
#include "mds/core/inodes.h"
#include "mds/core/notices.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/tokens.h"
#include "mds/services/quotas.h"
#include "store/chunks.h"

/* Every other request waits while one walks. */
enum { SEEK_EXTENTS_MAX = 1024 };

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
    const struct chunk *chunk = store_chunk(request->store, span->extent->address.chunk);
    uint32_t count = (uint32_t)(MIN(span->end, wanted.end) - span->first);
    bool placed = false;

    /* The other extents' chunks are then read meanwhile. */
    if (store_missed(request->store))
        return 0;
    if (!chunk || (uint64_t)span->extent->address.block + count > store_space(request->store)->chunk_blocks)
        return -EIO;
    const struct placement *placement = &chunk->record.placement;

    ADD(reply, extents) =
        (wire_extent){span->first,
                      placement->chunk,
                      placement->version,
                      span->extent->address.block,
                      {count, memory_copy(span->extent->checksums, count * sizeof(uint64_t))},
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
    if (error && error != -ENOENT)
        return error;
    struct extent_walk walk = {.mds = request->mds, .file = file, .next = wanted.start};

    for (error = 0; !error && walk.next < wanted.end;) {
        if ((error = extent_walk_step(&walk, &span)) == 0 && span.first < wanted.end)
            error = map_span(request, &span, wanted);
    }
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
    if (file->flags & FILE_OFFLINE)
        return -EINPROGRESS;
    block = MIN(block, FILE_BLOCKS_MAX);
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
    if (seek->hole)
        request->reply.number = block;
    else
        request->reply.number = error ? FILE_BLOCKS_MAX : MAX(block, span.first);
    return error == -ENOENT ? 0 : error;
}

int handle_commit(struct request *request)
{
    const wire_commit *commit = &request->call->arguments.as.commit;
    wire_attributes *file;
    int error = open_regular(request, &file);

    if (error)
        return error;
    if (file->flags & FILE_TRIMMING) {
        request->mds->held_up_at = clock_now();
        return (error = extents_trim(request->mds, file)) ? error : RUN_AGAIN;
    }
    if ((error = commit_apply(request, file, commit, FROM_CALL)))
        return error;
    if (commit->flags & COMMIT_FOREIGN)
        notice_write(request, file);
    error =
        commit->flags & COMMIT_TRUNCATE ? extents_trim(request->mds, file) : inode_save(request->mds, file);
    return error ? error : quota_review(request, file);
}

int handle_punch(struct request *request)
{
    struct range blocks = range_from_wire(request->call->arguments.as.blocks);
    wire_attributes *file;
    int error = open_regular(request, &file);

    if (error)
        return error;
    if (range_empty(blocks) || blocks.start >= FIRST_PATCH ||
        !tokens_cover_write(request, &file->handle, blocks))
        return -EPERM;
    error = extents_clear(request->mds, file, &blocks, true);
    request->reply.number = blocks.start;
    reaper_call(request->mds);
    return error ? error : inode_save(request->mds, file);
}
