#include "head/cache/dirty_files.h"

#include "base/memory.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/mount/mount.h"
#include "head/space/allocator.h"
#include "head/space/quota_reservation.h"

#define FLUSH_DELAY (2 * SECOND)

/* A file with so many dirty pages does not wait for the delay. */
enum { FLUSH_PAGES = 1024 };

struct dirty_files {
    struct list unflushed; /* the queue, oldest first */
    struct list unsettled; /* those, and the ones that are being flushed */
    struct condition flush_wanted;
};

struct dirty_files *dirty_files_new(void)
{
    return memory_new(sizeof(struct dirty_files));
}

static void enqueue(struct file *file)
{
    struct mount *mount = file->mount;

    if (!list_holds(&mount->dirty_files->unsettled, &file->unsettled))
        list_append(&mount->dirty_files->unsettled, &file->unsettled);
    if (list_holds(&mount->dirty_files->unflushed, &file->unflushed))
        return;
    file->flush_at = clock_now() + FLUSH_DELAY;
    list_append(&mount->dirty_files->unflushed, &file->unflushed);
    if (mount->dirty_files->unflushed.count == 1)
        condition_wake(&mount->dirty_files->flush_wanted);
}

static void dequeue(struct file *file)
{
    if (list_holds(&file->mount->dirty_files->unflushed, &file->unflushed))
        list_remove(&file->mount->dirty_files->unflushed, &file->unflushed);
}

static void unlist(struct file *file)
{
    dequeue(file);
    if (list_holds(&file->mount->dirty_files->unsettled, &file->unsettled))
        list_remove(&file->mount->dirty_files->unsettled, &file->unsettled);
}

void file_flush_soon(struct file *file)
{
    dequeue(file);
    file->flush_at = 0;
    list_insert(&file->mount->dirty_files->unflushed, NULL, &file->unflushed);
    condition_wake(&file->mount->dirty_files->flush_wanted);
}

void file_note_flushed(struct file *file)
{
    dequeue(file);
    if (file->cached.dirty.count >= FLUSH_PAGES)
        file_flush_soon(file);
    else if (file_unflushed(file))
        enqueue(file);
    else
        unlist(file);
    file_publish(file);
}

void file_modified(struct file *file, uint64_t end)
{
    struct pending *pending = &file->pending;
    uint64_t now = clock_wall();

    pending->change = MAX(MAX(pending->change, file->served.change) + 1, now);
    pending->written = pending->change;
    pending->modified = time_from_ns(now);
    pending->size = MAX(pending->size, end);
    pending->flags |= COMMIT_MODIFIED | (request_context()->foreign ? COMMIT_FOREIGN : 0U);
    enqueue(file);
    /* While a flush runs, its end decides about the next. */
    if (file->cached.dirty.count >= FLUSH_PAGES && !mutex_held(&file->flushing))
        file_flush_soon(file);
    file_publish(file);
}

void file_accessed(struct file *file)
{
    wire_attributes attributes = file_attributes(file);

    if (file_atime_due(&attributes) && !request_context()->unasked) {
        file->pending.accessed = time_from_ns(clock_wall());
        file->pending.flags |= COMMIT_ACCESSED;
        enqueue(file);
    }
    file_publish(file);
}

void file_discard(struct file *file)
{
    struct cache *cache = file->mount->cache;

    allocator_unreserve(file->mount, file->copies, file->cached.dirty.count);
    cache_give_room(cache, ROOM_DIRTY, file->cached.dirty.count);
    charge_refund(&file->charge);
    list_for_each (struct page, page, &file->cached.dirty, queue) {
        page_hold(cache, page);
        page_set_dirty(page, false);
        page_release(cache, page);
    }
    cache_drop_range(cache, &file->cached, RANGE_ALL);
    unlist(file);
}

void file_flush_begins(struct file *file)
{
    dequeue(file);
}

struct file *dirty_files_first(const struct mount *mount)
{
    return LIST_FRONT(&mount->dirty_files->unflushed, struct file, unflushed);
}

size_t dirty_files_of_shares(const struct mount *mount, struct range shares, struct file ***files)
{
    size_t count = 0;

    *files = NULL;
    list_for_each (struct file, file, &mount->dirty_files->unsettled, unsettled) {
        if (range_holds(shares, file->served.handle.share))
            APPEND(*files, count) = file;
    }
    return count;
}

struct condition *dirty_files_flush_wanted(const struct mount *mount)
{
    return &mount->dirty_files->flush_wanted;
}
