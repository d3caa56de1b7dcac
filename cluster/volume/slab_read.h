/* A read of consecutive blocks of a slab, into a buffer that stays with it. The disk fills that in place. If
 * the read is given up, the buffer is left to the disk, and another takes its place. */
#pragma once

#include "volume/volume.h"

/* All zeros is ready for use. */
struct slab_read {
    uint8_t *data;
    struct transfer *transfer;
    struct volume *volume;
    uint32_t slab;
    struct range blocks;
};

/* Gives it a buffer, unless it has one. All its reads must be of as many blocks. */
uint8_t *slab_read_buffer(struct slab_read *read, struct range blocks);
/* It fails fast. */
void slab_read_start(struct slab_read *read, struct volume *volume, uint32_t slab, struct range blocks);
int slab_read_wait(struct slab_read *read);
/* After it has failed: reads again, with patience, and then block by block. What cannot be read is zeros, and
 * gives -EIO. */
int slab_read_salvage(struct slab_read *read);
void slab_read_fini(struct slab_read *read);
