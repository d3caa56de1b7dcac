#include "head/io/write.h"

#include <errno.h>

#include "acl/access.h"
#include "head/cache/dirty_files.h"
#include "head/cache/file.h"
#include "head/cache/loans.h"
#include "head/cache/pages.h"
#include "head/io/batch.h"
#include "head/io/flush.h"
#include "head/io/load.h"
#include "head/io/snapshot_barrier.h"
#include "head/io/write_reservation.h"
#include "head/mount/mount.h"
#include "head/space/quota_reservation.h"
#include "head/tokens/tokens.h"
#include "head/uplink/uplink.h"

enum { EDGES = 2 };

/* Beside 0 and errors, the steps of a write return what it must do before it can go on. */
enum {
    LOOK_AGAIN = 1,  /* it has waited, so what it had checked may have changed */
    RESERVE_AGAIN,   /* it needs another reservation, or an append another token */
    DROP_PRIVILEGES, /* the file's set-id bits must go first */
};

struct writing {
    const wire_access *access;
    const struct staging *staging;
    struct loan *loan; /* that holds its first whole blocks, or NULL */
    bool record;
    struct write_reservation wanted;
    struct write_reservation reserved;
    uint64_t offset; /* where it went */
    bool meets_barrier;
};

static uint64_t offset_of(const struct file *file, const wire_access *access)
{
    if (!(access->flags & WRITE_APPEND))
        return access->offset;
    return file ? file_attributes(file).size : 0;
}

static wire_need need_to_write(const struct file *file, const wire_access *access)
{
    struct range required = blocks_of(offset_of(file, access), access->length);

    if (access->flags & WRITE_APPEND)
        required.end = RANGE_END;
    return (wire_need){TOKEN_MODIFY, DATA_WRITE, range_to_wire(required), range_to_wire(RANGE_ALL)};
}

/* Loads a partly written block, unless `*held` is that block already, and still good (LOAN6). */
static int load_edge(struct file *file, uint64_t offset, struct page **held)
{
    struct cache *cache = file->mount->cache;
    const struct page *page = page_find(cache, &file->cached, block_of(offset));

    if (offset % BLOCK_BYTES == 0 || (page && page == *held && page_intact(cache, page)))
        return 0;
    if (*held)
        page_release(cache, *held);
    int error = pages_load(file, blocks_of(offset, 1), held);

    if (error)
        *held = NULL;
    return error ? error : LOOK_AGAIN;
}

/* The page for a block that the write fills, with its bytes in it. */
static struct page *whole_page(struct file *file, struct writing *work, uint64_t block, const uint8_t *staged)
{
    struct cache *cache = file->mount->cache;
    struct page *page = work->loan ? loan_spend(cache, work->loan) : NULL;

    if (page) {
        page_put_in_place(file, block, page, &work->reserved);
        return page;
    }
    page = page_for_writing(file, block, false, &work->reserved);
    memcpy(page_data(cache, page), staged, BLOCK_BYTES);
    return page;
}

static void publish_pages(struct file *file, struct writing *work)
{
    const wire_access *access = work->access;
    struct cache *cache = file->mount->cache;
    uint64_t offset = offset_of(file, access);

    cache_withdraw_file(cache, &file->cached);
    for (size_t done = 0, index = 0, step; done < access->length; done += step, index++) {
        const uint8_t *staged = work->staging->data + done;
        uint64_t block = block_of(offset + done);
        size_t within = (offset + done) % BLOCK_BYTES;
        struct page *page;

        step = MIN(access->length - done, BLOCK_BYTES - within);
        if (step == BLOCK_BYTES && !(access->flags & WRITE_APPEND)) {
            page = whole_page(file, work, block, staged);
            page_publish(cache, page, work->staging->checksums[index]);
        } else {
            page = page_for_writing(file, block, step < BLOCK_BYTES, &work->reserved);
            memcpy(page_data(cache, page) + within, staged, step);
            page_publish(cache, page, checksum(page_data(cache, page), BLOCK_BYTES));
        }
        page_release(cache, page);
    }
    file_modified(file, offset + access->length);
}

/* The blocks of a range that neither the server nor a flush to come has. */
static int count_holes(struct file *file, struct range blocks, uint64_t *count)
{
    struct ranges stored = {0};
    int error = 0;

    for (uint64_t first = blocks.start;
         first < MIN(blocks.end, divide_up(file->served.size, BLOCK_BYTES)) && !error;
         first += WIRE_MAP_BLOCKS) {
        wire_call call = {
            .file = file->served.handle,
            .arguments = {CALL_MAP, .as.blocks = {first, MIN(blocks.end, first + WIRE_MAP_BLOCKS)}}};
        wire_reply reply;

        error = uplink_call(file->mount, &call, &reply, NULL, NULL);
        for (const wire_extent *extent = ITEMS(&reply, extents);
             extent < ITEMS(&reply, extents) + COUNT(&reply, extents); extent++)
            ranges_add(&stored, (struct range){extent->first, extent->first + COUNT(extent, checksums)});
        if (reply.number)
            ranges_add(&stored, range_of(0));
        WIRE_FREE(wire_reply, &reply);
    }
    *count = 0;
    for (uint64_t block = blocks.start; block < blocks.end; block++) {
        const struct page *page = page_find(file->mount->cache, &file->cached, block);
        bool unflushed = page && (page->dirty || page->writing);

        if (!unflushed && !ranges_cover(&stored, range_of(block)))
            ++*count;
    }
    ranges_clear(&stored);
    return error;
}

