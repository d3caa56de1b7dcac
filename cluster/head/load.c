/* Filling pages from the disks. A page is published only once it matches the checksum in its extent. */
#include "head/file.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"

struct fetch {
    struct page *page;
    struct placement placement;
    uint32_t block;
    uint64_t checksum;
};

struct fetches {
    struct fetch *items;
    void **buffers;
    size_t count;
};

void pages_release(struct cache *cache, struct page *const *pages, size_t count)
{
    for (size_t i = 0; i < count; i++)
        page_release(cache, pages[i]);
}

static struct page *begin_page(struct file *file, uint64_t block, struct fetches *fetches)
{
    struct cache *cache = file->mount->cache;
    struct location location = map_locate(file, block);
    struct page *page = page_new(cache, &file->cached, block);
    uint8_t *data = page_data(cache, page);

    if (location.placement) {
        APPEND(fetches->items, fetches->count) =
            (struct fetch){page, *location.placement, location.block, location.checksum};
        return page;
    }
    memset(data, 0, BLOCK_BYTES);
    if (location.size)
        memcpy(data, location.bytes, location.size);
    page_publish(cache, page, checksum(data, BLOCK_BYTES));
    return page;
}

/* What fails to arrive fails its checksum, so the transfer's own result adds nothing. */
static void read_copy(struct mount *mount, struct fetches *fetches, unsigned copy)
{
    struct transfer transfer = {0};

    allowance_take(&mount->cache->disk_room, fetches->count);
    for (size_t i = 0; i < fetches->count; i++)
        fetches->buffers[i] = page_data(mount->cache, fetches->items[i].page);
    for (size_t first = 0, end; first < fetches->count; first = end) {
        const struct fetch *fetch = &fetches->items[first];

        for (end = first + 1; end < fetches->count; end++) {
            if (fetches->items[end].placement.chunk != fetch->placement.chunk ||
                fetches->items[end].block != fetch->block + (end - first))
                break;
        }
        volume_chunk_io(mount->volume, &transfer, copy, &fetch->placement, fetch->block,
                        fetches->buffers + first, (uint32_t)(end - first));
    }
    mount->head->counters.data_bytes_read += fetches->count * BLOCK_BYTES;
    transfer_wait(&transfer);
    allowance_give(&mount->cache->disk_room, fetches->count);
}

/* Leaves in `fetches` those that another copy may yet answer. A page that a write has replaced no longer
 * matters. */
static void verify(struct file *file, struct fetches *fetches, unsigned copy)
{
    struct cache *cache = file->mount->cache;
    size_t left = 0;
    size_t damaged = 0;

    for (const struct fetch *fetch = fetches->items; fetch < fetches->items + fetches->count; fetch++) {
        struct page *page = fetch->page;

        if (!page->owner || checksum(page_data(cache, page), BLOCK_BYTES) == fetch->checksum) {
            page_publish(cache, page, fetch->checksum);
            continue;
        }
        if (damaged++ == 0)
            log_warning("filesystem \"%s\": copy %u of block %" PRIu64 " of inode %" PRIu64 " is damaged",
                        file->mount->config.name, copy + 1, page_record(cache, page)->block,
                        file->served.handle.inode);
        if (copy + 1 < fetch->placement.copies) {
            fetches->items[left++] = *fetch;
        } else {
            page->failed = true;
            page->loading = false;
            page_drop(cache, page);
        }
    }
    fetches->count = left;
    condition_wake(&cache->loaded);
}

/* Pages that are there are held first, lest the new ones push them out. */
static void hold_all(struct file *file, struct range blocks, struct page **pages)
{
    struct cache *cache = file->mount->cache;
    size_t count = blocks.end - blocks.start;
    struct fetches fetches = {0};

    for (size_t i = 0; i < count; i++) {
        pages[i] = page_find(cache, &file->cached, blocks.start + i);
        if (pages[i])
            page_hold(cache, pages[i]);
    }
    for (size_t i = 0; i < count; i++) {
        if (!pages[i])
            pages[i] = begin_page(file, blocks.start + i, &fetches);
    }
    fetches.buffers = memory_new(fetches.count * sizeof(void *));
    for (unsigned copy = 0; fetches.count; copy++) {
        read_copy(file->mount, &fetches, copy);
        verify(file, &fetches, copy);
    }
    free(fetches.items);
    free(fetches.buffers);
}

int pages_load(struct file *file, struct range blocks, struct page **pages)
{
    struct cache *cache = file->mount->cache;
    size_t count = blocks.end - blocks.start;
    int error = -EAGAIN;

    while (error == -EAGAIN && (error = map_fetch(file, blocks)) == 0) {
        hold_all(file, blocks, pages);
        for (size_t i = 0; i < count; i++) {
            while (pages[i]->loading)
                condition_wait(&cache->loaded);
        }
        for (size_t i = 0; i < count && error != -EIO; i++) {
            if (!pages[i]->owner)
                error = pages[i]->failed ? -EIO : -EAGAIN;
        }
        if (error)
            pages_release(cache, pages, count);
    }
    return error;
}
