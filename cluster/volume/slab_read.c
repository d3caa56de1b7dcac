#include "volume/slab_read.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

static uint32_t count_of(struct range blocks)
{
    return (uint32_t)(blocks.end - blocks.start);
}

uint8_t *slab_read_buffer(struct slab_read *read, struct range blocks)
{
    if (!read->data) {
        read->data = memory_for_reading((size_t)count_of(blocks) * BLOCK_BYTES);
        read->transfer = memory_new(sizeof *read->transfer);
    }
    return read->data;
}

void slab_read_start(struct slab_read *read, struct volume *volume, uint32_t slab, struct range blocks)
{
    slab_read_buffer(read, blocks);
    read->volume = volume;
    read->slab = slab;
    read->blocks = blocks;
    volume_slab_io(volume, read->transfer, DISK_READ_FAIL_FAST_IN_PLACE, slab, (uint32_t)blocks.start,
                   read->data, count_of(blocks));
}

static void outlast(void *argument)
{
    struct slab_read *abandoned = argument;

    transfer_outlast(abandoned->transfer);
    slab_read_fini(abandoned);
    free(abandoned);
}

int slab_read_wait(struct slab_read *read)
{
    int error = transfer_wait(read->transfer);

    if (read->transfer->abandoned_reads) {
        fiber_start(NULL, outlast, memory_copy(read, sizeof *read));
        read->data = NULL;
        slab_read_buffer(read, read->blocks);
    }
    return error;
}

static void start_patiently(const struct slab_read *read, struct range blocks)
{
    volume_slab_io(read->volume, read->transfer, DISK_READ, read->slab, (uint32_t)blocks.start,
                   read->data + (blocks.start - read->blocks.start) * BLOCK_BYTES, count_of(blocks));
}

int slab_read_salvage(struct slab_read *read)
{
    start_patiently(read, read->blocks);
    if (!transfer_wait(read->transfer))
        return 0;
    memset(read->data, 0, (size_t)count_of(read->blocks) * BLOCK_BYTES);
    for (uint64_t block = read->blocks.start; block < read->blocks.end; block++)
        start_patiently(read, range_of(block));
    return transfer_wait(read->transfer) ? -EIO : 0;
}

void slab_read_fini(struct slab_read *read)
{
    free(read->data);
    free(read->transfer);
    *read = (struct slab_read){0};
}
