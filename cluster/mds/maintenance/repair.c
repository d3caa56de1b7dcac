#include "mds/maintenance/repair.h"

#include <errno.h>
#include <inttypes.h>

#include "base/checksum.h"
#include "base/log.h"
#include "mds/core/extents.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/maintenance/damage.h"
#include "mds/maintenance/maintenance.h"

/* What is dropped beyond this is reported again by the next read, or found by a scrub. */
enum { SUSPECTS_MAX = 4096 };

struct repairer {
    struct suspect_range *suspects;
    size_t suspect_count;
};

/* An extent as each attempt reads it. A bit stands for each block. */
struct comparison {
    struct volume *volume;
    struct placement placement;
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

static const struct chunk *chunk_of(struct mds *mds, const struct extent *extent, uint32_t count)
{
    const struct space *space = store_space(mds->store);
    const struct chunk *chunk = space_chunk(space, extent->address.chunk);

    return chunk && chunk->record.use == CHUNK_DATA &&
                   (uint64_t)extent->address.block + count <= space->chunk_blocks
               ? chunk
               : NULL;
}

struct findings extent_examine(struct mds *mds, const struct extent *extent, uint32_t count)
{
    const struct chunk *chunk = chunk_of(mds, extent, count);

    if (!chunk)
        return (struct findings){.damaged = count};
    struct comparison work = {
        .volume = mds->setup.volume, .placement = chunk->record.placement, .extent = extent, .count = count};
    struct findings findings = compare(&work);

    free(work.data);
    return findings;
}

/* In a transaction, which it leaves open. Copies the first extent in the range, or gives an empty range. */
static struct range find_extent(struct mds *mds, const struct suspect_range *suspect, struct extent *extent)
{
    wire_attributes file = {.handle = {.share = suspect->share, .inode = suspect->inode}};
    struct span span;

    store_begin(mds->store);
    if (mds->stopping || range_empty(suspect->blocks) ||
        span_reaching(mds, &file, suspect->blocks.start, &span) || span.first >= suspect->blocks.end)
        return (struct range){RANGE_END, RANGE_END};
    memcpy(extent, span.extent, extent_bytes((uint32_t)(span.end - span.first)));
    return (struct range){span.first, span.end};
}

/* Called with `chunk_work` held. The maintenance lock keeps the blocks from being reused, should the file
 * free them meanwhile. */
static struct findings repair_extent(struct mds *mds, const struct suspect_range *suspect)
{
    struct extent extent;
    struct range blocks = find_extent(mds, suspect, &extent);
    uint32_t count = (uint32_t)(blocks.end - blocks.start);
    const struct chunk *chunk = count ? chunk_of(mds, &extent, count) : NULL;
    const struct chunk *lock = chunk ? store_lock_chunk(mds->store, chunk, NULL) : NULL;

    store_end(mds->store, 0);
    if (!lock)
        return (struct findings){.damaged = count};
    store_wait(mds->store, store_latest(mds->store));
    struct comparison work = {
        .volume = mds->setup.volume, .placement = chunk->record.placement, .extent = &extent, .count = count};
    struct findings findings = compare(&work);

    if (findings.repaired)
        log_warning("rewriting damaged copies of %" PRIu64 " blocks of inode %" PRIu64, findings.repaired,
                    suspect->inode);
    rewrite_bad(&work);
    free(work.data);
    store_begin(mds->store);
    store_unlock_chunk(mds->store, lock);
    damage_note(mds, &(struct damage_record){
                         suspect->share,
                         suspect->inode,
                         blocks.start + findings.lost.start,
                         findings.lost.end - findings.lost.start,
                         {extent.address.chunk, extent.address.block + (uint32_t)findings.lost.start},
                         clock_wall()});
    store_end(mds->store, 0);
    return findings;
}

struct findings repair_blocks(struct mds *mds, struct suspect_range suspect)
{
    struct findings total = {0};
    struct extent extent;

    for (;;) {
        struct range blocks = find_extent(mds, &suspect, &extent);

        store_end(mds->store, 0);
        if (range_empty(blocks))
            return total;
        if (extent_examine(mds, &extent, (uint32_t)(blocks.end - blocks.start)).damaged) {
            maintenance_begin_chunk_work(mds);
            struct findings findings =
                repair_extent(mds, &(struct suspect_range){suspect.share, suspect.inode, blocks});

            maintenance_end_chunk_work(mds);
            total.damaged += findings.damaged;
            total.repaired += findings.repaired;
        }
        suspect.blocks.start = blocks.end;
    }
}

struct repairer *repairer_new(void)
{
    return memory_new(sizeof(struct repairer));
}

void repairer_free(struct mds *mds)
{
    free(mds->repairer->suspects);
    free(mds->repairer);
}

int handle_damaged(struct request *request)
{
    struct repairer *repairer = request->mds->repairer;
    struct suspect_range suspect = {request->call->file.share, request->call->file.inode,
                                    range_from_wire(request->call->arguments.as.blocks)};

    if (repairer->suspect_count < SUSPECTS_MAX && suspect.share >= SHARE_STEP)
        APPEND(repairer->suspects, repairer->suspect_count) = suspect;
    maintenance_call(request->mds);
    return 0;
}

/* A disk that has come back may have what was lost. */
static void review_losses(struct mds *mds)
{
    struct damage_record damage;
    struct key key = {0};

    for (int error = 0; !error && !mds->stopping;) {
        store_begin(mds->store);
        error = store_end(mds->store, damage_next(mds, &key, &damage));
        if (error)
            break;
        struct findings findings = repair_blocks(
            mds,
            (struct suspect_range){damage.share, damage.inode, {damage.first, damage.first + damage.count}});

        if (findings.damaged == findings.repaired && !mds->stopping) {
            store_begin(mds->store);
            store_end(mds->store, store_delete(mds->store, TREE_CATALOG, key));
        }
    }
}

static void repair_nodes(struct mds *mds)
{
    for (struct node_pointer pointer; !mds->stopping && store_next_damaged(mds->store, &pointer);) {
        store_begin(mds->store);
        store_repair_node(mds->store, &pointer);
        store_end(mds->store, 0);
    }
}

void repairer_run(void *argument)
{
    struct mds *mds = argument;
    struct repairer *repairer = mds->repairer;
    uint64_t reviewed = 0;

    for (uint64_t seen = NEVER; maintenance_rest(mds, &seen, SECOND);) {
        repair_nodes(mds);
        while (repairer->suspect_count && !mds->stopping)
            repair_blocks(mds, repairer->suspects[--repairer->suspect_count]);
        if (reviewed != disk_table_generation(disk_table_of(mds))) {
            reviewed = disk_table_generation(disk_table_of(mds));
            review_losses(mds);
        }
    }
}
