#include "head/io/flush.h"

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
#include "head/tokens/tokens.h"
#include "head/uplink/uplink.h"
#include "rpc/errors.h"

/* A batch must fit in one journal record, however much it splits what it overwrites. */
enum { JOURNAL_BYTES_PER_EXTENT = 8192, BLOCKS_PER_EXTENT = 16 };
enum { BATCH_ATTEMPTS = 32 };

struct dirty_page {
    uint64_t block;
    struct page *page;
};

struct flush {
    struct file *file;
    struct pending pending;
    bool truncates;
    unsigned copies;
    struct dirty_page *pages;
    void **buffers;
    uint64_t *checksums;
    size_t count;
    size_t done;
};

struct batch {
    struct file *file;
    wire_call call;
    wire_extent extents[WIRE_COMMIT_EXTENTS];
    struct run runs[WIRE_COMMIT_EXTENTS]; /* one for each extent */
    unsigned extent_count;
    size_t page_count;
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
    flush->file->pages_writing = flush->count;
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

static void allocate(struct flush *flush, struct batch *batch)
{
    struct mount *mount = flush->file->mount;
    size_t extents_max = flush_batch_pages(mount);

    while (flush->done + batch->page_count < flush->count && batch->extent_count < extents_max &&
           batch->page_count < extents_max * BLOCKS_PER_EXTENT) {
        size_t first = flush->done + batch->page_count;
        struct run run = allocator_take(mount, flush->copies, extent_length(flush, first));

        batch->runs[batch->extent_count] = run;
        batch->extents[batch->extent_count++] = (wire_extent){flush->pages[first].block,
                                                              run.grant->placement.chunk,
                                                              run.grant->placement.version,
                                                              run.block,
                                                              {run.count, flush->checksums + first},
                                                              0};
        batch->page_count += run.count;
    }
}

static void write_runs(struct flush *flush, struct batch *batch)
{
    struct mount *mount = flush->file->mount;
    struct transfer transfer = {0};
    void *const *buffers = flush->buffers + flush->done;

    cache_take_room(mount->cache, ROOM_AT_DISKS, batch->page_count);
    for (unsigned i = 0; i < batch->extent_count;) {
        struct run run = batch->runs[i++];

        for (; i < batch->extent_count && batch->runs[i].grant == run.grant &&
               batch->runs[i].block == run.block + run.count;
             i++)
            run.count += batch->runs[i].count;
        volume_chunk_io(mount->volume, &transfer, DISK_WRITE, EVERY_SLAB,
                        (struct chunk_io){&run.grant->placement, run.block, run.count, buffers});
        buffers += run.count;
    }
    mount->head->counters.data_bytes_written += batch->page_count * BLOCK_BYTES;
    int error = transfer_wait(&transfer);

    cache_give_room(mount->cache, ROOM_AT_DISKS, batch->page_count);
    if (error)
        halt("filesystem \"%s\": cannot write to its disks: %s", mount->config.name, strerror(-error));
    for (unsigned i = 0; i < batch->extent_count; i++) {
        struct placement *placement = &batch->runs[i].grant->placement;

        batch->extents[i].missed = transfer_missed(&transfer, placement);
        placement->stale |= batch->extents[i].missed;
    }
}

static void take_commit(const wire_call *call, const wire_reply *reply, void *context)
{
    struct batch *batch = context;

    (void)reply;
    if (call->arguments.as.commit.flags & COMMIT_INLINE)
        map_drop(batch->file, (struct range){0, 1});
    for (unsigned i = 0; i < batch->extent_count; i++)
        map_record(batch->file, &batch->extents[i], &batch->runs[i].grant->placement);
}

static int commit(const struct flush *flush, struct batch *batch)
{
    wire_commit *commit = &batch->call.arguments.as.commit;
    size_t end = flush->done + batch->page_count;

    batch->file = flush->file;
    batch->call.file = flush->file->served.handle;
    batch->call.arguments.kind = CALL_COMMIT;
    commit->flags |= flush->pending.flags | (flush->truncates ? COMMIT_TRUNCATE : 0U);
    commit->size = flush->pending.size;
    commit->modified = flush->pending.modified;
    commit->accessed = flush->pending.accessed;
    if (end < flush->count)
        commit->size = MIN(commit->size, (flush->pages[end - 1].block + 1) * BLOCK_BYTES);
    else
        commit->change = flush->pending.change;
    ITEMS(commit, extents) = batch->extents;
    COUNT(commit, extents) = batch->extent_count;
    return uplink_call(flush->file->mount, &batch->call, NULL, take_commit, batch);
}

/* The chunks of a batch that is refused have lost every copy of some column. Others take their place. */
static int start_over(struct flush *flush, const struct batch *batch)
{
    struct mount *mount = flush->file->mount;

    for (unsigned i = 0; i < batch->extent_count; i++)
        allocator_vacate(mount, batch->extents[i].chunk);
    return allocator_reserve(mount, flush->copies, batch->page_count, FOR_FLUSHING);
}

static int flush_batch(struct flush *flush)
{
    for (unsigned attempt = 1;; attempt++) {
        struct batch batch = {0};

        allocate(flush, &batch);
        write_runs(flush, &batch);
        int error = commit(flush, &batch);

        for (unsigned i = 0; i < batch.extent_count; i++)
            allocator_finish(flush->file->mount, &batch.runs[i]);
        if (error != -ERROR_CHUNK_LOST || attempt == BATCH_ATTEMPTS || start_over(flush, &batch)) {
            let_pages_go(flush, batch.page_count, !error);
            return error;
        }
    }
}

static bool is_small(const struct flush *flush)
{
    return flush->count == 1 && !flush->pages[0].block && flush->pending.size <= WIRE_INLINE_MAX;
}

/* A small file goes into its inode's leaf. -ENOSPC if there is no room for more metadata. */
static int flush_inline(struct flush *flush)
{
    struct batch batch = {.page_count = 1};
    wire_commit *inlined = &batch.call.arguments.as.commit;

    inlined->flags = COMMIT_INLINE;
    ITEMS(inlined, first_block) = flush->buffers[0];
    COUNT(inlined, first_block) = (u_int)flush->pending.size;
    int error = commit(flush, &batch);

    if (!error) {
        allocator_unreserve(flush->file->mount, flush->copies, 1);
        let_pages_go(flush, 1, true);
    }
    return error;
}

static int write_out(struct flush *flush)
{
    struct file *file = flush->file;
    bool small = is_small(flush);
    int error = small ? flush_inline(flush) : 0;

    if (!small || error == -ENOSPC) {
        do
            error = flush_batch(flush);
        while (!error && flush->done < flush->count);
    }
    allocator_unreserve(file->mount, flush->copies, flush->count - flush->done);
    let_pages_go(flush, flush->count - flush->done, false);
    if (error && flush->count) {
        log_warning("filesystem \"%s\": lost unstable writes to inode %" PRIu64 ": %s",
                    file->mount->config.name, file->served.handle.inode, strerror(-error));
        /* A file that is gone says so to every later call by itself. */
        file->error = error == -ESTALE ? 0 : -EIO;
    }
    return error;
}

int file_flush_locked(struct file *file, const uint64_t *size)
{
    struct pending *pending = &file->pending;
    struct flush flush = {.file = file, .pending = *pending, .truncates = size};
    uint64_t written_size = pending->size;

    assert(mutex_held(&file->flushing));
    if (!file_unflushed(file))
        return file->error;
    if (size)
        flush.pending.size = *size;
    else if (pending->flags & COMMIT_MODIFIED || file->cached.dirty.count)
        flush.pending.size = file_attributes(file).size;
    else
        flush.pending.size = 0;
    struct charge charge = file->charge;

    file->charge = (struct charge){0};
    take_pages(&flush);
    int error = write_out(&flush);

    charge_settle(&charge);

    if (pending->change == flush.pending.change)
        pending->flags &= ~(uint32_t)(COMMIT_MODIFIED | COMMIT_FOREIGN);
    if (pending->size == written_size)
        pending->size = 0;
    if (!time_before(flush.pending.accessed, pending->accessed))
        pending->flags &= ~(uint32_t)COMMIT_ACCESSED;
    file_note_flushed(file);
    free(flush.pages);
    free(flush.buffers);
    free(flush.checksums);
    return file->error ? file->error : error;
}

int file_flush(struct file *file)
{
    mutex_lock(&file->flushing);
    int error = file_flush_locked(file, NULL);

    mutex_unlock(&file->flushing);
    return error;
}

int file_sync(struct mount *mount, const wire_handle *handle)
{
    struct file *file;
    int error = file_acquire(mount, handle, &(wire_need){0}, &file);

    if (error)
        return error;
    file_reference(file);
    file_release(file);
    error = file_flush(file);
    file_unreference(file);
    return error;
}
