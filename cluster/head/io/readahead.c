#include "head/io/readahead.h"

#include <stdlib.h>

#include "base/memory.h"
#include "head/cache/block_map.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/io/load.h"
#include "head/io/streams.h"
#include "head/mount/mount.h"
#include "head/tokens/tokens.h"
#include "head/uplink/uplink.h"

/* The rest of the room at the disks is for reads that somebody waits for, and for flushes. */
enum { LOADING_MAX = PAGES_AT_DISKS_MAX / 2 };

struct load_step {
    struct file *file;
    struct stream *stream;
    struct range blocks;
    uint64_t cue;
};

struct readahead {
    struct streams streams;
    uint64_t pages_max;     /* that may be ahead of their readers */
    uint64_t pages_loading; /* of those */
    unsigned stranded;      /* steps that keep their pages from reuse, since a disk may yet fill them */
    uint64_t blocks_loaded; /* since the arbiter last asked */
};

static void serve_streams(struct head *head);

struct readahead *readahead_new(void)
{
    return memory_new(sizeof(struct readahead));
}

uint64_t readahead_demand(const struct head *head)
{
    return streams_demand(&head->readahead->streams, clock_now());
}

uint64_t readahead_take_activity(struct head *head)
{
    uint64_t blocks = head->readahead->blocks_loaded;

    head->readahead->blocks_loaded = 0;
    return blocks;
}

/* Pages that are loading are held, so only the rest of the limit needs shelter from eviction. */
static void shelter_pages(struct head *head)
{
    const struct readahead *readahead = head->readahead;

    cache_spare_fresh(head->cache,
                      readahead->pages_max - MIN(readahead->pages_max, readahead->pages_loading));
}

void readahead_set_limit(struct head *head, uint64_t pages)
{
    head->readahead->pages_max = pages;
    shelter_pages(head);
}

/* A disk that hangs keeps the pages that it was to fill. That must leave room for the readers. */
static enum access choose_access(const struct head *head)
{
    bool may_risk_pages = !head->readahead->stranded &&
                          head->readahead->pages_loading <= cache_header(head->cache)->page_count / 4;

    return may_risk_pages ? DISK_READ_FAIL_FAST_IN_PLACE : DISK_READ_FAIL_FAST;
}

/* Steps that are started together mostly need the same map, so the first fetches it for all. */
static int fetch_map(struct file *file, struct range blocks)
{
    mutex_lock(&file->fetching);
    int error = map_fetch(file, blocks);

    mutex_unlock(&file->fetching);
    return error;
}

/* Returns how many pages it holds. A step that fails is left to the reader, who tries every copy. */
static size_t load(const struct load_step *work, struct page **pages, struct transfer *transfer)
{
    struct file *file = work->file;
    uint64_t began = clock_now();

    rwlock_lock(&file->shape, RWLOCK_SHARED);
    int error = fetch_map(file, work->blocks);
    size_t held = error ? 0 : work->blocks.end - work->blocks.start;

    if (!error)
        error = pages_read_ahead(file, work->blocks, choose_access(file->mount->head), pages, transfer);
    for (size_t i = 0; i < held && !error; i++)
        page_expect(file->mount->cache, pages[i], work->blocks.start + i == work->cue);
    rwlock_unlock(&file->shape);
    if (work->stream->tag == file->cached.tag) {
        stream_note_latency(work->stream, clock_now() - began);
        work->stream->stalled |= error != 0;
    }
    return held;
}

static void run_step(void *argument)
{
    struct load_step *work = argument;
    struct head *head = work->file->mount->head;
    size_t count = work->blocks.end - work->blocks.start;
    struct page **pages = memory_new(count * sizeof(struct page *));
    struct transfer transfer = {0};

    request_context()->unasked = true; /* readahead_after knows who reads */
    size_t held = load(work, pages, &transfer);

    head->readahead->pages_loading -= count;
    shelter_pages(head);
    file_release(work->file);
    head->readahead->stranded++;
    transfer_outlast(&transfer);
    head->readahead->stranded--;
    pages_release(head->cache, pages, held);
    cache_give_room(head->cache, ROOM_HELD, count);
    free(pages);
    free(work);
    serve_streams(head);
}

static bool all_cached(const struct file *file, struct range blocks)
{
    while (blocks.start < blocks.end && page_find(file->mount->cache, &file->cached, blocks.start))
        blocks.start++;
    return range_empty(blocks);
}

/* Only with a token that is to be had without waiting. */
static bool take_step(struct head *head, const struct step *step)
{
    struct mount *mount = head_find_mount(head, step->stream->file.filesystem);
    struct file *file = file_find(mount, &step->stream->file);
    struct load_step work = {.stream = step->stream, .blocks = step->blocks};

    if (!file || file->cached.tag != step->stream->tag)
        return false;
    work.blocks.end = MIN(work.blocks.end, divide_up(file->served.size, BLOCK_BYTES));
    if (all_cached(file, work.blocks))
        return true;
    wire_need need = {.mode = DATA_READ, .required = range_to_wire(work.blocks)};
    uint64_t count = work.blocks.end - work.blocks.start;

    if (file->recalls || !file_has(file, &need) ||
        file_acquire(mount, &file->served.handle, &need, &work.file))
        return false;
    work.cue = step_take_cue(step);
    head->readahead->pages_loading += count;
    shelter_pages(head);
    head->readahead->blocks_loaded += count;
    cache_take_room(head->cache, ROOM_HELD, count);
    fiber_start(NULL, run_step, memory_copy(&work, sizeof work));
    return true;
}

static void serve_streams(struct head *head)
{
    struct step step;

    while (!head->stopping && head->readahead->pages_loading < LOADING_MAX &&
           streams_plan(&head->readahead->streams, head->readahead->pages_max, clock_now(), &step) &&
           cache_has_room(head->cache, ROOM_HELD, step.blocks.end - step.blocks.start)) {
        if (take_step(head, &step))
            step.stream->frontier += step.records;
        else
            step.stream->stalled = true;
    }
}

void readahead_after(struct file *file, uint64_t offset, uint64_t length)
{
    struct head *head = file->mount->head;
    uint64_t size = file->served.size;

    if (offset >= size || length >= size)
        return;
    struct miss miss = {file->cached.tag, (int64_t)offset, (int64_t)MIN(length, INT64_MAX - offset)};
    struct stream *stream = streams_hear(&head->readahead->streams, miss, size, clock_now());

    file->read_backwards = stream && stream->stride < 0;
    if (!stream)
        return;
    uplink_note_busy(file->mount);
    stream->file = file->served.handle;
    stream->disk_count = file->mount->volume->disk_table.disk_count;
    serve_streams(head);
}
