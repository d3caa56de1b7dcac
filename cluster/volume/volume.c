/* From addresses to places on the disks. */
#include "volume/volume.h"

#include <stdlib.h>
#include <string.h>

#include "base/bitmap.h"
#include "base/memory.h"

enum { STRIPE_BLOCKS_MAX = CHUNK_BLOCKS_MAX / COLUMNS / STRIPE_ROWS };

void volume_adopt(struct volume *volume, const struct disk_table *disk_table)
{
    for (unsigned i = 0; i < DISK_MAX; i++) {
        if (i < disk_table->disk_count && disk_table->disks[i].id == volume->disk_table.disks[i].id)
            continue;
        if (volume->drives[i])
            drive_release(volume->drives[i]);
        free(volume->paths[i]);
        volume->drives[i] = NULL;
        volume->paths[i] = NULL;
    }
    volume->disk_table = (struct disk_table){0};
    memcpy(&volume->disk_table, disk_table, disk_table->header.size);
}

bool volume_await_verdict(struct volume *volume)
{
    uint64_t troubled_at = volume->troubled_at;
    bool troubled = volume->troubled;

    /* Two verdicts are awaited, since the one in progress may rest on a probe from before the error. */
    for (uint64_t awaited = volume->verdicts + 2; volume->verdicts < awaited;) {
        volume->alarmed = true;
        condition_wake(&volume->alarm);
        condition_wait(&volume->judged);
    }
    return !troubled && troubled_at == volume->troubled_at;
}

uint64_t volume_stalled_at(const struct volume *volume)
{
    bool stalled = volume->troubled;

    for (unsigned i = 0; i < volume->disk_table.disk_count; i++)
        stalled |= disk_table_current(&volume->disk_table, i) && volume->drives[i] &&
                   drive_silent(volume->drives[i]);
    return stalled ? clock_now() : volume->troubled_at;
}

const char *volume_disk_path(const struct volume *volume, unsigned disk)
{
    return volume->paths[disk] ? volume->paths[disk] : "not in sight";
}

uint64_t control_offset(const struct geometry *geometry, enum control_part part, struct head_id head)
{
    const uint64_t sizes[] = {BLOCK_BYTES, BLOCK_BYTES, 2 * geometry->root_bytes, geometry->journal_bytes, 0};
    uint64_t offset = 0;

    for (unsigned earlier = 0; earlier < part; earlier++)
        offset += HEAD_MAX * sizes[earlier];
    return offset + (head.number - 1) * sizes[part];
}

void volume_control_io(struct volume *volume, struct transfer *transfer, enum access access,
                       struct control_copy copy, uint64_t offset, void *data, size_t size)
{
    uint64_t area =
        CONTROL_OFFSET + copy.area * control_offset(&volume->geometry, CONTROL_END, (struct head_id){1});

    transfer_start(transfer, volume, copy.state ? copy.disk : DISK_MAX, access, area + offset,
                   &(struct iovec){data, size}, 1);
}

void volume_control_read(struct volume *volume, struct control_copy copy, uint64_t offset, void *data,
                         size_t size)
{
    struct transfer transfer = {0};

    volume_control_io(volume, &transfer, DISK_READ, copy, offset, data, size);
    if (!transfer_wait(&transfer))
        return;
    memset(data, UINT8_MAX, size);
    for (size_t done = 0; done < size && copy.state; done += BLOCK_BYTES)
        volume_control_io(volume, &transfer, DISK_READ_FAIL_FAST, copy, offset + done, (uint8_t *)data + done,
                          BLOCK_BYTES);
    transfer_wait(&transfer);
}

bool block_unread(const void *block)
{
    return *(const uint8_t *)block == UINT8_MAX &&
           memcmp(block, (const uint8_t *)block + 1, BLOCK_BYTES - 1) == 0;
}

void volume_control_renew_copy(struct volume *volume, struct control_copy copy, uint64_t offset, size_t size,
                               const void *filler)
{
    uint8_t *blocks = memory_for_reading(size);
    struct transfer transfer = {0};

    volume_control_read(volume, copy, offset, blocks, size);
    for (size_t done = 0; done < size; done += BLOCK_BYTES) {
        if (block_unread(blocks + done))
            volume_control_io(volume, &transfer, DISK_WRITE, copy, offset + done,
                              memcpy(blocks + done, filler, BLOCK_BYTES), BLOCK_BYTES);
    }
    transfer_wait(&transfer);
    free(blocks);
}

void volume_control_renew(struct volume *volume, uint64_t offset, size_t size, const void *filler)
{
    for (unsigned i = 0; i < CONTROL_COPIES_MAX; i++) {
        if (volume->disk_table.control[i].state)
            volume_control_renew_copy(volume, volume->disk_table.control[i], offset, size, filler);
    }
}

/* Reads one block in each area of each disk in use, and lists the areas where that fails. */
static size_t find_unreadable(struct volume *volume, uint64_t offset, struct control_copy *places)
{
    const struct disk_table *disk_table = &volume->disk_table;
    struct transfer transfer = {0};
    size_t count = 0;
    size_t unread = 0;

    disk_table_for_each (disk, disk_table) {
        for (uint8_t area = 0; disk->state != DISK_DROPPED && area < disk->areas; area++)
            places[count++] =
                (struct control_copy){(uint16_t)disk_table_index(disk_table, disk), area, COPY_JOINING};
    }
    uint8_t *blocks = memset(memory_for_reading(count * BLOCK_BYTES), UINT8_MAX, count * BLOCK_BYTES);

    for (size_t i = 0; i < count; i++)
        volume_control_io(volume, &transfer, DISK_READ_FAIL_FAST, places[i], offset, blocks + i * BLOCK_BYTES,
                          BLOCK_BYTES);
    transfer_wait(&transfer);
    for (size_t i = 0; i < count; i++) {
        if (block_unread(blocks + i * BLOCK_BYTES))
            places[unread++] = places[i];
    }
    free(blocks);
    return unread;
}

