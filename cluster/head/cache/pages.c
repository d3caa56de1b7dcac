#include "head/cache/pages.h"

#include <assert.h>
#include <errno.h>
#include <linux/mman.h>
#include <sys/mman.h>

#include "base/memory.h"
#include "base/table.h"

/* However large the cache: a recall must not wait long for a flush. */
enum { DIRTY_PAGES_MAX = 65536 };

/* Of all pages. What that leaves of ROOM_HELD in the smallest cache is more than the largest read needs. */
enum { LENT_PART = 16 };

enum { PAGES_MAPPED_AT_ONCE = 64, FRESH_PART = 10, REPRIEVES_MAX = 1024 };

struct cache {
    struct shared_cache shm;
    struct page *pages;
    uint32_t pages_begun;
    bool no_huge_pages;
    uint32_t pages_resident;
    uint32_t resident_max; /* passed only while no page can be reused */
    uint64_t fresh_spared; /* beyond their usual part */
    struct list returned;  /* free, and their memory given back to the kernel */
    struct list free;
    struct list fresh;
    struct list kept;
    uint32_t *ghosts; /* hashes of blocks that went lately */
    uint64_t rereads;
    struct cached **record_owners;
    uint64_t last_tag;
    uint64_t victims;
    uint32_t dirty_max;
    struct semaphore rooms[ROOM_KINDS];
    struct condition loaded;
    struct loans loans;
};

struct cache *cache_new(void *memory)
{
    struct cache *cache = memory_new(sizeof *cache);

    shm_attach(&cache->shm, memory);
    const struct shm_header *header = cache->shm.header;

    cache->pages = memory_new(((size_t)header->page_count + 1) * sizeof *cache->pages);
    cache->record_owners = memory_new((size_t)header->file_sets * SHM_WAYS * sizeof(struct cached *));
    cache->ghosts = memory_new(header->page_count * sizeof *cache->ghosts);
    cache->resident_max = header->page_count;
    cache->rooms[ROOM_HELD].left = header->page_count / 2;
    cache->rooms[ROOM_DIRTY].left = cache->dirty_max = MIN(header->page_count / 2, DIRTY_PAGES_MAX);
    cache->rooms[ROOM_AT_DISKS].left = PAGES_AT_DISKS_MAX;
    cache->rooms[ROOM_LENT].left = MIN(header->page_count / LENT_PART, DIRTY_PAGES_MAX);
    return cache;
}

const struct shared_cache *cache_shared(const struct cache *cache)
{
    return &cache->shm;
}

const struct shm_header *cache_header(const struct cache *cache)
{
    return cache->shm.header;
}

uint64_t cache_dirty_max(const struct cache *cache)
{
    return cache->dirty_max;
}

struct loans *cache_loans(struct cache *cache)
{
    return &cache->loans;
}

_Atomic uint64_t *cache_lease_end(struct cache *cache, unsigned mount_index)
{
    return &cache->shm.header->lease_ends[mount_index];
}

struct cache_usage cache_take_usage(struct cache *cache)
{
    struct cache_usage usage = {cache->pages_resident, cache->kept.count, cache->rereads};

    cache->rereads = 0;
    return usage;
}

void cache_spare_fresh(struct cache *cache, uint64_t pages)
{
    cache->fresh_spared = pages;
}

void cache_take_room(struct cache *cache, enum room room, uint64_t pages)
{
    semaphore_take(&cache->rooms[room], pages);
}

void cache_give_room(struct cache *cache, enum room room, uint64_t pages)
{
    semaphore_give(&cache->rooms[room], pages);
}

bool cache_has_room(const struct cache *cache, enum room room, uint64_t pages)
{
    return !semaphore_has_waiters(&cache->rooms[room]) && cache->rooms[room].left >= pages;
}

uint64_t cache_room_left(const struct cache *cache, enum room room)
{
    return semaphore_has_waiters(&cache->rooms[room]) ? 0 : cache->rooms[room].left;
}

bool cache_can_lend_page(const struct cache *cache)
{
    return cache->rooms[ROOM_HELD].left > 0;
}

bool cache_short_of_room(const struct cache *cache, uint64_t pages_wanted)
{
    return !cache_has_room(cache, ROOM_DIRTY, pages_wanted + cache->dirty_max / 2);
}

