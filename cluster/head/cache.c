#include "head/cache.h"

#include <assert.h>
#include <sys/mman.h>

#include "base/memory.h"

/* However large the cache: a recall must not wait long for a flush, nor a look at the seal for the disks'
 * queues. */
enum { DIRTY_PAGES_MAX = 65536, PAGES_AT_DISKS_MAX = 8192 };

enum { PAGES_MAPPED_AT_ONCE = 64 };

void cache_init(struct cache *cache, void *memory)
{
    *cache = (struct cache){0};
    view_attach(&cache->view, memory);
    const struct view_header *header = cache->view.header;

    cache->pages = memory_new(((size_t)header->page_count + 1) * sizeof *cache->pages);
    cache->record_owners = memory_new((size_t)header->file_sets * VIEW_WAYS * sizeof(struct cached *));
    cache->hold_room.left = header->page_count / 2;
    cache->dirty_room.left = cache->dirty_max = MIN(header->page_count / 2, DIRTY_PAGES_MAX);
    cache->disk_room.left = PAGES_AT_DISKS_MAX;
}

bool cache_short_of_room(const struct cache *cache, uint64_t pages_wanted)
{
    return cache->dirty_room.turn.holders || cache->dirty_room.left < pages_wanted + cache->dirty_max / 2;
}

uint64_t cache_new_tag(struct cache *cache)
{
    return ++cache->last_tag;
}

static uint32_t number_of(const struct cache *cache, const struct page *page)
{
    return (uint32_t)(page - cache->pages);
}

static struct view_page *record_of(const struct cache *cache, const struct page *page)
{
    return &cache->view.pages[number_of(cache, page)];
}

const struct view_page *page_record(const struct cache *cache, const struct page *page)
{
    return record_of(cache, page);
}

uint8_t *page_data(const struct cache *cache, const struct page *page)
{
    return view_page_data(&cache->view, number_of(cache, page));
}

struct page *page_find(const struct cache *cache, const struct cached *owner, uint64_t block)
{
    const struct view_page *records = cache->view.pages;
    uint32_t number = *view_bucket(&cache->view, owner->tag, block);

    while (number && (records[number].tag != owner->tag || records[number].block != block))
        number = records[number].next;
    return number ? &cache->pages[number] : NULL;
}

void page_withdraw(struct cache *cache, struct page *page)
{
    view_change_begin(&record_of(cache, page)->sequence);
}

void page_publish(struct cache *cache, struct page *page, uint64_t checksum)
{
    page->loading = false;
    record_of(cache, page)->checksum = checksum;
    if (page->owner)
        view_change_end(&record_of(cache, page)->sequence);
}

void page_drop(struct cache *cache, struct page *page)
{
    struct view_page *record = record_of(cache, page);
    _Atomic uint32_t *place = view_bucket(&cache->view, record->tag, record->block);

    assert(!page->dirty);
    page_withdraw(cache, page);
    while (*place != number_of(cache, page))
        place = &cache->view.pages[*place].next;
    atomic_store_explicit(place, record->next, memory_order_release);
    list_remove(&page->owner->pages, &page->in_file);
    page->owner = NULL;
    if (!page->holds) {
        list_remove(&cache->reusable, &page->queue);
        list_append(&cache->free, &page->queue);
    }
}

/* One call for many pages is far cheaper than a fault for each. Should it fail, the faults still come. */
static struct page *begin_page(struct cache *cache)
{
    uint32_t step = MIN(PAGES_MAPPED_AT_ONCE, cache->view.header->page_count - cache->pages_begun);

    if (cache->pages_begun++ % PAGES_MAPPED_AT_ONCE == 0)
        madvise(view_page_data(&cache->view, cache->pages_begun), (size_t)step * BLOCK_BYTES,
                MADV_POPULATE_WRITE);
    return &cache->pages[cache->pages_begun];
}

static struct page *take_page(struct cache *cache)
{
    if (!cache->free.count && cache->pages_begun < cache->view.header->page_count)
        return begin_page(cache);
    if (!cache->free.count)
        page_drop(cache, CONTAINER_OF(cache->reusable.first, struct page, queue));
    struct page *page = CONTAINER_OF(cache->free.first, struct page, queue);

    list_remove(&cache->free, &page->queue);
    return page;
}

struct page *page_new(struct cache *cache, struct cached *owner, uint64_t block)
{
    struct page *page = take_page(cache);
    struct view_page *record = record_of(cache, page);
    _Atomic uint32_t *bucket = view_bucket(&cache->view, owner->tag, block);

    *page = (struct page){.owner = owner, .holds = 1, .loading = true};
    list_append(&owner->pages, &page->in_file);
    page_withdraw(cache, page);
    record->tag = owner->tag;
    record->block = block;
    atomic_store_explicit(&record->next, *bucket, memory_order_relaxed);
    atomic_store_explicit(bucket, number_of(cache, page), memory_order_release);
    return page;
}

void page_hold(struct cache *cache, struct page *page)
{
    if (page->holds++ == 0 && !page->dirty)
        list_remove(&cache->reusable, &page->queue);
}

void page_release(struct cache *cache, struct page *page)
{
    if (--page->holds == 0 && !page->dirty)
        list_append(page->owner ? &cache->reusable : &cache->free, &page->queue);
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
    view_change_begin(&owner->record->sequence);
    owner->record->state.attributes.handle = (wire_handle){0};
    cache->record_owners[owner->record - cache->view.files] = NULL;
    owner->record = NULL;
}

static void take_record(struct cache *cache, struct cached *owner, const wire_handle *file)
{
    size_t set = (size_t)(view_file_set(&cache->view, file) - cache->view.files);
    size_t index = set;

    while (index < set + VIEW_WAYS && cache->record_owners[index])
        index++;
    if (index == set + VIEW_WAYS) {
        index = set + cache->victims++ % VIEW_WAYS;
        cache_withdraw_file(cache, cache->record_owners[index]);
    }
    cache->record_owners[index] = owner;
    owner->record = &cache->view.files[index];
}

void cache_publish_file(struct cache *cache, struct cached *owner, const struct view_file_state *state)
{
    /* Readers of a long range must not be disturbed for nothing. */
    if (owner->record &&
        memcmp(&owner->record->state, state, sizeof *state) == 0) // NOLINT: padding only costs time
        return;
    if (!owner->record)
        take_record(cache, owner, &state->attributes.handle);
    view_change_begin(&owner->record->sequence);
    owner->record->state = *state;
    view_change_end(&owner->record->sequence);
}

void cache_publish_name(struct cache *cache, uint64_t tag, const wire_binding *binding)
{
    size_t length = strlen(binding->name);
    struct view_name *set = view_name_set(&cache->view, tag, binding->name);
    struct view_name *record = set + cache->victims++ % VIEW_WAYS;

    if (length > VIEW_NAME_MAX)
        return;
    for (struct view_name *way = set; way < set + VIEW_WAYS; way++) {
        bool same = way->state.tag == tag && strcmp(way->state.name, binding->name) == 0;

        if (same || !way->state.tag)
            record = way;
        if (same)
            break;
    }
    view_change_begin(&record->sequence);
    record->state = (struct view_name_state){.tag = tag,
                                             .inode = binding->inode,
                                             .generation = binding->generation,
                                             .absent_at = binding->absent_at};
    memcpy(record->state.name, binding->name, length);
    view_change_end(&record->sequence);
}
