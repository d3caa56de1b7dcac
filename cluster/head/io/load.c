#include "head/io/load.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "common/placement.h"
#include "head/cache/block_map.h"
#include "head/cache/file.h"
#include "head/cache/groups.h"
#include "head/cache/pages.h"
#include "head/mount/mount.h"
#include "head/peers/peer_reads.h"
#include "head/uplink/uplink.h"
#include "rpc/session.h"
#include "volume/reconstruct.h"

struct fetch {
    struct page *page;
    struct placement placement;
    uint32_t block;
    uint64_t checksum;
};

struct fetches {
    struct fetch *items;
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

/* The last resort, DISK_READ, takes each block by itself, since one bad sector fails a whole I/O. */
static int read_copy(struct mount *mount, const struct fetches *fetches, enum access access, unsigned attempt,
                     struct transfer *transfer)
{
    void **buffers = memory_new(fetches->count * sizeof(void *));

    cache_take_room(mount->cache, ROOM_AT_DISKS, fetches->count);
    for (size_t i = 0; i < fetches->count; i++)
        buffers[i] = page_data(mount->cache, fetches->items[i].page);
    for (size_t first = 0, end; first < fetches->count; first = end) {
        const struct fetch *fetch = &fetches->items[first];

        for (end = first + 1; end < fetches->count && access != DISK_READ; end++) {
            if (fetches->items[end].placement.chunk != fetch->placement.chunk ||
                fetches->items[end].block != fetch->block + (end - first))
                break;
        }
        volume_chunk_io(
            mount->volume, transfer, access, volume_choose_slabs(mount->volume, &fetch->placement, attempt),
            (struct chunk_io){&fetch->placement, fetch->block, (uint32_t)(end - first), buffers + first});
    }
    free(buffers);
    mount->head->counters.data_bytes_read += fetches->count * BLOCK_BYTES;
    uplink_note_busy(mount);
    int error = transfer_wait(transfer);

    cache_give_room(mount->cache, ROOM_AT_DISKS, fetches->count);
    return error;
}

/* Leaves in `fetches` those that have not come. A page that a write has replaced no longer matters. */
static void verify(struct cache *cache, struct fetches *fetches)
{
    size_t left = 0;

    for (const struct fetch *fetch = fetches->items; fetch < fetches->items + fetches->count; fetch++) {
        if (!fetch->page->owner || checksum(page_data(cache, fetch->page), BLOCK_BYTES) == fetch->checksum)
            page_publish(cache, fetch->page, fetch->checksum);
        else
            fetches->items[left++] = *fetch;
    }
    fetches->count = left;
    cache_announce_loads(cache);
}

/* What fails to arrive fails its checksum, so the transfer's own result adds nothing. */
static void read_copies(struct mount *mount, struct fetches *fetches, enum access access, unsigned first,
                        unsigned end)
{
    for (unsigned attempt = first; attempt < end && fetches->count; attempt++) {
        read_copy(mount, fetches, access, attempt, &(struct transfer){0});
        verify(mount->cache, fetches);
    }
}

/* The same from the other members of the chunks' parity groups. */
static void read_from_groups(struct mount *mount, struct fetches *fetches, struct reconstruction how)
{
    struct lost_block *blocks = memory_new(fetches->count * sizeof *blocks);
    struct parity_group group;

    for (size_t first = 0, end; first < fetches->count; first = end) {
        const struct placement *placement = &fetches->items[first].placement;

        for (end = first; end < fetches->count && fetches->items[end].placement.chunk == placement->chunk;
             end++) {
            const struct fetch *fetch = &fetches->items[end];

            blocks[end] = (struct lost_block){fetch->block, fetch->checksum,
                                              page_data(mount->cache, fetch->page), false};
        }
        if (group_cache_find(mount, placement, &group))
            reconstruct(mount->volume, &group, placement->chunk, blocks + first, end - first, how);
    }
    mount->head->counters.data_bytes_read += fetches->count * BLOCK_BYTES;
    free(blocks);
    verify(mount->cache, fetches);
}

/* Takes those out of `fetches` whose one copy is on a dropped disk, and returns those of them that have not
 * been derived already. */
static struct fetches take_unreadable(struct mount *mount, struct fetches *fetches)
{
    const struct volume *volume = mount->volume;
    struct fetches taken = {0};
    size_t left = 0;