uint64_t cache_new_tag(struct cache *cache)
{
    return ++cache->last_tag;
}

uint32_t page_number(const struct cache *cache, const struct page *page)
{
    return (uint32_t)(page - cache->pages);
}

struct page *page_by_number(const struct cache *cache, uint32_t number)
{
    return &cache->pages[number];
}

static struct shm_page *record_of(const struct cache *cache, const struct page *page)
{
    return &cache->shm.pages[page_number(cache, page)];
}

const struct shm_page *page_record(const struct cache *cache, const struct page *page)
{
    return record_of(cache, page);
}

uint8_t *page_data(const struct cache *cache, const struct page *page)
{
    return shm_page_data(&cache->shm, page_number(cache, page));
}

bool page_intact(const struct cache *cache, const struct page *page)
{
    return checksum(page_data(cache, page), BLOCK_BYTES) == record_of(cache, page)->checksum;
}

struct page *page_find(const struct cache *cache, const struct cached *owner, uint64_t block)
{
    const struct shm_page *records = cache->shm.pages;
    uint32_t number = *shm_bucket(&cache->shm, owner->tag, block);

    while (number && (records[number].tag != owner->tag || records[number].block != block))
        number = records[number].next;
    return number ? &cache->pages[number] : NULL;
}

void page_withdraw(struct cache *cache, struct page *page)
{
    shm_change_begin(&record_of(cache, page)->sequence);
}

void page_publish(struct cache *cache, struct page *page, uint64_t checksum)
{
    page->loading = false;
    record_of(cache, page)->checksum = checksum;
    if (page->owner)
        shm_change_end(&record_of(cache, page)->sequence);
}

void page_await_load(struct cache *cache, const struct page *page)
{
    while (page->loading)
        condition_wait(&cache->loaded);
}

void cache_announce_loads(struct cache *cache)
{
    condition_wake(&cache->loaded);
}

static struct list *queue_of(struct cache *cache, const struct page *page)
{
    return page->kept ? &cache->kept : &cache->fresh;
}

void page_drop(struct cache *cache, struct page *page)
{
    struct shm_page *record = record_of(cache, page);
    _Atomic uint32_t *place = shm_bucket(&cache->shm, record->tag, record->block);

    assert(!page->dirty);
    page_withdraw(cache, page);
    while (*place != page_number(cache, page))
        place = &cache->shm.pages[*place].next;
    atomic_store_explicit(place, record->next, memory_order_release);
    list_remove(&page->owner->pages, &page->in_file);
    page->owner = NULL;
    if (!page->holds) {
        list_remove(queue_of(cache, page), &page->queue);
        list_append(&cache->free, &page->queue);
    }
}

/* Each smbd maps the cache anew, which in small pages costs it twice as much as copying the data does. The
 * kernel may search long for a huge page before it gives up, so once it has, it is not asked again. */
static void try_huge_page(struct cache *cache, uint32_t first)
{
    uint8_t *start = shm_page_data(&cache->shm, first);

    if (cache->no_huge_pages || (uintptr_t)start % HUGE_PAGE_BYTES ||
        cache->shm.header->page_count - first < HUGE_PAGE_BYTES / BLOCK_BYTES)
        return;
    *start = 0; /* a range without any page is refused */
    cache->no_huge_pages = madvise(start, HUGE_PAGE_BYTES, MADV_COLLAPSE) != 0 && errno != EAGAIN;
}

/* One call for many pages is far cheaper than a fault for each. Should it fail, the faults still come. */
static struct page *begin_page(struct cache *cache)
{
    uint32_t step = MIN(PAGES_MAPPED_AT_ONCE, cache->shm.header->page_count - cache->pages_begun);

    try_huge_page(cache, cache->pages_begun + 1);
    if (cache->pages_begun++ % PAGES_MAPPED_AT_ONCE == 0)
        madvise(shm_page_data(&cache->shm, cache->pages_begun), (size_t)step * BLOCK_BYTES,
                MADV_POPULATE_WRITE);
    return &cache->pages[cache->pages_begun];
}

static uint32_t *ghost_of(const struct cache *cache, uint64_t tag, uint64_t block, uint32_t *mark)
{
    uint64_t hash = hash_pair(tag, block / 16);

    *mark = (uint32_t)(hash >> 32) | 1;
    return &cache->ghosts[((uint32_t)hash + block % 16) % cache->shm.header->page_count];
}

