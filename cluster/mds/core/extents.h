/* Where a file's data lies. All calls but the last are made within a transaction.
 *
 * EXTENT1. A file has no extent beyond its size, unless it is FILE_TRIMMING; those then count for nothing.
 * EXTENT2. Its last block holds zeros beyond its size.
 * EXTENT3. An inline item stands for block 0, and excludes an extent there.
 * EXTENT4. The extents of an offline file count for nothing either.
 * EXTENT5. A patch is an extent that lies FIRST_PATCH further on than the blocks that it holds, and hides
 *          those of the file's other extents. It hides no hole, and is not among the file's count of blocks.
 *          Only a file that is FILE_PATCHED has any. patches.h says what they are for.
 */
#pragma once

#include "mds/core/inodes.h"

#define FILE_BLOCKS_MAX (UINT64_C(1) << 51)
#define FIRST_PATCH (UINT64_C(1) << 52)

static inline struct key extent_key(const wire_attributes *file, uint64_t first)
{
    return (struct key){file->handle.inode, KIND_EXTENT, first};
}

static inline bool is_patch(struct key key)
{
    return key.kind == KIND_EXTENT && key.offset >= FIRST_PATCH;
}

/* Where the patches for some blocks lie. */
static inline struct range patches_for(struct range blocks)
{
    return (struct range){FIRST_PATCH + MIN(blocks.start, FILE_BLOCKS_MAX),
                          FIRST_PATCH + MIN(blocks.end, FILE_BLOCKS_MAX)};
}

static inline struct key inline_key(const wire_attributes *file)
{
    return (struct key){file->handle.inode, KIND_INLINE, 0};
}

static inline uint64_t size_in_blocks(const wire_attributes *file)
{
    return divide_up(file->size, BLOCK_BYTES);
}

struct span {
    uint64_t first;
    uint64_t end;
    const struct extent *extent;
};

/* The first extent that begins at or after `block`; the first that ends after it. -ENOENT if there is none.
 * They give extents as they are stored: patches from FIRST_PATCH on, and else only the others. */
int span_from(struct mds *mds, const wire_attributes *file, uint64_t block, struct span *span);
int span_reaching(struct mds *mds, const wire_attributes *file, uint64_t block, struct span *span);

/* A walk over what a file holds, with its patches in place. The file must not change meanwhile. */
struct extent_walk {
    struct mds *mds;
    const wire_attributes *file;
    uint64_t next;         /* block */
    struct span stored[2]; /* the extent and the patch that were last looked up */
    struct extent shown;
};

/* Gives the next run of blocks from `walk->next` on. -ENOENT after the last. */
int extent_walk_step(struct extent_walk *walk, struct span *span);

/* These change the file's count of blocks, and leave saving it to the caller. */

/* Makes a hole of `*blocks`, and leaves in it what is still to do: nothing, unless `in_steps`. */
int extents_clear(struct mds *mds, wire_attributes *file, struct range *blocks, bool in_steps);
/* Whether a head may commit those blocks. -ERROR_CHUNK_LOST: it is to write them elsewhere. That cannot be
 * asked of what it has `logged`, and so may have acknowledged. */
int extents_admit(struct request *request, const wire_extent *written, bool logged);
/* Puts an extent, or a patch, in the place of what was there. */
int extents_put(struct mds *mds, wire_attributes *file, const wire_extent *written);
/* Gives `to` the `*blocks` of `from`, holes and all, `shift` blocks further on. It leaves in `*blocks` what
 * is too much for this transaction. -ERROR_MUST_COPY if an inline block would have to move. */
int extents_share(struct mds *mds, const wire_attributes *from, wire_attributes *to, struct range *blocks,
                  uint64_t shift);
/* Whether the blocks lie in chunks for shares that ask for so many copies. */
bool extents_have_copies(struct mds *mds, const wire_attributes *file, struct range blocks, uint32_t copies);

/* Frees some of what lies beyond the size, or all of an offline file. It sets FILE_TRIMMING if more is left,
 * and saves. */
int extents_trim(struct mds *mds, wire_attributes *file);
/* Of a block that lies within the file, or of a hole. */
int extents_checksum(struct mds *mds, const wire_attributes *file, uint64_t block, uint64_t *sum);

/* Outside a transaction: goes on freeing what a truncation left. */
void extents_finish_trimming(struct mds *mds, wire_handle handle);
