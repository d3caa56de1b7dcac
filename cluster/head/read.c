/* Reads that liblernas could not serve from the cache, and prefetching for those that follow. */
#include "head/file.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

/* In blocks. The window doubles with each miss that goes on where the last ones were. */
enum { WINDOW_MIN = 32, WINDOW_MAX = 4096, PREFETCH_STEP = 256, PAGES_PER_WINDOW_BLOCK = 16 };

struct prefetch {
    struct file *file;
    struct range blocks;
};

static void prefetch(void *argument)
{
    struct prefetch *work = argument;
    struct file *file = work->file;
    struct cache *cache = file->mount->cache;
    size_t count = work->blocks.end - work->blocks.start;
    struct page *pages[PREFETCH_STEP];

    gate_enter(&file->shape, GATE_SHARED);
    if (pages_load(file, work->blocks, pages) == 0)
        pages_release(cache, pages, count);
    gate_leave(&file->shape);
    allowance_give(&cache->hold_room, count);
    file_release(file);
    free(work);
}

/* Only with a token and room that are to be had without waiting. */
static bool start_prefetch(struct file *file, struct range blocks)
{
    struct allowance *room = &file->mount->cache->hold_room;
    wire_need need = {.mode = DATA_READ, .required = range_to_wire(blocks)};
    struct prefetch work = {.blocks = blocks};

    if (file->recalls || !file_has(file, &need) || room->turn.holders || room->left < PREFETCH_STEP ||
        file_acquire(file->mount, &file->served.handle, &need, &work.file))
        return false;
    allowance_take(room, blocks.end - blocks.start);
    fiber_start(NULL, prefetch, memory_copy(&work, sizeof work));
    return true;
}

/* Requests of one reader arrive somewhat out of order, so a miss near the stream counts as part of it. */
static void read_ahead(struct file *file, struct range missed)
{
    uint64_t slack = 4 * (missed.end - missed.start);
    uint32_t limit = MIN(WINDOW_MAX, file->mount->cache->view.header->page_count / PAGES_PER_WINDOW_BLOCK);

    if (missed.start + slack < file->ahead.start || missed.start > file->ahead.end + slack) {
        file->window = 0;
        file->ahead = missed;
        return;
    }
    file->window = (uint32_t)MIN(limit, MAX(MAX(WINDOW_MIN, slack / 2), 2 * file->window));
    file->ahead = (struct range){missed.start, MAX(file->ahead.end, missed.end)};
    uint64_t end = MIN(missed.end + file->window, divide_up(file->served.size, BLOCK_BYTES));

    while (file->ahead.end < end) {
        struct range step = {file->ahead.end,
                             MIN(end, (file->ahead.end / PREFETCH_STEP + 1) * PREFETCH_STEP)};

        if (!start_prefetch(file, step))
            break;
        file->ahead.end = step.end;
    }
}

/* A read that reaches the end must know where that is (F3). */
static wire_need need_to_read(const struct file *file, uint64_t offset, uint64_t length)
{
    struct range required = blocks_of(offset, length);

    if (file && offset + length > file_attributes(file).size)
        required = (struct range){block_of(MIN(offset, file_attributes(file).size)), RANGE_END};
    return (wire_need){
        .mode = DATA_READ, .required = range_to_wire(required), .desired = range_to_wire(RANGE_ALL)};
}

static int begin_reading(struct mount *mount, const wire_access *access, uint64_t length, struct file **file)
{
    for (;;) {
        wire_need need = need_to_read(file_find(mount, &access->file), access->offset, length);
        int error = file_acquire(mount, &access->file, &need, file);

        if (error)
            return error;
        gate_enter(&(*file)->shape, GATE_SHARED);
        need = need_to_read(*file, access->offset, length);
        if (file_has(*file, &need))
            return 0;
        gate_leave(&(*file)->shape);
        file_release(*file);
    }
}

static void end_reading(struct file *file)
{
    gate_leave(&file->shape);
    file_release(file);
}

static uint64_t readable(const struct file *file, const wire_access *access)
{
    uint64_t size = file_attributes(file).size;

    return access->offset < size ? MIN(access->length, size - access->offset) : 0;
}

static void copy_out(const struct cache *cache, struct page *const *pages, uint64_t offset, uint8_t *data,
                     size_t size)
{
    for (size_t done = 0, step; done < size; done += step) {
        size_t within = (offset + done) % BLOCK_BYTES;

        step = MIN(size - done, BLOCK_BYTES - within);
        memcpy(data + done, page_data(cache, *pages++) + within, step);
    }
}

/* A write may extend the file while its pages load, and the read must then have all of that write. */
static int read_locked(struct file *file, const wire_access *access, uint8_t *data, uint64_t *size)
{
    struct page *pages[IO_BLOCKS_MAX];

    for (*size = 0; *size != readable(file, access);) {
        *size = readable(file, access);
        struct range blocks = blocks_of(access->offset, *size);
        int error = pages_load(file, blocks, pages);

        if (error)
            return error;
        if (access->flags & READ_COPY)
            copy_out(file->mount->cache, pages, access->offset, data, *size);
        pages_release(file->mount->cache, pages, blocks.end - blocks.start);
    }
    return 0;
}

int file_read(struct mount *mount, const wire_access *access, uint8_t *data, uint64_t *size)
{
    struct range blocks = blocks_of(access->offset, access->length);
    struct file *file;

    if (!access->length || access->length > IO_BYTES_MAX || access->offset > INT64_MAX)
        return -EINVAL;
    allowance_take(&mount->cache->hold_room, blocks.end - blocks.start);
    int error = begin_reading(mount, access, access->length, &file);

    if (!error) {
        read_ahead(file, blocks);
        error = read_locked(file, access, data, size);
        file_accessed(file);
        end_reading(file);
    }
    allowance_give(&mount->cache->hold_room, blocks.end - blocks.start);
    return error;
}

static int seek_block(struct mount *mount, const wire_handle *file, bool hole, uint64_t *block)
{
    wire_call call = {.file = *file, .arguments = {.kind = CALL_SEEK, .as.seek.hole = hole}};
    int error;

    do {
        wire_reply reply;

        call.arguments.as.seek.block = *block;
        error = uplink_call(mount, &call, &reply, NULL, NULL);
        *block = reply.number;
        WIRE_FREE(wire_reply, &reply);
    } while (!error && hole && *block != call.arguments.as.seek.block);
    return error;
}

int file_seek(struct mount *mount, const wire_access *access, uint64_t *offset)
{
    bool hole = access->flags & SEEK_FOR_HOLE;
    uint64_t block = block_of(access->offset);
    struct file *file;
    int error = access->offset > INT64_MAX
                    ? -ENXIO
                    : begin_reading(mount, access, (uint64_t)INT64_MAX + 1 - access->offset, &file);

    if (error)
        return error;
    /* Fresh data is never a hole: the token has flushed the other heads, and this flushes ours. */
    error = file_flush(file);
    uint64_t size = file->served.size;

    end_reading(file);
    if (error || (error = seek_block(mount, &access->file, hole, &block)))
        return error;
    *offset = MIN(MAX(access->offset, block * BLOCK_BYTES), size);
    return access->offset >= size || (!hole && *offset == size) ? -ENXIO : 0;
}
