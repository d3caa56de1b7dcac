#include "head/io/read.h"

#include <errno.h>

#include "head/cache/dirty_files.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/io/flush.h"
#include "head/io/load.h"
#include "head/io/readahead.h"
#include "head/mount/mount.h"
#include "head/tokens/tokens.h"
#include "head/uplink/uplink.h"
#include "shm/staging.h"

/* A read that reaches the end must know where that is (FILE3). */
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
        const struct file *known = file_find(mount, &access->file);
        wire_need need = need_to_read(known, access->offset, length);

        /* A recall takes only what lies above, so such a reader would cause one with each request. */
        if (known && known->read_backwards && !file_has(known, &need))
            need.required.start = 0;
        int error = file_acquire(mount, &access->file, &need, file);

        if (error)
            return error;
        rwlock_lock(&(*file)->shape, RWLOCK_SHARED);
        need = need_to_read(*file, access->offset, length);
        if (file_has(*file, &need))
            return 0;
        rwlock_unlock(&(*file)->shape);
        file_release(*file);
    }
}

static void end_reading(struct file *file)
{
    rwlock_unlock(&file->shape);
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
        page_read(cache, *pages++, within, data + done, step);
    }
}

/* A write may extend the file while its pages load, and the read must then have all of that write. */
static int read_locked(struct file *file, const wire_access *access, uint8_t *data, uint64_t *size)
{
    struct page *pages[IO_BLOCKS_MAX];

    for (*size = 0; *size != readable(file, access);) {
        *size = readable(file, access);
        struct range blocks = blocks_of(access->offset, *size);
        int error = (access->flags & READ_COPY ? pages_load : pages_load_for_library)(file, blocks, pages);

        if (error)
            return error;
        for (size_t i = 0; i < blocks.end - blocks.start; i++)
            page_clear_cue(file->mount->cache, pages[i]);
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
    cache_take_room(mount->cache, ROOM_HELD, blocks.end - blocks.start);
    int error = begin_reading(mount, access, access->length, &file);

    if (!error) {
        readahead_after(file, access->offset, access->length);
        error = read_locked(file, access, data, size);
        file_accessed(file);
        end_reading(file);
    }
    cache_give_room(mount->cache, ROOM_HELD, blocks.end - blocks.start);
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

    if (access->offset > INT64_MAX)
        return -ENXIO;
    int error = begin_reading(mount, access, (uint64_t)INT64_MAX + 1 - access->offset, &file);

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
