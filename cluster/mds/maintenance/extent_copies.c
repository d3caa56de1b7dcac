#include "mds/maintenance/extent_copies.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "common/placement.h"
#include "rpc/codec.h"
#include "volume/reconstruct.h"

enum { EXTENTS_AT_ONCE = 8 };

/* An extent as each attempt reads it. A bit stands for each block. */
struct comparison {
    struct volume *volume;
    struct placement placement;
    const struct parity_group *group;
    const struct extent *extent;
    uint32_t count;
    uint8_t *data;
    uint32_t slabs[COPIES_MAX];
    uint64_t good[COPIES_MAX];
    uint64_t bad[COPIES_MAX];
};

static uint8_t *block_of(const struct comparison *work, unsigned attempt, uint32_t index)
{
    return work->data + ((size_t)attempt * work->count + index) * BLOCK_BYTES;
}

static void start_io(const struct comparison *work, struct transfer *transfer, enum access access,
                     unsigned attempt, struct range blocks)
{
    void *buffers[EXTENT_BLOCKS_MAX];
    uint32_t count = 0;

    for (uint64_t i = blocks.start; i < blocks.end; i++)
        buffers[count++] = block_of(work, attempt, (uint32_t)i);
    volume_chunk_io(work->volume, transfer, access, work->slabs[attempt],
                    (struct chunk_io){&work->placement, work->extent->address.block + (uint32_t)blocks.start,
                                      count, buffers});
}

/* A copy that is stale, or whose disk has gone meanwhile, may supply good bytes. It is never rewritten here:
 * that is left to a rebuild. */
static void judge(struct comparison *work, unsigned attempt)
{
    uint32_t usable = placement_usable(&work->volume->disk_table, &work->placement) & work->slabs[attempt];

    for (uint32_t i = 0; i < work->count && work->slabs[attempt]; i++) {
        if (checksum(block_of(work, attempt, i), BLOCK_BYTES) == work->extent->checksums[i])
            work->good[attempt] |= UINT64_C(1) << i;
        else if (usable & slabs_of_column(volume_column_of(work->volume, work->extent->address.block + i)))
            work->bad[attempt] |= UINT64_C(1) << i;
    }
}

/* A read that fails leaves its buffer alone, which must then not pass for the block, even one of zeros. */
static void fill_with_wrong_bytes(const struct comparison *work, unsigned attempt)
{
    memset(block_of(work, attempt, 0), 0, (size_t)work->count * BLOCK_BYTES);
    uint64_t of_zeros = checksum(block_of(work, attempt, 0), BLOCK_BYTES);

    for (uint32_t i = 0; i < work->count; i++)
        *block_of(work, attempt, i) = work->extent->checksums[i] == of_zeros;
}

/* A coded chunk has one copy, so what its group gives stands for the second. */
static uint64_t derive(struct comparison *work)
{
    struct lost_block blocks[EXTENT_BLOCKS_MAX];
    size_t count = 0;

    for (uint32_t i = 0; i < work->count; i++) {
        if (!(work->good[0] >> i & 1))
            blocks[count++] = (struct lost_block){work->extent->address.block + i, work->extent->checksums[i],
                                                  block_of(work, 1, i), false};
    }
    reconstruct(work->volume, work->group, work->placement.chunk, blocks, count,
                (struct reconstruction){.patient = true});
    for (size_t i = 0; i < count; i++)
        work->good[1] |= (uint64_t)blocks[i].found << (blocks[i].block - work->extent->address.block);
    return work->good[1];
}

/* The caller frees `data`. */
static struct findings compare(struct comparison *work)
{
    struct transfer transfers[COPIES_MAX] = {0};
    struct findings findings = {0};
    uint64_t good = 0;
    uint64_t bad = 0;

