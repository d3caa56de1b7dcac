#include "head/local_io.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/io/flush.h"
#include "head/io/load.h"
#include "head/io/read.h"
#include "head/io/write.h"
#include "head/io/write_reservation.h"
#include "head/mount/mount.h"
#include "head/tokens/tokens.h"

/* Beside 0 and errors: the reservation no longer fits the file. */
enum { RESERVE_AGAIN = 1 };

/* The file may have shrunk since the range was chosen. */
static int redirty(struct file *file, struct range blocks, struct write_reservation *reserved)
{
    struct cache *cache = file->mount->cache;

    blocks.end = MIN(blocks.end, divide_up(file->served.size, BLOCK_BYTES));
    if (range_empty(blocks) || file->served.flags & FILE_OFFLINE)
        return 0;
    size_t count = blocks.end - blocks.start;
    struct page **pages = memory_new(count * sizeof *pages);
    int error = pages_load(file, blocks, pages);
    bool fit = write_reservation_fit(file, reserved);

    for (size_t i = 0; i < count && !error; i++) {
        uint64_t sum = page_record(cache, pages[i])->checksum;
        struct page *page =
            fit && !pages[i]->writing ? page_for_writing(file, blocks.start + i, true, reserved) : NULL;

        if (page) {
            page_publish(cache, page, sum);
            page_release(cache, page);
        }
        page_release(cache, pages[i]);
    }
    free(pages);
    if (error)
        return error;
    return fit ? 0 : RESERVE_AGAIN;
}

static int rewrite_once(struct mount *mount, const wire_handle *handle, struct range blocks)
{
    wire_need need = {TOKEN_MODIFY, DATA_WRITE, range_to_wire(blocks), range_to_wire(blocks)};
    uint64_t count = blocks.end - blocks.start;
    struct write_reservation reserved;
    struct file *file;
    int error = write_reservation_take(
        mount, handle, (struct write_reservation){.pages = count, .blocks = count}, FOR_WRITING, &reserved);

    if (!error && (error = file_acquire(mount, handle, &need, &file)) == 0) {
        rwlock_lock(&file->shape, RWLOCK_SHARED);
        error = redirty(file, blocks, &reserved);
        rwlock_unlock(&file->shape);
        if (!error)
            error = file_flush(file);
        file_release(file);
    }
    write_reservation_return(mount, &reserved);
    return error;
}

static bool begin(struct mount *mount)
{
    request_context()->unasked = true;
    wait_group_add(&mount->head->calls);
    return !mount->head->stopping;
}

static int end(struct mount *mount, int result)
{
    wait_group_done(&mount->head->calls);
    return result;
}

static int rewrite(void *context, const wire_handle *handle, struct range blocks)
{
    struct mount *mount = context;
    uint64_t step = MAX(cache_dirty_max(mount->cache) / 4, 1);
    int error = 0;

    while (!range_empty(blocks) && (!error || error == RESERVE_AGAIN)) {
        struct range part = {blocks.start, MIN(blocks.end, blocks.start + step)};

        error = end(mount, begin(mount) ? rewrite_once(mount, handle, part) : -ECANCELED);
        if (!error)
            blocks.start = part.end;
    }
    return error;
}

static int read_locally(void *mount, const wire_handle *file, uint64_t offset, void *data, size_t size)
{
    uint64_t got = 0;
    int error =
        end(mount, begin(mount) ? file_read(mount, &(wire_access){*file, offset, size, READ_COPY}, data, &got)
                                : -ECANCELED);

    return error ? error : (int)got;
}

/* Only the pages of a staging area that are used take memory. */
static int write_locally(void *mount, const wire_handle *file, uint64_t offset, const void *data, size_t size)
{
    if (!size)
        return end(mount, begin(mount) ? file_sync(mount, file, SYNC_COMMITTED) : -ECANCELED);
    struct staging *staging = memory_for_reading(sizeof *staging);

    staging_fill(staging, offset, data, size);
    int error = end(mount, begin(mount) ? file_write(mount, &(wire_access){*file, offset, size, 0}, staging)
                                        : -ECANCELED);

    free(staging);
    return error;
}

struct mds_local_io local_io_of(struct mount *mount)
{
    return (struct mds_local_io){rewrite, read_locally, write_locally, mount};
}