    for (const struct fetch *fetch = fetches->items; fetch < fetches->items + fetches->count; fetch++) {
        unsigned disk = slab_disk(fetch->placement.slabs[0][volume_column_of(volume, fetch->block)]);

        if (fetch->placement.copies != 1 || disk_table_current(&volume->disk_table, disk))
            fetches->items[left++] = *fetch;
        else if (by_products_take(&mount->head->by_products, fetch->placement.chunk, fetch->block,
                                  fetch->checksum, page_data(mount->cache, fetch->page)))
            page_publish(mount->cache, fetch->page, fetch->checksum);
        else
            APPEND(taken.items, taken.count) = *fetch;
    }
    size_t derived = fetches->count - left - taken.count;

    mount->head->counters.data_bytes_read += derived * BLOCK_BYTES;
    if (derived)
        cache_announce_loads(mount->cache);
    fetches->count = left;
    return taken;
}

/* Whether one of the chunks has moved since it was mapped. */
static bool follow_moves(struct mount *mount, struct fetches *fetches)
{
    struct placement latest = {0};
    bool moved = false;

    for (struct fetch *fetch = fetches->items; fetch < fetches->items + fetches->count; fetch++) {
        wire_call call = {.arguments = {CALL_PLACE, .as.chunk = fetch->placement.chunk}};
        wire_reply reply = {0};

        if (latest.chunk != fetch->placement.chunk) {
            int error = uplink_call(mount, &call, &reply, NULL, NULL);

            latest = error ? fetch->placement : placement_from_wire(ITEMS(&reply, placements));
        }
        WIRE_FREE(wire_reply, &reply);
        if (latest.version > fetch->placement.version)
            moved = true;
        if (latest.version >= fetch->placement.version)
            fetch->placement = latest;
    }
    return moved;
}

static void give_up(struct cache *cache, const struct fetches *fetches)
{
    for (const struct fetch *fetch = fetches->items; fetch < fetches->items + fetches->count; fetch++) {
        fetch->page->loading = false;
        if (fetch->page->owner)
            page_drop(cache, fetch->page);
    }
    cache_announce_loads(cache);
}

/* Returns whether some of them wait for a disk (DISKS4). */
static bool note_failures(const struct volume *volume, const struct fetches *fetches)
{
    bool any = false;

    for (const struct fetch *fetch = fetches->items; fetch < fetches->items + fetches->count; fetch++) {
        bool awaited =
            placement_awaited(&volume->disk_table, &fetch->placement, volume_column_of(volume, fetch->block));

        fetch->page->failed = fetch->page->owner && !awaited;
        fetch->page->awaited = fetch->page->owner && awaited;
        any |= awaited;
    }
    return any;
}

/* The server looks at all copies, and rewrites the bad ones or notes the loss. */
static void read_around_trouble(struct file *file, struct fetches *fetches)
{
    struct mount *mount = file->mount;
    struct range troubled = {page_record(mount->cache, fetches->items[0].page)->block,
                             page_record(mount->cache, fetches->items[fetches->count - 1].page)->block + 1};
    wire_call report = {.file = file->served.handle,
                        .arguments = {CALL_DAMAGED, .as.blocks = range_to_wire(troubled)}};

    read_copies(mount, fetches, DISK_READ_FAIL_FAST, 1, COPIES_MAX);
    if (fetches->count)
        read_from_groups(mount, fetches, (struct reconstruction){0});
    /* Chunks are coded many at a time, so the rest of its map is likely to be out of date too. */
    if (follow_moves(mount, fetches))
        map_drop(file, RANGE_ALL);
    for (bool changed = true; changed;) {
        uint64_t generation = disk_table_generation(&mount->volume->disk_table);

        read_copies(mount, fetches, DISK_READ, 0, COPIES_MAX);
        if (fetches->count)
            read_from_groups(mount, fetches, (struct reconstruction){.patient = true});
        changed =
            follow_moves(mount, fetches) || generation != disk_table_generation(&mount->volume->disk_table);
    }
    bool awaited = note_failures(mount->volume, fetches);

    give_up(mount->cache, fetches);
    map_drop(file, troubled);
    if (!awaited)
        uplink_send(mount, &(wire_upward){.kind = UP_REQUEST, .as.request.call = report});
}

/* Pages that are there are held first, lest the new ones push them out. */
static struct fetches hold_all(struct file *file, struct range blocks, struct page **pages)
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
    return fetches;
}

static struct wanted_block wanted_by(const struct cache *cache, const struct fetch *fetch)
{
    return (struct wanted_block){.block = page_record(cache, fetch->page)->block,
                                 .checksum = fetch->checksum,
                                 .data = page_data(cache, fetch->page)};
}

