/* Writes into the cache. All the pages of one write change without a wait between them. */
#include "head/file.h"

#include <errno.h>

#include "head/allocator.h"
#include "wire/access.h"

enum { EDGES = 2 };

static uint64_t offset_of(const struct file *file, const wire_access *access)
{
    return access->flags & WRITE_APPEND ? (file ? file_attributes(file).size : 0) : access->offset;
}

static wire_need need_to_write(const struct file *file, const wire_access *access)
{
    struct range required = blocks_of(offset_of(file, access), access->length);

    if (access->flags & WRITE_APPEND)
        required.end = RANGE_END;
    return (wire_need){TOKEN_MODIFY, DATA_WRITE, range_to_wire(required), range_to_wire(RANGE_ALL)};
}

/* Loads a partly written block. -EAGAIN if that took a wait, after which all must be looked at again. */
static int load_edge(struct file *file, uint64_t offset, struct page **held)
{
    struct cache *cache = file->mount->cache;
    const struct page *page = page_find(cache, &file->cached, block_of(offset));

    if (offset % BLOCK_BYTES == 0 || (page && page == *held))
        return 0;
    if (*held)
        page_release(cache, *held);
    int error = pages_load(file, blocks_of(offset, 1), held);

    if (error)
        *held = NULL;
    return error ? error : -EAGAIN;
}

static void copy_in(struct file *file, const wire_access *access, const struct staging *staging,
                    struct provisions *provisions)
{
    struct cache *cache = file->mount->cache;
    uint64_t offset = offset_of(file, access);

    cache_withdraw_file(cache, &file->cached);
    for (size_t done = 0, index = 0, step; done < access->length; done += step, index++) {
        size_t within = (offset + done) % BLOCK_BYTES;

        step = MIN(access->length - done, BLOCK_BYTES - within);
        struct page *page = page_for_writing(file, block_of(offset + done), step < BLOCK_BYTES, provisions);
        bool summed = step == BLOCK_BYTES && !(access->flags & WRITE_APPEND);

        memcpy(page_data(cache, page) + within, staging->data + done, step);
        page_publish(cache, page,
                     summed ? staging->checksums[index] : checksum(page_data(cache, page), BLOCK_BYTES));
        page_release(cache, page);
    }
    file_modified(file, offset + access->length);
}

/* -ERESTART: it needs other provisions, or an append another token. -EPERM: its set-id bits must go first.
 */
static int write_locked(struct file *file, const wire_access *access, const struct staging *staging,
                        struct provisions *provisions)
{
    struct page *edges[EDGES] = {0};
    int error = -EAGAIN;

    while (error == -EAGAIN) {
        uint64_t offset = offset_of(file, access);
        wire_need need = need_to_write(file, access);

        if (!file_has(file, &need) || !provisions_fit(file, provisions))
            error = -ERESTART;
        else if (access->flags & WRITE_UNPRIVILEGED && mode_privileges(file->served.mode))
            error = -EPERM;
        else if (offset + access->length > INT64_MAX)
            error = -EFBIG;
        else if ((error = load_edge(file, offset, &edges[0])) == 0)
            error = load_edge(file, offset + access->length, &edges[1]);
    }
    if (!error)
        copy_in(file, access, staging, provisions);
    for (size_t i = 0; i < EDGES; i++) {
        if (edges[i])
            page_release(file->mount->cache, edges[i]);
    }
    return error;
}

static int drop_privileges(struct mount *mount, const wire_handle *file)
{
    wire_call call = {.file = *file,
                      .arguments = {.kind = CALL_SETATTR, .as.setting.fields = SET_UNPRIVILEGED}};
    int error = uplink_call(mount, &call, NULL, NULL, NULL);

    return error ? error : -ERESTART;
}

/* On success, the caller has a reference to `*file`. */
static int try_write(struct mount *mount, const wire_access *access, const struct staging *staging,
                     struct provisions *provisions, struct file **file)
{
    wire_need need = need_to_write(file_find(mount, &access->file), access);
    int error = file_acquire(mount, &access->file, &need, file);

    if (error)
        return error;
    gate_enter(&(*file)->shape, GATE_SHARED);
    error = write_locked(*file, access, staging, provisions);
    gate_leave(&(*file)->shape);
    if (!error)
        file_reference(*file);
    file_release(*file);
    return error == -EPERM ? drop_privileges(mount, &access->file) : error;
}

int file_write(struct mount *mount, const wire_access *access, const struct staging *staging)
{
    struct range blocks =
        blocks_of(access->flags & WRITE_APPEND ? BLOCK_BYTES - 1 : access->offset, access->length);
    struct provisions wanted = {.pages = blocks.end - blocks.start, .blocks = blocks.end - blocks.start};
    struct provisions provisions;
    struct file *file = NULL;
    int error = -ERESTART;

    if (!access->length || access->length > IO_BYTES_MAX)
        return -EINVAL;
    if (access->offset > INT64_MAX - access->length)
        return -EFBIG;
    while (error == -ERESTART &&
           (error = provisions_take(mount, &access->file, wanted, FOR_WRITING, &provisions)) == 0) {
        error = try_write(mount, access, staging, &provisions, &file);
        provisions_return(mount, &provisions);
    }
    if (error)
        return error;
    if (access->flags & WRITE_STABLE)
        error = file_flush(file);
    file_unreference(file);
    return error;
}
