#include "head/io/batch.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "head/cache/block_map.h"
#include "head/cache/dirty_files.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/io/snapshot_barrier.h"
#include "head/mount/mount.h"
#include "head/space/allocator.h"
#include "head/space/quota_reservation.h"
#include "head/uplink/uplink.h"
#include "rpc/errors.h"

/* A batch must fit in one journal record, however much it splits what it overwrites. */
enum { JOURNAL_BYTES_PER_EXTENT = 8192, BLOCKS_PER_EXTENT = 16 };
enum { BATCH_ATTEMPTS = 32 };

struct dirty_page {
    uint64_t block;
    struct page *page;
};

/* All zeros is none: the next has yet to be planned. */
struct batch {
    bool planned;
    bool written;
    size_t page_count;
    wire_commit commit;
};

struct flush {
    struct file *file;
    struct pending pending;
    uint64_t written_size; /* the file's pending size, when this began */
    bool truncates;
    bool needs_blocks; /* the server has no room for an inline one */
    unsigned copies;
    struct charge charge;
    struct dirty_page *pages;
    void **buffers;
    uint64_t *checksums;
    size_t count;
    size_t done;
    struct batch batch;
    wire_extent *extents; /* of the batch */
    struct run *runs;     /* one for each of those */
};

static int compare_blocks(const void *first, const void *second)
{
    const struct dirty_page *a = first;
    const struct dirty_page *b = second;

    return ORDER_OF(a->block, b->block);
}

static void take_pages(struct flush *flush)
{
    struct cache *cache = flush->file->mount->cache;
    struct list *dirty = &flush->file->cached.dirty;
    bool in_order = true;

    flush->copies = flush->file->copies;
    flush->pages = memory_new(dirty->count * sizeof *flush->pages);
    list_for_each (struct page, page, dirty, queue) {
        uint64_t block = page_record(cache, page)->block;

        page_hold(cache, page);
        page_set_dirty(page, false);
        page->writing = true;
        in_order &= !flush->count || flush->pages[flush->count - 1].block < block;
        flush->pages[flush->count++] = (struct dirty_page){block, page};
    }
    flush->file->pages_writing += flush->count;
    if (!in_order)
        qsort(flush->pages, flush->count, sizeof *flush->pages, compare_blocks);
    flush->buffers = memory_new(flush->count * sizeof(void *));
    flush->checksums = memory_new(flush->count * sizeof *flush->checksums);
    for (size_t i = 0; i < flush->count; i++) {
        flush->buffers[i] = page_data(cache, flush->pages[i].page);
        flush->checksums[i] = page_record(cache, flush->pages[i].page)->checksum;
    }
}

/* A page that did not become stable must not be read as if it had. */
static void let_pages_go(struct flush *flush, size_t count, bool stable)
{
    struct cache *cache = flush->file->mount->cache;

    cache_give_room(cache, ROOM_DIRTY, count);
    snapshot_barrier_note_flushed(flush->file->mount, count);
    flush->file->pages_writing -= count;
    for (; count; count--) {
        struct page *page = flush->pages[flush->done++].page;

        page->writing = false;
        if (!stable && page->owner)
            page_drop(cache, page);
        page_release(cache, page);
    }
}

/* How many pages from `first` on could be one extent. */
static uint32_t extent_length(const struct flush *flush, size_t first)
{
    uint64_t block = flush->pages[first].block;
    uint32_t count = 1;

    while (first + count < flush->count && flush->pages[first + count].block == block + count &&
           (block + count) % WIRE_EXTENT_BLOCKS)
        count++;
    return count;
}

size_t flush_batch_pages(const struct mount *mount)
{
    return MIN(WIRE_COMMIT_EXTENTS, mount->volume->geometry.journal_bytes / JOURNAL_BYTES_PER_EXTENT);
}

struct flush *flush_begin(struct file *file, const uint64_t *size)
{
    struct flush *flush = memory_new(sizeof *flush);
    size_t extents_max = MIN(file->cached.dirty.count, flush_batch_pages(file->mount));

    assert(mutex_held(&file->flushing));
    *flush = (struct flush){.file = file,
                            .pending = file->pending,
                            .written_size = file->pending.size,
                            .truncates = size,
                            .charge = file->charge,
                            .extents = memory_new(extents_max * sizeof *flush->extents),
                            .runs = memory_new(extents_max * sizeof *flush->runs)};
    if (size)
        flush->pending.size = *size;
    else if (file->pending.flags & COMMIT_MODIFIED || file->cached.dirty.count)
        flush->pending.size = file_attributes(file).size;
    else
        flush->pending.size = 0;
    file->charge = (struct charge){0};
    file->flushes++;
    take_pages(flush);
    return flush;
}

struct file *flush_file(const struct flush *flush)
{
    return flush->file;
}

size_t flush_pages(const struct flush *flush)
{
    return flush->count;
}