static void set_hint(struct cache *cache, const struct page *page, unsigned hint)
{
    atomic_store_explicit(&cache->shm.page_hints[page_number(cache, page)], (uint16_t)hint,
                          memory_order_relaxed);
}

/* Frees one page. There must be a fresh or a kept one. */
static void evict(struct cache *cache)
{
    size_t fresh_min = cache->resident_max / FRESH_PART + cache->fresh_spared;

    for (unsigned reprieves = 0;; reprieves++) {
        struct list *queue =
            cache->fresh.count > fresh_min || !cache->kept.count ? &cache->fresh : &cache->kept;
        struct page *page = CONTAINER_OF(queue->first, struct page, queue);
        unsigned hint = cache->shm.page_hints[page_number(cache, page)];
        bool reread = hint & SHM_READ_AGAIN;

        if (reprieves == REPRIEVES_MAX || !(reread || (page->expected && !hint))) {
            const struct shm_page *record = record_of(cache, page);
            uint32_t mark;
            uint32_t *ghost = ghost_of(cache, record->tag, record->block, &mark);

            if (hint)
                *ghost = mark;
            page_drop(cache, page);
            return;
        }
        list_remove(queue, &page->queue);
        set_hint(cache, page, hint % SHM_READ_AGAIN);
        cache->rereads += reread;
        page->kept |= reread;
        page->expected = false;
        list_append(queue_of(cache, page), &page->queue);
    }
}

static struct page *take_first(struct list *list)
{
    struct page *page = CONTAINER_OF(list->first, struct page, queue);

    list_remove(list, &page->queue);
    return page;
}

/* False if every page that has memory is held or dirty. */
static bool make_one_free(struct cache *cache)
{
    if (!cache->free.count && cache->fresh.count + cache->kept.count)
        evict(cache);
    return cache->free.count;
}

static struct page *take_page(struct cache *cache)
{
    if (cache->free.count || (cache->pages_resident >= cache->resident_max && make_one_free(cache)))
        return take_first(&cache->free);
    cache->pages_resident++;
    return cache->returned.count ? take_first(&cache->returned) : begin_page(cache);
}

static void return_memory(struct cache *cache, struct range pages)
{
    if (!range_empty(pages))
        madvise(shm_page_data(&cache->shm, (uint32_t)pages.start), (pages.end - pages.start) * BLOCK_BYTES,
                MADV_REMOVE);
}

void cache_resize(struct cache *cache, uint64_t pages, unsigned returns_max)
{
    struct range run = {0};

    cache->resident_max = (uint32_t)MIN(pages, cache->shm.header->page_count);
    for (; returns_max && cache->pages_resident > cache->resident_max && make_one_free(cache);
         returns_max--) {
        struct page *page = take_first(&cache->free);

        if (page_number(cache, page) != run.end) {
            return_memory(cache, run);
            run.start = page_number(cache, page);
        }
        run.end = page_number(cache, page) + 1;
        list_append(&cache->returned, &page->queue);
        cache->pages_resident--;
    }
    return_memory(cache, run);
}

struct page *page_new_unowned(struct cache *cache)
{
    struct page *page = take_page(cache);

    *page = (struct page){.holds = 1};
    return page;
}

void page_adopt(struct cache *cache, struct page *page, struct cached *owner, uint64_t block)
{
    struct shm_page *record = record_of(cache, page);
    _Atomic uint32_t *bucket = shm_bucket(&cache->shm, owner->tag, block);
    uint32_t mark;
    uint32_t *ghost = ghost_of(cache, owner->tag, block, &mark);

    *page = (struct page){.owner = owner, .holds = 1, .loading = true, .kept = *ghost == mark};
    cache->rereads += page->kept;
    set_hint(cache, page, 0);
    page_clear_cue(cache, page);
    list_append(&owner->pages, &page->in_file);
    page_withdraw(cache, page);
    record->tag = owner->tag;
    record->block = block;
    atomic_store_explicit(&record->next, *bucket, memory_order_relaxed);
    atomic_store_explicit(bucket, page_number(cache, page), memory_order_release);
}

struct page *page_new(struct cache *cache, struct cached *owner, uint64_t block)
{
    struct page *page = take_page(cache);

    page_adopt(cache, page, owner, block);
    return page;
}

