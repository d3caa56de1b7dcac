#include "head/io/resize.h"

#include <errno.h>

#include "head/cache/block_map.h"
#include "head/cache/dirty_files.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/io/flush.h"
#include "head/io/load.h"
#include "head/io/write_reservation.h"
#include "head/mount/mount.h"
#include "head/tokens/tokens.h"
#include "head/uplink/uplink.h"

enum { PARTIAL_BLOCKS_MAX = 2 };

struct resizing {
    struct file *file;
    struct write_reservation reserved;
};

/* Space is needed only if a block is left partly filled, so a full filesystem is not yet an error here. */
static int begin(struct mount *mount, const wire_handle *handle, struct range blocks, uint64_t partial_blocks,
                 struct resizing *work)
{
    wire_need need = {TOKEN_MODIFY, DATA_WRITE, range_to_wire(blocks), range_to_wire(RANGE_ALL)};

    *work = (struct resizing){0};
    int error = write_reservation_take(
        mount, handle, (struct write_reservation){.pages = PARTIAL_BLOCKS_MAX, .blocks = partial_blocks},
        FOR_SHRINKING, &work->reserved);

    if (error || (error = file_acquire(mount, handle, &need, &work->file))) {
        write_reservation_return(mount, &work->reserved);
        return error;
    }
    rwlock_lock(&work->file->shape, RWLOCK_EXCLUSIVE);
    mutex_lock(&work->file->flushing);
    work->file->hidden = true;
    file_publish(work->file);
    return 0;
}

static int finish(struct resizing *work, int error)
{
    struct file *file = work->file;

    file->hidden = false;
    file_publish(file);
    mutex_unlock(&file->flushing);
    rwlock_unlock(&file->shape);
    write_reservation_return(file->mount, &work->reserved);
    file_release(file);
    return error;
}

/* From `start` to `end`, which lie in one block. */
static int zero_within_block(struct resizing *work, uint64_t start, uint64_t end)
{
    static const uint8_t zeros[BLOCK_BYTES];
    struct cache *cache = work->file->mount->cache;
    struct page *loaded;

    if (start >= end)
        return 0;
    int error = pages_load(work->file, blocks_of(start, 1), &loaded);

    if (error)
        return error;
    if (memcmp(page_data(cache, loaded) + start % BLOCK_BYTES, zeros, end - start) != 0) {
        struct page *page = work->reserved.blocks
                                ? page_for_writing(work->file, block_of(start), true, &work->reserved)
                                : NULL;

        if (page) {
            memset(page_data(cache, page) + start % BLOCK_BYTES, 0, end - start);
            page_publish(cache, page, checksum(page_data(cache, page), BLOCK_BYTES));
            page_release(cache, page);
        }
        error = page ? 0 : -ENOSPC;
    }
    page_release(cache, loaded);
    return error;
}

static void forget_blocks(struct file *file, struct range blocks)
{
    cache_drop_range(file->mount->cache, &file->cached, blocks);
    map_drop(file, blocks);
}

static int resize(struct resizing *work, uint64_t size)
{
    struct file *file = work->file;
    uint64_t blocks = divide_up(size, BLOCK_BYTES);
    int error = file_flush_locked(file, NULL);

    if (!error && size < file->served.size)
        error = zero_within_block(work, size, blocks * BLOCK_BYTES);
    if (error)
        return error;
    file_modified(file, 0);
    error = file_flush_locked(file, &size);
    forget_blocks(file, (struct range){blocks, RANGE_END});
    return error;
}

int file_resize(struct mount *mount, const wire_access *access)
{
    bool grow_only = access->flags & RESIZE_GROW_ONLY;
    struct resizing work;

    if (access->offset > INT64_MAX)
        return -EFBIG;
    uint64_t partial_blocks = !grow_only && access->offset % BLOCK_BYTES ? 1 : 0;
    int error = begin(mount, &access->file, RANGE_ALL, partial_blocks, &work);

    if (error)
        return error;
    if (!grow_only || access->offset > file_attributes(work.file).size)
        error = resize(&work, access->offset);
    return finish(&work, error);
}

static int punch_blocks(struct file *file, struct range blocks)
{
    wire_call call = {.file = file->served.handle,
                      .arguments = {.kind = CALL_PUNCH, .as.blocks = range_to_wire(blocks)}};
    int error = 0;

    while (!error && call.arguments.as.blocks.start < blocks.end) {
        wire_reply reply;

        error = uplink_call(file->mount, &call, &reply, NULL, NULL);
        call.arguments.as.blocks.start = reply.number;
        WIRE_FREE(wire_reply, &reply);
    }
    if (!range_empty(blocks))
        forget_blocks(file, blocks);
    return error;
}

int file_punch(struct mount *mount, const wire_access *access)
{
    uint64_t start = access->offset;
    uint64_t end = start + MIN(access->length, (uint64_t)INT64_MAX + 1 - start);
    struct range whole = {divide_up(start, BLOCK_BYTES), block_of(end)};
    struct resizing work;

    if (!access->length || start > INT64_MAX)
        return -EINVAL;
    int error = begin(mount, &access->file, blocks_of(start, end - start),
                      (start | end) % BLOCK_BYTES ? PARTIAL_BLOCKS_MAX : 0, &work);

    if (error)
        return error;
    uint64_t head_end = MIN(end, whole.start * BLOCK_BYTES);

    if ((error = file_flush_locked(work.file, NULL)) || (error = zero_within_block(&work, start, head_end)))
        return finish(&work, error);
    error = zero_within_block(&work, MAX(head_end, whole.end * BLOCK_BYTES), end);
    if (!error)
        error = punch_blocks(work.file, whole);
    file_modified(work.file, 0);
    int flushed = file_flush_locked(work.file, NULL);

    return finish(&work, error ? error : flushed);
}
