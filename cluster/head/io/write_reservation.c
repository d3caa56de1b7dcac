#include "head/io/write_reservation.h"

#include <errno.h>
#include <string.h>

#include "head/cache/dirty_files.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/mount/mount.h"
#include "head/space/allocator.h"
#include "head/space/quota_reservation.h"
#include "head/tokens/tokens.h"

/* A block that is written in part is loaded first, and may be replaced meanwhile. */
enum { SPARE_PAGES = 2 };

static unsigned copies_of(const struct file *file)
{
    return file->cached.dirty.count ? file->copies : MIN(file->served.copies, MIRROR_COPIES_MAX);
}

static void take_pages(struct mount *mount, uint64_t pages)
{
    if (cache_short_of_room(mount->cache, pages)) {
        for (unsigned i = 0; i < mount->head->mount_count; i++)
            condition_wake(dirty_files_flush_wanted(mount->head->mounts[i]));
    }
    cache_take_room(mount->cache, ROOM_DIRTY, pages);
}

/* The number of copies, and whether there are quotas, are known only from the file's attributes. */
static int reserve_by_attributes(struct mount *mount, const wire_handle *handle, uint64_t quota,
                                 struct write_reservation *reserved)
{
    struct file *file;
    int error = file_acquire(mount, handle, &(wire_need){0}, &file);

    if (error)
        return error;
    wire_attributes attributes = file->served;

    reserved->copies = copies_of(file);
    file_release(file);
    /* Past its quota, a file may still be overwritten. */
    if (quota && attributes.flags & FILE_LIMITED &&
        (error = charge_take(mount, &attributes, quota, &reserved->charge)) && error != -EDQUOT)
        charge_refund(&reserved->charge);
    return error == -EDQUOT ? 0 : error;
}

int write_reservation_take(struct mount *mount, const wire_handle *handle, struct write_reservation wanted,
                           wire_purpose purpose, struct write_reservation *taken)
{
    *taken = (struct write_reservation){0};
    int error = reserve_by_attributes(mount, handle, wanted.charge.blocks, taken);

    if (error)
        return error;
    taken->pages = wanted.pages + SPARE_PAGES;
    take_pages(mount, taken->pages);
    error = wanted.blocks ? allocator_reserve(mount, taken->copies, wanted.blocks, purpose) : 0;
    taken->blocks = error ? 0 : wanted.blocks;
    if (!error || purpose != FOR_WRITING)
        return 0;
    write_reservation_return(mount, taken);
    return error;
}

bool write_reservation_fit(const struct file *file, const struct write_reservation *reserved)
{
    return reserved->copies == copies_of(file);
}

void write_reservation_return(struct mount *mount, struct write_reservation *reserved)
{
    cache_give_room(mount->cache, ROOM_DIRTY, reserved->pages);
    allocator_unreserve(mount, reserved->copies, reserved->blocks);
    charge_refund(&reserved->charge);
    *reserved = (struct write_reservation){0};
}

static void make_dirty(struct file *file, struct page *page, struct write_reservation *reserved)
{
    assert(reserved->pages && reserved->blocks &&
           (!file->cached.dirty.count || file->copies == reserved->copies));
    reserved->pages--;
    reserved->blocks--;
    file->copies = reserved->copies;
    charge_move(&reserved->charge, &file->charge, 1);
    page_set_dirty(page, true);
}

struct page *page_for_writing(struct file *file, uint64_t block, bool keep,
                              struct write_reservation *reserved)
{
    struct cache *cache = file->mount->cache;
    struct page *old = page_find(cache, &file->cached, block);
    struct page *page = old;

    assert(file->users && file->tokens.bits & TOKEN_MODIFY); /* FILE1 */
    /* An I/O may be using the old page. Its issuer holds it, so the bytes stay until the I/O ends. */
    if (!old || old->loading || old->writing) {
        if (old)
            page_drop(cache, old);
        page = page_new(cache, &file->cached, block);
        if (keep)
            memcpy(page_data(cache, page), page_data(cache, old), BLOCK_BYTES);
    } else {
        page_hold(cache, page);
        page_withdraw(cache, page);
    }
    if (!page->dirty)
        make_dirty(file, page, reserved);
    return page;
}

void page_put_in_place(struct file *file, uint64_t block, struct page *page,
                       struct write_reservation *reserved)
{
    struct cache *cache = file->mount->cache;
    struct page *old = page_find(cache, &file->cached, block);
    bool was_dirty = old && old->dirty;
    bool was_kept = old && old->kept;

    assert(file->users && file->tokens.bits & TOKEN_MODIFY); /* FILE1 */
    if (old) {
        page_hold(cache, old);
        if (was_dirty)
            page_set_dirty(old, false);
        page_drop(cache, old);
        page_release(cache, old);
    }
    page_adopt(cache, page, &file->cached, block);
    page->kept |= was_kept;
    /* What was reserved for a dirty page passes to the one that replaces it. */
    if (was_dirty)
        page_set_dirty(page, true);
    else
        make_dirty(file, page, reserved);
}
