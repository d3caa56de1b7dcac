/* The writing side of the shared cache: pages, and the records of files and names.
 *
 * A page is free, or loading, or clean, or dirty, or being written. Clean pages that nobody holds are reused,
 * oldest first. Whoever will hold or dirty pages first takes that many from an allowance, so a page is always
 * to be had.
 */
#pragma once

#include "base/gate.h"
#include "wire/view.h"

/* One file's part of the cache. */
struct cached {
    uint64_t tag;
    struct list pages;
    struct list dirty;
    struct view_file *record;
};

struct page {
    struct list_link in_file;
    struct list_link queue; /* among the free, the reusable, or its file's dirty pages */
    struct cached *owner;   /* NULL: dropped, and free once nobody holds it */
    uint32_t holds;
    bool loading;
    bool failed;
    bool dirty;
    bool writing;
};

struct cache {
    struct view view;
    struct page *pages;
    uint32_t pages_begun;
    struct list free;
    struct list reusable;
    struct cached **record_owners;
    uint64_t last_tag;
    uint64_t victims;
    struct allowance hold_room;
    uint32_t dirty_max;
    struct allowance dirty_room;
    struct allowance disk_room; /* for pages on their way to or from a disk */
    struct condition loaded;
};

void cache_init(struct cache *cache, void *memory);

bool cache_short_of_room(const struct cache *cache, uint64_t pages_wanted);

/* A number that has never named a file's pages or names. */
uint64_t cache_new_tag(struct cache *cache);

struct page *page_find(const struct cache *cache, const struct cached *owner, uint64_t block);

/* A new page is held, and loading: readers do not see it before `page_publish`. */
struct page *page_new(struct cache *cache, struct cached *owner, uint64_t block);
void page_hold(struct cache *cache, struct page *page);
void page_release(struct cache *cache, struct page *page);
void page_drop(struct cache *cache, struct page *page);

/* Between these two, the page's bytes may change. */
void page_withdraw(struct cache *cache, struct page *page);
void page_publish(struct cache *cache, struct page *page, uint64_t checksum);

/* The page must be held. */
void page_set_dirty(struct page *page, bool dirty);

uint8_t *page_data(const struct cache *cache, const struct page *page);
const struct view_page *page_record(const struct cache *cache, const struct page *page);

/* None of the pages in the range may be dirty. */
void cache_drop_range(struct cache *cache, struct cached *owner, struct range blocks);

void cache_publish_file(struct cache *cache, struct cached *owner, const struct view_file_state *state);

/* Readers ask lernasd until the file is published again. */
void cache_withdraw_file(struct cache *cache, struct cached *owner);
void cache_publish_name(struct cache *cache, uint64_t tag, const wire_binding *binding);