/* For a write that was refused quota for all its blocks: only those that fill holes need any. */
static int check_quota(struct file *file, struct writing *work, struct range blocks)
{
    uint64_t holes;
    int error = count_holes(file, blocks, &holes);

    if (error || holes <= work->reserved.charge.blocks)
        return error;
    if (!work->reserved.charge.blocks && holes >= work->wanted.charge.blocks)
        return -EDQUOT;
    work->wanted.charge.blocks = holes;
    return RESERVE_AGAIN;
}

static int prepare(struct file *file, struct writing *work, struct range *checked, struct page *edges[EDGES])
{
    const wire_access *access = work->access;
    uint64_t offset = work->offset = offset_of(file, access);
    struct range blocks = blocks_of(offset, access->length);
    wire_need need = need_to_write(file, access);
    int error;

    if (!file_has(file, &need) || !write_reservation_fit(file, &work->reserved) ||
        !charge_fits(&work->reserved.charge, &file->served))
        return RESERVE_AGAIN;
    if (access->flags & WRITE_UNPRIVILEGED && mode_privileges(file->served.mode))
        return DROP_PRIVILEGES;
    if (offset + access->length > INT64_MAX)
        return -EFBIG;
    if (file->served.flags & FILE_LIMITED && work->reserved.charge.blocks < blocks.end - blocks.start &&
        memcmp(checked, &blocks, sizeof blocks) != 0) {
        *checked = blocks;
        error = check_quota(file, work, blocks);
        return error ? error : LOOK_AGAIN;
    }
    if (work->record && file->cached.dirty.count &&
        file->cached.dirty.count + blocks.end - blocks.start > flush_batch_pages(file->mount)) {
        error = file_flush(file);
        return error ? error : LOOK_AGAIN;
    }
    error = load_edge(file, offset, &edges[0]);
    return error ? error : load_edge(file, offset + access->length, &edges[1]);
}

static int write_locked(struct file *file, struct writing *work)
{
    struct page *edges[EDGES] = {0};
    struct range checked = {0};
    int error;

    while ((error = prepare(file, work, &checked, edges)) == LOOK_AGAIN)
        continue;
    if (!error)
        publish_pages(file, work);
    work->meets_barrier = snapshot_barrier_in_force(file->mount, &file->served.handle);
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

    return error ? error : RESERVE_AGAIN;
}

/* On success, the caller has a reference to `*file`. */
static int try_write(struct mount *mount, struct writing *work, struct file **file)
{
    const wire_access *access = work->access;
    wire_need need = need_to_write(file_find(mount, &access->file), access);
    int error = file_acquire(mount, &access->file, &need, file);

    if (error)
        return error;
    rwlock_lock(&(*file)->shape, RWLOCK_SHARED);
    error = write_locked(*file, work);
    rwlock_unlock(&(*file)->shape);
    if (!error)
        file_reference(*file);
    file_release(*file);
    return error == DROP_PRIVILEGES ? drop_privileges(mount, &access->file) : error;
}

static int write_any(struct mount *mount, struct writing *work)
{
    const wire_access *access = work->access;
    struct range blocks =
        blocks_of(access->flags & WRITE_APPEND ? BLOCK_BYTES - 1 : access->offset, access->length);
    uint64_t count = blocks.end - blocks.start;
    struct file *file = NULL;
    int error = RESERVE_AGAIN;

    if (!access->length || access->length > IO_BYTES_MAX)
        return -EINVAL;
    if (access->offset > INT64_MAX - access->length)
        return -EFBIG;
    snapshot_barrier_pace(mount, &access->file, count);
    work->wanted = (struct write_reservation){.pages = count, .blocks = count, .charge.blocks = count};
    while (error == RESERVE_AGAIN) {
        error = write_reservation_take(mount, &access->file, work->wanted, FOR_WRITING, &work->reserved);
        if (error)
            return error;
        error = try_write(mount, work, &file);
        write_reservation_return(mount, &work->reserved);
    }
    if (error)
        return error;
    if (work->meets_barrier)
        error = file_flush(file);
    else if (access->flags & WRITE_STABLE)
        error = file_make_stable(file);
    file_unreference(file);
    return error;
}

int file_write(struct mount *mount, const wire_access *access, const struct staging *staging)
{
    struct writing work = {.access = access, .staging = staging};

    if (access->flags & WRITE_LENT) {
        work.loan = loan_filled(mount->cache, staging);
        if (!work.loan || access->flags & WRITE_APPEND)
            return -EINVAL;
    }
    return write_any(mount, &work);
}

int file_append(struct mount *mount, const wire_access *access, const struct staging *staging,
                uint64_t *offset)
{
    struct writing work = {.access = access, .staging = staging, .record = true};
    int error = write_any(mount, &work);

    *offset = work.offset;
    return error;
}
