/* Copying what a chunk has in use, column by column, all at once.
 *
 * A move knows no checksums of data, since those lie in the trees. So it takes care to lose no version of a
 * block, and leaves it to readers and scrubs to tell which is right:
 *
 * COPY1. A slab that is being left is the first source for its replacement.
 * COPY2. A stale slab that is filled where it lies keeps the blocks that it has not missed (ROW3), and the
 *        nodes that are not whole at the source.
 */
#pragma once

#include "rpc/session.h"
#include "volume/volume.h"

/* Fills the slabs of the move. -EAGAIN unless the disk table keeps that generation throughout; -EIO if a
 * block cannot be read, and the copying is not tolerant. */
int copier_run(struct volume *volume, uint64_t generation, const wire_copying *order);

/* COPY2, for a metadata chunk. `nodes` has a bit for each block of a node; those that are not whole on the
 * copies that a move would read are added to `intact`. */
void copier_find_broken_nodes(struct volume *volume, const struct placement *placement, const uint8_t *nodes,
                              uint8_t *intact);