static void allocate(struct flush *flush)
{
    struct mount *mount = flush->file->mount;
    struct batch *batch = &flush->batch;
    size_t extents_max = flush_batch_pages(mount);
    unsigned count = 0;

    while (flush->done + batch->page_count < flush->count && count < extents_max &&
           batch->page_count < extents_max * BLOCKS_PER_EXTENT) {
        size_t first = flush->done + batch->page_count;
        struct run run = allocator_take(mount, flush->copies, extent_length(flush, first));

        flush->runs[count] = run;
        flush->extents[count++] = (wire_extent){flush->pages[first].block,
                                                run.grant->placement.chunk,
                                                run.grant->placement.version,
                                                run.block,
                                                {run.count, flush->checksums + first},
                                                0};
        batch->page_count += run.count;
    }
    ITEMS(&batch->commit, extents) = flush->extents;
    COUNT(&batch->commit, extents) = count;
}

/* A small file goes into its inode's leaf. That leaves its checksum behind, so a damaged page does not
 * (LOAN6). */
static bool is_small(const struct flush *flush)
{
    return flush->count == 1 && !flush->pages[0].block && flush->pending.size <= WIRE_INLINE_MAX &&
           page_intact(flush->file->mount->cache, flush->pages[0].page);
}

static void plan(struct flush *flush)
{
    struct batch *batch = &flush->batch;
    wire_commit *commit = &batch->commit;

    *batch =
        (struct batch){.planned = true,
                       .commit = {.flags = flush->pending.flags | (flush->truncates ? COMMIT_TRUNCATE : 0U),
                                  .size = flush->pending.size,
                                  .modified = flush->pending.modified,
                                  .accessed = flush->pending.accessed}};
    if (is_small(flush) && !flush->needs_blocks) {
        batch->page_count = 1;
        commit->flags |= COMMIT_INLINE;
        ITEMS(commit, first_block) = flush->buffers[0];
        COUNT(commit, first_block) = (u_int)flush->pending.size;
    } else {
        allocate(flush);
    }
    size_t end = flush->done + batch->page_count;

    if (end < flush->count)
        commit->size = MIN(commit->size, (flush->pages[end - 1].block + 1) * BLOCK_BYTES);
    else
        commit->change = flush->pending.change;
}

uint64_t flush_renew_change(struct flush *flush)
{
    const struct pending *pending = &flush->file->pending;

    if (flush->pending.written == pending->written)
        flush->pending.change = MAX(flush->pending.change, pending->change);
    return flush->pending.change;
}

const wire_commit *flush_plan(struct flush *flush)
{
    plan(flush);
    for (unsigned i = 0; i < COUNT(&flush->batch.commit, extents); i++) {
        if (placement_dropped(&flush->file->mount->volume->disk_table, &flush->runs[i].grant->placement))
            return NULL;
    }
    return flush->batch.page_count == flush->count ? &flush->batch.commit : NULL;
}

static size_t count_blocks(struct flush *const *flushes, size_t count)
{
    size_t blocks = 0;

    for (size_t i = 0; i < count; i++)
        blocks += flushes[i]->batch.commit.flags & COMMIT_INLINE ? 0 : flushes[i]->batch.page_count;
    return blocks;
}

static void start_run(struct mount *mount, struct transfer *transfer, struct run run, void *const *buffers)
{
    if (run.count)
        volume_chunk_io(mount->volume, transfer, DISK_WRITE, EVERY_SLAB,
                        (struct chunk_io){&run.grant->placement, run.block, run.count, buffers});
}

void flushes_start_writing(struct flush *const *flushes, size_t count, struct transfer *transfer)
{
    struct mount *mount = flushes[0]->file->mount;
    size_t blocks = count_blocks(flushes, count);
    void **buffers = memory_new(blocks * sizeof *buffers);
    struct run joined = {0};

    cache_take_room(mount->cache, ROOM_AT_DISKS, blocks);
    mount->head->counters.data_bytes_written += blocks * BLOCK_BYTES;
    for (struct flush *const *flush = flushes; flush < flushes + count; flush++) {
        void *const *next = (*flush)->buffers + (*flush)->done;

        for (const struct run *run = (*flush)->runs;
             run < (*flush)->runs + COUNT(&(*flush)->batch.commit, extents); next += run++->count) {
            if (run->grant != joined.grant || run->block != joined.block + joined.count) {
                start_run(mount, transfer, joined, buffers);
                joined = (struct run){run->grant, run->block, 0};
            }
            memcpy(buffers + joined.count, next, run->count * sizeof *buffers);
            joined.count += run->count;
        }
    }
    start_run(mount, transfer, joined, buffers);
    free(buffers);
}

