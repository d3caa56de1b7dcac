/* Patches: small overwrites of a large file, kept side by side until there are enough of them for one leaf.
 *
 * An overwrite changes the leaf that has its extent. Among random overwrites of a file with more leaves than
 * a checkpoint takes, each would so cost a whole node on every copy. As a patch (EXTENT5) it lands in one of
 * few leaves instead. When a *window* of the file has gathered enough patches, they are *folded* into its
 * extents.
 *
 * PATCH1. Less than a thirty-second of a window is patched. That bounds the blocks that patches hide, and so
 *         keep from being freed.
 * PATCH2. Folding changes no block's address, so what heads have mapped stays true.
 *
 * All calls are made within a transaction.
 */
#pragma once

#include "mds/core/extents.h"

/* As `extents_put`, or by a patch if that is worth it. */
int patches_write(struct mds *mds, wire_attributes *file, const wire_extent *written);
/* Those that begin within `blocks`. The file's record needs no saving for it. */
int patches_fold(struct mds *mds, wire_attributes *file, struct range blocks);

/* Whether EXTENT5 holds for the patches from a multiple of EXTENT_BLOCKS_MAX to the next. A file without
 * names may be half freed, and then anything goes. */
bool patches_right(struct mds *mds, const wire_attributes *file, uint64_t block);