void page_hold(struct cache *cache, struct page *page)
{
    if (page->holds++ == 0 && !page->dirty)
        list_remove(queue_of(cache, page), &page->queue);
}

void page_release(struct cache *cache, struct page *page)
{
    if (--page->holds == 0 && !page->dirty)
        list_append(page->owner ? queue_of(cache, page) : &cache->free, &page->queue);
}

void page_expect(struct cache *cache, struct page *page, bool cue)
{
    page->expected = true;
    if (cue)
        record_of(cache, page)->cue = true;
}

void page_clear_cue(struct cache *cache, struct page *page)
{
    atomic_store_explicit(&record_of(cache, page)->cue, false, memory_order_relaxed);
}

void page_read(const struct cache *cache, const struct page *page, size_t within, void *data, size_t size)
{
    memcpy(data, page_data(cache, page) + within, size);
    shm_note_read(&cache->shm, page_number(cache, page), within, size);
}

void page_set_dirty(struct page *page, bool dirty)
{
    assert(page->holds && page->dirty != dirty);
    page->dirty = dirty;
    if (dirty)
        list_append(&page->owner->dirty, &page->queue);
    else
        list_remove(&page->owner->dirty, &page->queue);
}

void cache_drop_range(struct cache *cache, struct cached *owner, struct range blocks)
{
    if (blocks.end - blocks.start < owner->pages.count) {
        for (uint64_t block = blocks.start; block < blocks.end; block++) {
            struct page *page = page_find(cache, owner, block);

            if (page)
                page_drop(cache, page);
        }
        return;
    }
    list_for_each (struct page, page, &owner->pages, in_file) {
        if (record_of(cache, page)->block >= blocks.start && record_of(cache, page)->block < blocks.end)
            page_drop(cache, page);
    }
}

void cache_withdraw_file(struct cache *cache, struct cached *owner)
{
    if (!owner->record)
        return;
    shm_change_begin(&owner->record->sequence);
    owner->record->state.attributes.handle = (wire_handle){0};
    cache->record_owners[owner->record - cache->shm.files] = NULL;
    owner->record = NULL;
}

static void take_record(struct cache *cache, struct cached *owner, const wire_handle *file)
{
    size_t set = (size_t)(shm_file_set(&cache->shm, file) - cache->shm.files);
    size_t index = set;

    while (index < set + SHM_WAYS && cache->record_owners[index])
        index++;
    if (index == set + SHM_WAYS) {
        index = set + cache->victims++ % SHM_WAYS;
        cache_withdraw_file(cache, cache->record_owners[index]);
    }
    cache->record_owners[index] = owner;
    owner->record = &cache->shm.files[index];
}

void cache_publish_file(struct cache *cache, struct cached *owner, const struct shm_file_state *state)
{
    /* Readers of a long range must not be disturbed for nothing. */
    if (owner->record &&
        memcmp(&owner->record->state, state, sizeof *state) == 0) // NOLINT: padding only costs time
        return;
    if (!owner->record)
        take_record(cache, owner, &state->attributes.handle);
    shm_change_begin(&owner->record->sequence);
    owner->record->state = *state;
    shm_change_end(&owner->record->sequence);
}

bool cache_take_file_hint(struct cache *cache, const struct cached *owner)
{
    return owner->record && atomic_exchange(&cache->shm.file_hints[owner->record - cache->shm.files], false);
}

void cache_publish_name(struct cache *cache, uint64_t tag, const wire_binding *binding)
{
    size_t length = strlen(binding->name);
    struct shm_name *set = shm_name_set(&cache->shm, tag, binding->name);
    struct shm_name *record = set + cache->victims++ % SHM_WAYS;

    if (length > SHM_NAME_MAX)
        return;
    for (struct shm_name *way = set; way < set + SHM_WAYS; way++) {
        bool same = way->state.tag == tag && strcmp(way->state.name, binding->name) == 0;

        if (same || !way->state.tag)
            record = way;
        if (same)
            break;
    }
    shm_change_begin(&record->sequence);
    record->state = (struct shm_name_state){.tag = tag,
                                            .inode = binding->inode,
                                            .generation = binding->generation,
                                            .absent_at = binding->absent_at};
    memcpy(record->state.name, binding->name, length);
    shm_change_end(&record->sequence);
}