    work->data = memory_for_reading((size_t)COPIES_MAX * work->count * BLOCK_BYTES);
    for (unsigned attempt = 0; attempt < COPIES_MAX; attempt++) {
        work->slabs[attempt] = volume_choose_slabs(work->volume, &work->placement, attempt);
        if (work->slabs[attempt])
            fill_with_wrong_bytes(work, attempt);
        start_io(work, &transfers[attempt], DISK_READ, attempt, (struct range){0, work->count});
    }
    for (unsigned attempt = 0; attempt < COPIES_MAX; attempt++) {
        bool failed = transfer_wait(&transfers[attempt]);

        for (uint32_t i = 0; i < work->count && failed; i++)
            start_io(work, &transfers[attempt], DISK_READ_FAIL_FAST, attempt, range_of(i));
        transfer_wait(&transfers[attempt]);
        judge(work, attempt);
        good |= work->good[attempt];
        bad |= work->bad[attempt];
    }
    if (work->group)
        good |= derive(work);
    uint64_t lost = ~good & UINT64_MAX >> (EXTENT_BLOCKS_MAX - work->count);

    findings.damaged = (uint64_t)__builtin_popcountll(bad | lost);
    findings.repaired = (uint64_t)__builtin_popcountll(bad & good);
    if (lost)
        findings.lost = (struct range){(uint64_t)__builtin_ctzll(lost),
                                       (uint64_t)(EXTENT_BLOCKS_MAX - __builtin_clzll(lost))};
    return findings;
}

static bool take_good(const struct comparison *work, unsigned attempt, uint32_t index)
{
    for (unsigned other = 0; other < COPIES_MAX && work->bad[attempt] >> index & 1; other++) {
        if (work->good[other] >> index & 1) {
            memcpy(block_of(work, attempt, index), block_of(work, other, index), BLOCK_BYTES);
            return true;
        }
    }
    return false;
}

static void rewrite_bad(const struct comparison *work)
{
    struct transfer transfer = {0};

    for (unsigned attempt = 0; attempt < COPIES_MAX; attempt++) {
        for (uint32_t first = 0, end; first < work->count; first = end + 1) {
            for (end = first; end < work->count && take_good(work, attempt, end);)
                end++;
            start_io(work, &transfer, DISK_WRITE, attempt, (struct range){first, end});
        }
    }
    transfer_wait(&transfer);
}

struct findings extent_examine(struct volume *volume, const struct placement *placement,
                               const struct parity_group *group, const struct extent *extent, uint32_t count)
{
    struct comparison work = {
        .volume = volume, .placement = *placement, .group = group, .extent = extent, .count = count};
    struct findings findings = compare(&work);

    free(work.data);
    return findings;
}

struct findings extent_repair(struct volume *volume, const struct placement *placement,
                              const struct parity_group *group, const struct extent *extent, uint32_t count)
{
    struct comparison work = {
        .volume = volume, .placement = *placement, .group = group, .extent = extent, .count = count};
    struct findings findings = compare(&work);

    rewrite_bad(&work);
    free(work.data);
    return findings;
}

struct examination {
    struct volume *volume;
    const wire_samples *samples;
    wire_outcome *outcome;
    unsigned next;
};

static bool is_damaged(struct volume *volume, const wire_sample *sample)
{
    struct placement placement = placement_from_wire(&sample->placement);
    struct extent extent = {.address = {placement.chunk, sample->block}};
    uint32_t count = COUNT(sample, checksums);

    if (!count || (uint64_t)sample->block + count > volume->geometry.chunk_blocks ||
        !placement_valid(&volume->disk_table, &placement, false))
        return true;
    memcpy(extent.checksums, ITEMS(sample, checksums), count * sizeof *extent.checksums);
    return extent_examine(volume, &placement, NULL, &extent, count).damaged;
}

static void examine_samples(void *argument)
{
    struct examination *examination = argument;

    while (examination->next < COUNT(examination->samples, items)) {
        unsigned index = examination->next++;

        if (is_damaged(examination->volume, &ITEMS(examination->samples, items)[index]))
            ADD(examination->outcome, numbers) = index;
    }
}

int samples_examine(struct volume *volume, const wire_samples *samples, wire_outcome *outcome)
{
    struct examination examination = {volume, samples, outcome, 0};
    struct wait_group fibers = {0};

    for (unsigned i = 0; i < MIN(COUNT(samples, items), EXTENTS_AT_ONCE); i++)
        fiber_start(&fibers, examine_samples, &examination);
    wait_group_wait(&fibers);
    return 0;
}
