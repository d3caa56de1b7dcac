#include "head/cache/file.h"

#include <errno.h>
#include <string.h>

/* A block that is written in part is loaded first, and may be replaced meanwhile. */
enum { SPARE_PAGES = 2 };

static unsigned copies_of(const struct file *file)
{
    return !file ? 0 : file->cached.dirty.count ? file->copies : MIN(file->served.copies, COPIES_MAX);
}

static void take_pages(struct mount *mount, uint64_t pages)
{
    if (cache_short_of_room(mount->cache, pages)) {
        for (unsigned i = 0; i < mount->head->mount_count; i++)
            condition_wake(&mount->head->mounts[i]->flush_wanted);
    }
    semaphore_take(&mount->cache->dirty_room, pages);
}

/* Only the file tells what its share asks for. */
static int get_to_know(struct mount *mount, const wire_handle *handle, uint64_t quota,
                       struct provisions *provisions)
{
    struct file *file;
    int error = file_acquire(mount, handle, &(wire_need){0}, &file);

    if (error)
        return error;
    wire_attributes attributes = file->served;

    provisions->copies = copies_of(file);
    file_release(file);
    /* Past its quota, a file may still be overwritten. */
    if (quota && attributes.flags & FILE_LIMITED &&
        (error = charge_take(mount, &attributes, quota, &provisions->charge)) && error != -EDQUOT)
        charge_refund(&provisions->charge);
    return error == -EDQUOT ? 0 : error;
}

int provisions_take(struct mount *mount, const wire_handle *handle, struct provisions wanted,
                    wire_purpose purpose, struct provisions *taken)
{
    *taken = (struct provisions){0};
    int error = get_to_know(mount, handle, wanted.charge.blocks, taken);

    if (error)
        return error;
    taken->pages = wanted.pages + SPARE_PAGES;
    take_pages(mount, taken->pages);
    error = wanted.blocks ? allocator_reserve(mount, taken->copies, wanted.blocks, purpose) : 0;
    taken->blocks = error ? 0 : wanted.blocks;
    if (!error || purpose != FOR_WRITING)
        return 0;
    provisions_return(mount, taken);
    return error;
}

bool provisions_fit(const struct file *file, const struct provisions *provisions)
{
    return provisions->copies == copies_of(file);
}

void provisions_return(struct mount *mount, struct provisions *provisions)
{
    semaphore_give(&mount->cache->dirty_room, provisions->pages);
    allocator_unreserve(mount, provisions->copies, provisions->blocks);
    charge_refund(&provisions->charge);
    *provisions = (struct provisions){0};
}

struct page *page_for_writing(struct file *file, uint64_t block, bool keep, struct provisions *provisions)
{
    struct cache *cache = file->mount->cache;
    struct page *old = page_find(cache, &file->cached, block);
    struct page *page = old;

    /* A disk may be at the old page, and whoever waits for that disk holds it. */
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
    if (!page->dirty) {
        assert(provisions->pages && provisions->blocks &&
               (!file->cached.dirty.count || file->copies == provisions->copies));
        provisions->pages--;
        provisions->blocks--;
        file->copies = provisions->copies;
        charge_move(&provisions->charge, &file->charge, 1);
        page_set_dirty(page, true);
    }
    return page;
}
