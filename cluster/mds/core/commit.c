#include "mds/core/commit.h"

#include <errno.h>

#include "mds/core/extents.h"
#include "mds/core/patches.h"
#include "mds/core/tokens.h"

static bool may_write(const struct request *request, const wire_attributes *file, struct range blocks,
                      enum commit_source source)
{
    return source == FROM_REPLAY || tokens_cover_write(request, &file->handle, blocks);
}

static int put_inline(struct request *request, wire_attributes *file, const wire_commit *commit,
                      enum commit_source source)
{
    struct range first = {0, 1};

    if (!may_write(request, file, first, source))
        return -EPERM;
    /* The head then writes an ordinary block, which it has reserved. */
    if (source == FROM_CALL && !store_may_grow(request->store))
        return -ENOSPC;
    int error = extents_clear(request->mds, file, &first, false);

    file->blocks++;
    return error ? error
                 : store_put(request->store, tree_of(file), inline_key(file), ITEMS(commit, first_block),
                             COUNT(commit, first_block));
}

/* While an entry waited in a head's log, each other change to its file has raised the counter that the head
 * showed by one. That is far less than this, which is a millisecond to a counter that follows the clock. */
enum { REPLAY_CHANGE_LEAD = 1 << 20 };

/* Several heads may have written since the last commit: the latest time and the greatest size stand. */
static void merge_attributes(wire_attributes *file, const wire_commit *commit, enum commit_source source)
{
    if (commit->flags & COMMIT_MODIFIED) {
        if (commit->change > file->change || time_before(file->modified, commit->modified))
            file->modified = commit->modified;
        if (time_before(file->changed, commit->modified))
            file->changed = commit->modified;
        file->change =
            MAX(file->change + 1, commit->change + (source == FROM_REPLAY ? REPLAY_CHANGE_LEAD : 0));
    }
    if (commit->flags & COMMIT_ACCESSED && time_before(file->accessed, commit->accessed))
        file->accessed = commit->accessed;
    file->size = commit->flags & COMMIT_TRUNCATE ? commit->size : MAX(file->size, commit->size);
}

int commit_apply(struct request *request, wire_attributes *file, const wire_commit *commit,
                 enum commit_source source)
{
    if (commit->size > INT64_MAX)
        return -EFBIG;
    if (commit->flags & COMMIT_TRUNCATE && !may_write(request, file, RANGE_ALL, source))
        return -EPERM;
    int error = commit->flags & COMMIT_INLINE ? put_inline(request, file, commit, source) : 0;

    for (unsigned i = 0; i < COUNT(commit, extents) && !error; i++) {
        const wire_extent *written = &ITEMS(commit, extents)[i];
        struct range blocks = {written->first, written->first + COUNT(written, checksums)};

        if (range_empty(blocks) || blocks.end > divide_up(commit->size, BLOCK_BYTES))
            return -EINVAL;
        if (!may_write(request, file, blocks, source))
            return -EPERM;
        if ((error = extents_admit(request, written, source != FROM_CALL)))
            return error;
        /* Blocks that are only being moved must free those that they leave. */
        error = (commit->flags & COMMIT_MODIFIED ? patches_write : extents_put)(request->mds, file, written);
    }
    if (!error)
        merge_attributes(file, commit, source);
    return error;
}
