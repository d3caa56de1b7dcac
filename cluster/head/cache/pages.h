/* The writing side of the shared cache: pages, and the records of files and names.
 *
 * A page is free, lent (loans.h), loading, clean, dirty or being written. A caller that will hold or dirty
 * pages first takes room for that many, so `page_new` always finds a page.
 *
 * Clean pages that nobody holds are reused. A new page is *fresh*, and goes when it is the oldest such. If it
 * has been read twice by then, or comes back soon after, it is *kept*. Kept pages go only while fresh ones
 * are few, so a scan passes through without disturbing them.
 */
#pragma once

#include "base/sync.h"
#include "base/table.h"
#include "shm/shared_cache.h"

/* One file's part of the cache. */
struct cached {
    uint64_t tag;
    struct list pages;
    struct list dirty;
    struct shm_file *record;
};

/* However large the cache: the server's read of its seal must not wait long in the disks' queues. */
enum { PAGES_AT_DISKS_MAX = 8192 };

struct page {
    struct list_link in_file;
    struct list_link queue; /* on one of the cache's lists, or among its file's dirty pages */
    struct cached *owner;   /* NULL: lent or dropped, and free once nobody holds it */
    uint32_t holds;
    bool loading;
    bool failed;
    bool awaited; /* it could not be loaded, since its disk is out */
    bool dirty;
    bool writing;
    bool kept;
    bool expected; /* read ahead for a reader that has yet to come */
};

/* What limits the pages that are in use at one time. */
enum room {
    ROOM_HELD,
    ROOM_DIRTY,
    ROOM_AT_DISKS, /* on their way to or from a disk */
    ROOM_LENT,
    ROOM_KINDS
};

/* Its fields are private to loans.c. */
struct loans {
    struct table by_lane;
    bool watched; /* a fiber withdraws idle offers */
};

/* In pages. */
struct cache_usage {
    uint64_t resident;
    uint64_t kept;
    uint64_t rereads; /* since the last `cache_take_usage` */
};

struct cache *cache_new(void *memory);

/* Its shape, which never changes. */
const struct shm_header *cache_header(const struct cache *cache);
const struct shared_cache *cache_shared(const struct cache *cache);
uint64_t cache_dirty_max(const struct cache *cache);
struct loans *cache_loans(struct cache *cache);
/* Where liblernas looks for the end of a mount's lease. */
_Atomic uint64_t *cache_lease_end(struct cache *cache, unsigned mount_index);

struct cache_usage cache_take_usage(struct cache *cache);
/* Sets the limit, and gives back the memory of at most `returns_max` pages that are beyond it. */
void cache_resize(struct cache *cache, uint64_t pages, unsigned returns_max);
/* So many more fresh pages are spared, since they may have been read ahead and still await their readers. */
void cache_spare_fresh(struct cache *cache, uint64_t pages);

/* Waits for the room, behind those who asked earlier. */
void cache_take_room(struct cache *cache, enum room room, uint64_t pages);
void cache_give_room(struct cache *cache, enum room room, uint64_t pages);
/* Whether `cache_take_room` would not wait. */
bool cache_has_room(const struct cache *cache, enum room room, uint64_t pages);
/* The most that it would not wait for. */
uint64_t cache_room_left(const struct cache *cache, enum room room);
/* Whether a page may be made without taking room, by a caller that releases it before its next wait. */
bool cache_can_lend_page(const struct cache *cache);
/* Whether dirty pages are to be flushed before they are due. */
bool cache_short_of_room(const struct cache *cache, uint64_t pages_wanted);

/* A number that has never named a file's pages or names. */
uint64_t cache_new_tag(struct cache *cache);

struct page *page_find(const struct cache *cache, const struct cached *owner, uint64_t block);

/* A new page is held, and loading: readers do not see it before `page_publish`. */
struct page *page_new(struct cache *cache, struct cached *owner, uint64_t block);
/* The two halves of that. In between, the page is held and belongs to no file. */
struct page *page_new_unowned(struct cache *cache);
void page_adopt(struct cache *cache, struct page *page, struct cached *owner, uint64_t block);
void page_hold(struct cache *cache, struct page *page);
void page_release(struct cache *cache, struct page *page);
void page_drop(struct cache *cache, struct page *page);

/* Between these two, the page's bytes may change. */
void page_withdraw(struct cache *cache, struct page *page);
void page_publish(struct cache *cache, struct page *page, uint64_t checksum);

/* Waits until the page, which must be held, is no longer loading. */
void page_await_load(struct cache *cache, const struct page *page);
/* Wakes those who wait so. A loader calls it once for all the pages that it has published or given up. */
void cache_announce_loads(struct cache *cache);

/* The page must be held. */
void page_set_dirty(struct page *page, bool dirty);

/* The page was read ahead. A cue sends its first reader to lernasd. */
void page_expect(struct cache *cache, struct page *page, bool cue);
void page_clear_cue(struct cache *cache, struct page *page);
void page_read(const struct cache *cache, const struct page *page, size_t within, void *data, size_t size);

/* Whether a page that is not loading matches its checksum (LOAN6). */
bool page_intact(const struct cache *cache, const struct page *page);

uint32_t page_number(const struct cache *cache, const struct page *page);
struct page *page_by_number(const struct cache *cache, uint32_t number);
uint8_t *page_data(const struct cache *cache, const struct page *page);
const struct shm_page *page_record(const struct cache *cache, const struct page *page);

/* None of the pages in the range may be dirty. */
void cache_drop_range(struct cache *cache, struct cached *owner, struct range blocks);

void cache_publish_file(struct cache *cache, struct cached *owner, const struct shm_file_state *state);

/* Readers ask lernasd until the file is published again. */
void cache_withdraw_file(struct cache *cache, struct cached *owner);

/* Whether liblernas has used the file since the last such call. */
bool cache_take_file_hint(struct cache *cache, const struct cached *owner);
void cache_publish_name(struct cache *cache, uint64_t tag, const wire_binding *binding);