bool volume_control_readable(struct volume *volume, uint64_t offset)
{
    struct control_copy places[DISK_MAX * AREAS_MAX];

    return !find_unreadable(volume, offset, places);
}

void volume_control_renew_spares(struct volume *volume, uint64_t offset)
{
    struct control_copy places[DISK_MAX * AREAS_MAX];
    struct transfer transfer = {0};
    size_t count = find_unreadable(volume, offset, places);
    void *zeros = memory_aligned(BLOCK_BYTES);

    for (size_t i = 0; i < count; i++) {
        if (!disk_table_holds_control(&volume->disk_table, places[i]))
            volume_control_io(volume, &transfer, DISK_WRITE, places[i], offset, zeros, BLOCK_BYTES);
    }
    transfer_wait(&transfer);
    free(zeros);
}

void volume_control_write(struct volume *volume, struct transfer *transfer, uint64_t offset, void *data,
                          size_t size)
{
    for (unsigned i = 0; i < CONTROL_COPIES_MAX; i++) {
        if (volume->disk_table.control[i].state)
            volume_control_io(volume, transfer, DISK_WRITE, volume->disk_table.control[i], offset, data,
                              size);
    }
}

uint32_t volume_block_in_slab(const struct volume *volume, uint32_t block)
{
    uint32_t unit_size = unit_blocks(&volume->geometry);

    return block / unit_size / COLUMNS * unit_size + block % unit_size;
}

unsigned volume_column_of(const struct volume *volume, uint32_t block)
{
    return block / unit_blocks(&volume->geometry) % COLUMNS;
}

static void start_in_slab(struct volume *volume, struct transfer *transfer, enum access access, uint32_t slab,
                          uint32_t block, const struct iovec *parts, uint32_t count)
{
    uint64_t first = (uint64_t)slab_index(slab) * slab_blocks(&volume->geometry) + block;

    transfer_start(transfer, volume, slab_disk(slab), access,
                   volume->disk_table.disks[slab_disk(slab)].slabs_offset + first * BLOCK_BYTES, parts,
                   count);
}

void volume_chunk_io(struct volume *volume, struct transfer *transfer, enum access access, uint32_t slabs,
                     struct chunk_io io)
{
    uint32_t unit_size = unit_blocks(&volume->geometry);
    struct iovec parts[STRIPE_BLOCKS_MAX];

    assert(io.block + io.count <= volume->geometry.chunk_blocks);
    for (uint32_t done = 0, run; done < io.count; done += run) {
        uint32_t unit = (io.block + done) / unit_size;
        uint32_t within = (io.block + done) % unit_size;

        run = MIN(io.count - done, unit_size - within);
        for (uint32_t i = 0; i < run; i++)
            parts[i] = (struct iovec){io.buffers[done + i], BLOCK_BYTES};
        for (unsigned copy = 0; copy < io.placement->copies; copy++) {
            if (slabs & slab_bit(copy, unit % COLUMNS))
                start_in_slab(volume, transfer, access, io.placement->slabs[copy][unit % COLUMNS],
                              volume_block_in_slab(volume, io.block + done), parts, run);
        }
    }
}

bool volume_disk_slow(const struct volume *volume, unsigned disk)
{
    const struct drive *drive = volume->drives[disk];

    return !drive || drive->slow || drive->abandoned;
}

enum rank { RANK_QUICK, RANK_SLOW, RANK_STALE, RANK_DROPPED };

static enum rank rank_of(const struct volume *volume, const struct placement *placement, unsigned copy,
                         unsigned column)
{
    unsigned disk = slab_disk(placement->slabs[copy][column]);

    if (!disk_table_current(&volume->disk_table, disk))
        return RANK_DROPPED;
    if (placement->stale & slab_bit(copy, column))
        return RANK_STALE;
    return volume_disk_slow(volume, disk) ? RANK_SLOW : RANK_QUICK;
}

uint32_t volume_choose_slabs(const struct volume *volume, const struct placement *placement, unsigned attempt)
{
    uint32_t slabs = 0;

    for (unsigned column = 0; column < COLUMNS; column++) {
        unsigned passed = 0;

        for (unsigned i = 0; i < RANK_DROPPED * placement->copies && passed <= attempt; i++) {
            unsigned copy = i % placement->copies;

            if (rank_of(volume, placement, copy, column) == i / placement->copies && passed++ == attempt)
                slabs |= slab_bit(copy, column);
        }
    }
    return slabs;
}

void volume_slab_io(struct volume *volume, struct transfer *transfer, enum access access, uint32_t slab,
                    uint32_t block, void *data, uint32_t count)
{
    start_in_slab(volume, transfer, access, slab, block, &(struct iovec){data, (size_t)count * BLOCK_BYTES},
                  1);
}

static bool slab_bit_is(const struct volume *volume, const uint8_t *bitmap, unsigned column, uint64_t block)
{
    uint32_t unit_size = unit_blocks(&volume->geometry);

    return bitmap_test(bitmap, (block / unit_size * COLUMNS + column) * unit_size + block % unit_size);
}

struct range volume_slab_run(const struct volume *volume, const uint8_t *bitmap, bool wanted, unsigned column,
                             uint32_t from)
{
    uint32_t end = slab_blocks(&volume->geometry);
    struct range run = {from, from};

    while (run.start < end && slab_bit_is(volume, bitmap, column, run.start) != wanted)
        run.start++;
    for (run.end = run.start; run.end < end && slab_bit_is(volume, bitmap, column, run.end) == wanted;)
        run.end++;
    return run;
}