bool flushes_note_written(struct flush *const *flushes, size_t count, const struct transfer *transfer)
{
    uint32_t missed = 0;

    cache_give_room(flushes[0]->file->mount->cache, ROOM_AT_DISKS, count_blocks(flushes, count));
    for (struct flush *const *flush = flushes; flush < flushes + count; flush++) {
        (*flush)->batch.written = true;
        for (unsigned i = 0; i < COUNT(&(*flush)->batch.commit, extents); i++) {
            struct placement *placement = &(*flush)->runs[i].grant->placement;

            (*flush)->extents[i].missed = transfer_missed(transfer, placement);
            placement->stale |= (*flush)->extents[i].missed;
            missed |= (*flush)->extents[i].missed;
        }
    }
    return !missed;
}

static void write_batch(struct flush *flush)
{
    struct transfer transfer = {0};

    flushes_start_writing(&flush, 1, &transfer);
    int error = transfer_wait(&transfer);

    if (error)
        halt("filesystem \"%s\": cannot write to its disks: %s", flush->file->mount->config.name,
             strerror(-error));
    flushes_note_written(&flush, 1, &transfer);
}

static void map_batch(const struct flush *flush)
{
    if (flush->batch.commit.flags & COMMIT_INLINE)
        map_drop(flush->file, (struct range){0, 1});
    for (unsigned i = 0; i < COUNT(&flush->batch.commit, extents); i++)
        map_record(flush->file, &flush->extents[i], &flush->runs[i].grant->placement);
}

static void take_commit(const wire_call *call, const wire_reply *reply, void *flush)
{
    (void)call, (void)reply;
    map_batch(flush);
}

static void finish_runs(const struct flush *flush)
{
    for (unsigned i = 0; i < COUNT(&flush->batch.commit, extents); i++)
        allocator_finish(flush->file->mount, &flush->runs[i]);
}

static void end_batch(struct flush *flush, int error)
{
    if (flush->batch.commit.flags & COMMIT_INLINE)
        allocator_unreserve(flush->file->mount, flush->copies, 1);
    let_pages_go(flush, flush->batch.page_count, !error);
    flush->batch = (struct batch){0};
}

/* After a refusal: whether the batch can be planned anew. Chunks that have lost every copy of some column
 * give way to others. */
static bool start_over(struct flush *flush, int error)
{
    struct mount *mount = flush->file->mount;

    if (flush->batch.commit.flags & COMMIT_INLINE)
        return flush->needs_blocks = error == -ENOSPC;
    if (error != -ERROR_CHUNK_LOST)
        return false;
    for (unsigned i = 0; i < COUNT(&flush->batch.commit, extents); i++)
        allocator_vacate(mount, flush->extents[i].chunk);
    return !allocator_reserve(mount, flush->copies, flush->batch.page_count, FOR_FLUSHING);
}

static int run_batch(struct flush *flush)
{
    struct file *file = flush->file;

    for (unsigned attempt = 1;; attempt++) {
        if (attempt > 1 || !flush->batch.planned)
            plan(flush);
        if (!flush->batch.written && COUNT(&flush->batch.commit, extents))
            write_batch(flush);
        wire_call call = {.file = file->served.handle,
                          .arguments = {CALL_COMMIT, .as.commit = flush->batch.commit}};
        int error = uplink_call(file->mount, &call, NULL, take_commit, flush);

        finish_runs(flush);
        if (!error || attempt == BATCH_ATTEMPTS || !start_over(flush, error)) {
            end_batch(flush, error);
            return error;
        }
    }
}

static int flush_end(struct flush *flush, int error)
{
    struct file *file = flush->file;
    struct pending *pending = &file->pending;

    allocator_unreserve(file->mount, flush->copies, flush->count - flush->done);
    let_pages_go(flush, flush->count - flush->done, false);
    if (error && flush->count) {
        log_warning("filesystem \"%s\": lost writes to inode %" PRIu64 ": %s", file->mount->config.name,
                    file->served.handle.inode, strerror(-error));
        /* A file that is gone says so to every later call by itself. */
        file->error = error == -ESTALE ? 0 : -EIO;
    }
    charge_settle(&flush->charge);
    if (pending->change == flush->pending.change)
        pending->flags &= ~(uint32_t)(COMMIT_MODIFIED | COMMIT_FOREIGN);
    if (pending->size == flush->written_size)
        pending->size = 0;
    if (!time_before(flush->pending.accessed, pending->accessed))
        pending->flags &= ~(uint32_t)COMMIT_ACCESSED;
    file->flushes--;
    file_note_flushed(file);
    free(flush->pages);
    free(flush->buffers);
    free(flush->checksums);
    free(flush->extents);
    free(flush->runs);
    free(flush);
    return file->error ? file->error : error;
}

int flush_run(struct flush *flush)
{
    int error;

    do
        error = run_batch(flush);
    while (!error && flush->done < flush->count);
    return flush_end(flush, error);
}

void flush_end_committed(struct flush *flush, int error)
{
    if (!error)
        map_batch(flush);
    finish_runs(flush);
    end_batch(flush, error);
    flush_end(flush, error);
}
