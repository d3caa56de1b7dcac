/* From addresses to places on the disks. */
#include "volume/volume.h"

enum { STRIPE_BLOCKS_MAX = CHUNK_BLOCKS_MAX / COLUMNS / STRIPE_ROWS };

uint64_t control_offset(const struct geometry *geometry, enum control_part part, struct head_id head)
{
    const uint64_t sizes[] = {BLOCK_BYTES, BLOCK_BYTES, 2 * geometry->root_bytes, geometry->journal_bytes, 0};
    uint64_t offset = 0;

    for (unsigned earlier = 0; earlier < part; earlier++)
        offset += HEAD_MAX * sizes[earlier];
    return offset + (head.number - 1) * sizes[part];
}

static enum direction direction_of(unsigned copy)
{
    return copy == EVERY_COPY ? DISK_WRITE : DISK_READ;
}

void volume_control_io(const struct volume *volume, struct transfer *transfer, unsigned copy, uint64_t offset,
                       void *data, size_t size)
{
    const struct geometry *geometry = &volume->geometry;
    uint64_t area_bytes = control_offset(geometry, CONTROL_END, (struct head_id){1});

    for (unsigned i = 0; i < geometry->metadata_copies; i++) {
        if (copy == i || copy == EVERY_COPY)
            transfer_start(transfer, volume->disks[i % geometry->disk_count].disk, direction_of(copy),
                           CONTROL_OFFSET + i / geometry->disk_count * area_bytes + offset,
                           &(struct iovec){data, size}, 1);
    }
}

static void start_in_slab(const struct volume *volume, struct transfer *transfer, enum direction direction,
                          uint32_t slab, uint32_t block, const struct iovec *parts, uint32_t count)
{
    const struct volume_disk *disk = &volume->disks[slab >> SLAB_BITS];
    uint64_t first = (uint64_t)(slab & ((1U << SLAB_BITS) - 1)) * (volume->geometry.chunk_blocks / COLUMNS);

    transfer_start(transfer, disk->disk, direction, disk->slabs_offset + (first + block) * BLOCK_BYTES, parts,
                   count);
}

void volume_chunk_io(const struct volume *volume, struct transfer *transfer, unsigned copy,
                     const struct placement *placement, uint32_t block, void *const *buffers, uint32_t count)
{
    uint32_t unit_blocks = volume->geometry.chunk_blocks / COLUMNS / STRIPE_ROWS;
    struct iovec parts[STRIPE_BLOCKS_MAX];

    assert(block + count <= volume->geometry.chunk_blocks);
    for (uint32_t done = 0, run; done < count; done += run) {
        uint32_t unit = (block + done) / unit_blocks;
        uint32_t within = (block + done) % unit_blocks;

        run = MIN(count - done, unit_blocks - within);
        for (uint32_t i = 0; i < run; i++)
            parts[i] = (struct iovec){buffers[done + i], BLOCK_BYTES};
        for (unsigned i = 0; i < placement->copies; i++) {
            if (copy == i || copy == EVERY_COPY)
                start_in_slab(volume, transfer, direction_of(copy), placement->slabs[i][unit % COLUMNS],
                              unit / COLUMNS * unit_blocks + within, parts, run);
        }
    }
}

bool volume_placement_valid(const struct volume *volume, const struct placement *placement)
{
    if (!placement->chunk || !placement->copies || placement->copies > COPIES_MAX)
        return false;
    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];

        if (slab >> SLAB_BITS >= volume->geometry.disk_count ||
            (slab & ((1U << SLAB_BITS) - 1)) >= volume->disks[slab >> SLAB_BITS].slab_count)
            return false;
    }
    return true;
}
