/* What is waiting to be flushed, and flushing it unasked: when it is old, or large, or the cache is short of
 * room. */
#include "head/cache/file.h"

#include <stdlib.h>

#include "base/memory.h"

#define FLUSH_DELAY (2 * SECOND)

enum { FLUSH_PAGES = 1024, FLUSHERS_MAX = 16 };

bool file_unflushed(const struct file *file)
{
    return file->pending.flags || file->cached.dirty.count;
}

static void enqueue(struct file *file)
{
    struct mount *mount = file->mount;

    if (!list_holds(&mount->unsettled, &file->unsettled))
        list_append(&mount->unsettled, &file->unsettled);
    if (list_holds(&mount->unflushed, &file->unflushed))
        return;
    file->flush_at = clock_now() + FLUSH_DELAY;
    list_append(&mount->unflushed, &file->unflushed);
    if (mount->unflushed.count == 1)
        condition_wake(&mount->flush_wanted);
}

static void dequeue(struct file *file)
{
    if (list_holds(&file->mount->unflushed, &file->unflushed))
        list_remove(&file->mount->unflushed, &file->unflushed);
}

void file_unlist(struct file *file)
{
    dequeue(file);
    if (list_holds(&file->mount->unsettled, &file->unsettled))
        list_remove(&file->mount->unsettled, &file->unsettled);
}

void file_flush_soon(struct file *file)
{
    dequeue(file);
    file->flush_at = 0;
    list_insert(&file->mount->unflushed, NULL, &file->unflushed);
    condition_wake(&file->mount->flush_wanted);
}

void file_note_flushed(struct file *file)
{
    dequeue(file);
    if (file->cached.dirty.count >= FLUSH_PAGES)
        file_flush_soon(file);
    else if (file_unflushed(file))
        enqueue(file);
    else
        file_unlist(file);
    file_publish(file);
}

void file_modified(struct file *file, uint64_t end)
{
    struct pending *pending = &file->pending;
    uint64_t now = clock_wall();

    pending->change = MAX(MAX(pending->change, file->served.change) + 1, now);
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

static void flush_one(void *argument)
{
    struct file *file = argument;
    struct mount *mount = file->mount;

    file_flush(file);
    file_unreference(file);
    condition_wake(&mount->flush_wanted);
}

static void start_flusher(struct file *file, struct wait_group *fibers)
{
    dequeue(file);
    file_reference(file);
    fiber_start(fibers, flush_one, file);
}

void flush_behind(void *argument)
{
    struct mount *mount = argument;

    while (!mount->leaving) {
        struct file *file = LIST_FRONT(&mount->unflushed, struct file, unflushed);

        if (!file || mount->flushers.count >= FLUSHERS_MAX)
            condition_wait(&mount->flush_wanted);
        else if (!cache_short_of_room(mount->cache, 0) && clock_now() < file->flush_at)
            condition_wait_until(&mount->flush_wanted, file->flush_at);
        else if (mutex_held(&file->flushing))
            dequeue(file); /* the end of that flush queues it again */
        else
            start_flusher(file, &mount->flushers);
    }
}

uint64_t flush_shares(struct mount *mount, struct range shares)
{
    uint64_t pages = 0;
    struct wait_group fibers = {0};
    struct file **files = NULL;
    size_t count = 0;

    list_for_each (struct file, file, &mount->unsettled, unsettled) {
        if (range_holds(shares, file->served.handle.share)) {
            pages += file->cached.dirty.count + file->pages_writing;
            file_reference(file);
            APPEND(files, count) = file;
        }
    }
    for (size_t i = 0; i < count; i++) {
        while (fibers.count >= FLUSHERS_MAX)
            condition_wait(&fibers.left);
        start_flusher(files[i], &fibers);
        file_unreference(files[i]);
    }
    wait_group_wait(&fibers);
    free(files);
    return pages;
}

uint64_t flush_all(struct mount *mount)
{
    return flush_shares(mount, RANGE_ALL);
}