/* Leaves in `fetches` those that the peer does not have. The others are verified already (FOUND1). */
static void read_from_peer(struct file *file, struct fetches *fetches)
{
    struct cache *cache = file->mount->cache;
    struct wanted_block *wanted = memory_new(fetches->count * sizeof *wanted);
    size_t left = 0;

    for (size_t i = 0; i < fetches->count; i++)
        wanted[i] = wanted_by(cache, &fetches->items[i]);
    peer_reads_fetch(file->mount->head->peer_reads, file->cached.tag, wanted, fetches->count);
    for (size_t i = 0; i < fetches->count; i++) {
        if (wanted[i].found)
            page_publish(cache, fetches->items[i].page, fetches->items[i].checksum);
        else
            fetches->items[left++] = fetches->items[i];
    }
    fetches->count = left;
    cache_announce_loads(cache);
    free(wanted);
}

static void read_first_copy(struct file *file, struct fetches *fetches)
{
    struct wanted_block sample = wanted_by(file->mount->cache, &fetches->items[0]);
    uint64_t began = clock_now();

    read_copies(file->mount, fetches, DISK_READ_FAIL_FAST, 0, 1);
    peer_reads_note_disk(file->mount->head->peer_reads, file->cached.tag, &file->served.handle, sample,
                         clock_now() - began);
}

static void load_missing(struct file *file, struct range blocks, struct page **pages)
{
    struct fetches fetches = hold_all(file, blocks, pages);

    if (fetches.count && peer_reads_worthwhile(file->mount->head->peer_reads, file->cached.tag))
        read_from_peer(file, &fetches);
    struct fetches unreadable = take_unreadable(file->mount, &fetches);

    if (fetches.count)
        read_first_copy(file, &fetches);
    if (fetches.count)
        read_around_trouble(file, &fetches);
    if (unreadable.count)
        read_from_groups(file->mount, &unreadable, (struct reconstruction){0});
    if (unreadable.count)
        read_around_trouble(file, &unreadable);
    free(fetches.items);
    free(unreadable.items);
}

/* LOAN6. One that fails is dropped, and so read again with care. -EIO if it was the only copy. */
static int verify_cached(struct cache *cache, struct page *page)
{
    if (!page->owner || page_intact(cache, page))
        return 0;
    if (page->dirty || page->writing) {
        log_warning("block %" PRIu64 " of a file was damaged in the cache before it reached the disks",
                    page_record(cache, page)->block);
        return -EIO;
    }
    page_drop(cache, page);
    return 0;
}

/* Beside 0 and errors: a page was dropped while it loaded, and can be had by loading again. */
enum { LOAD_AGAIN = 1 };

/* Whether all the pages, none of which is loading, are still the file's. */
static int check_loaded(struct cache *cache, struct page **pages, size_t count, bool verified)
{
    int result = 0;

    for (size_t i = 0; i < count; i++) {
        if (verified && verify_cached(cache, pages[i]))
            return -EIO;
        if (pages[i]->owner)
            continue;
        if (pages[i]->failed)
            return -EIO;
        if (pages[i]->awaited)
            return -EINPROGRESS;
        result = LOAD_AGAIN;
    }
    return result;
}

static int load(struct file *file, struct range blocks, bool verified, struct page **pages)
{
    struct cache *cache = file->mount->cache;
    size_t count = blocks.end - blocks.start;
    int result = LOAD_AGAIN;

    assert(file->users); /* FILE1 */
    while (result == LOAD_AGAIN && (result = map_fetch(file, blocks)) == 0) {
        load_missing(file, blocks, pages);
        for (size_t i = 0; i < count; i++)
            page_await_load(cache, pages[i]);
        result = check_loaded(cache, pages, count, verified);
        if (result)
            pages_release(cache, pages, count);
    }
    return result;
}

int pages_load(struct file *file, struct range blocks, struct page **pages)
{
    return load(file, blocks, true, pages);
}

int pages_load_for_library(struct file *file, struct range blocks, struct page **pages)
{
    return load(file, blocks, false, pages);
}

int pages_read_ahead(struct file *file, struct range blocks, enum access access, struct page **pages,
                     struct transfer *transfer)
{
    struct cache *cache = file->mount->cache;
    struct fetches fetches = hold_all(file, blocks, pages);
    struct fetches unreadable = take_unreadable(file->mount, &fetches);
    int error = read_copy(file->mount, &fetches, access, 0, transfer);

    if (error)
        give_up(cache, &fetches);
    for (const struct fetch *fetch = fetches.items; fetch < fetches.items + fetches.count && !error;
         fetch++) {
        page_publish(cache, fetch->page, fetch->checksum);
    }
    cache_announce_loads(cache);
    if (unreadable.count)
        read_from_groups(file->mount, &unreadable,
                         (struct reconstruction){.kept = &file->mount->head->by_products});
    give_up(cache, &unreadable);
    free(fetches.items);
    free(unreadable.items);
    return error;
}
