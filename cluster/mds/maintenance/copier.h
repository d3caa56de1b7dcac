/* Copying what a chunk has in use, column by column, all at once. */
#pragma once

#include "mds/maintenance/maintenance.h"
#include "volume/slabs.h"

struct copying {
    struct volume *volume;
    struct placement from;
    struct move move;
    uint8_t blocks[CHUNK_BLOCKS_MAX / 8]; /* those to copy */
    bool tolerant;                        /* of blocks that no copy gives */
};

/* Fills the slabs of the move. -EAGAIN if a disk went meanwhile; -EIO if a block cannot be read. */
int copier_run(const struct copying *copying);
