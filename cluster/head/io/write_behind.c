#include "head/io/write_behind.h"

#include <stdlib.h>

#include "base/memory.h"
#include "head/cache/dirty_files.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/io/flush.h"
#include "head/mount/mount.h"
#include "head/tokens/tokens.h"

enum { FLUSHERS_MAX = 16 };

static void flush_one(void *argument)
{
    struct file *file = argument;
    struct mount *mount = file->mount;

    file_flush(file);
    file_unreference(file);
    condition_wake(dirty_files_flush_wanted(mount));
}

static void start_flusher(struct file *file, struct wait_group *fibers)
{
    file_flush_begins(file);
    file_reference(file);
    fiber_start(fibers, flush_one, file);
}

void write_behind_run(void *argument)
{
    struct mount *mount = argument;
    struct wait_group flushers = {0};

    while (!mount->leaving) {
        struct file *file = dirty_files_first(mount);

        if (!file || flushers.count >= FLUSHERS_MAX)
            condition_wait(dirty_files_flush_wanted(mount));
        else if (!cache_short_of_room(mount->cache, 0) && clock_now() < file->flush_at)
            condition_wait_until(dirty_files_flush_wanted(mount), file->flush_at);
        else if (mutex_held(&file->flushing))
            file_flush_begins(file); /* the end of that flush queues it again */
        else
            start_flusher(file, &flushers);
    }
    wait_group_wait(&flushers);
}

uint64_t flush_shares(struct mount *mount, struct range shares)
{
    uint64_t pages = 0;
    struct wait_group fibers = {0};
    struct file **files;
    size_t count = dirty_files_of_shares(mount, shares, &files);

    for (size_t i = 0; i < count; i++) {
        pages += files[i]->cached.dirty.count + files[i]->pages_writing;
        file_reference(files[i]);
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
