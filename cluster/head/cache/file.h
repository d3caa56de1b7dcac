/* The files that a head knows, and its tokens for them.
 *
 * F1. A page is cached only under a read token, and dirty only under a write token and TOKEN_MODIFY.
 * F2. Between `file_acquire` and `file_release` no token is given up. Whoever is there never waits for
 * another token, nor for room or space: those are taken before. F3. The size that a head knows is never too
 * large while it holds a range, since shrinking takes every range. It is exact while the head holds
 * everything from the last block on.
 */
#pragma once

#include "common/token_set.h"
#include "head/space/allocator.h"
#include "head/space/quota_reservation.h"

/* What the metadata server has not been told. */
struct pending {
    uint32_t flags; /* COMMIT_MODIFIED, COMMIT_ACCESSED, COMMIT_FOREIGN */
    uint64_t size;
    uint64_t change;
    wire_time modified;
    wire_time accessed;
};

/* What a directory's pages list. */
struct listing {
    uint64_t names_tag;
    uint64_t change;
    uint64_t until; /* the cookie of the last entry */
    uint32_t pages;
    bool last; /* no entry follows */
};

struct file {
    struct table_entry entry;
    struct mount *mount;
    wire_attributes served;
    struct pending pending;
    struct token_set tokens;
    uint64_t grant_serial;
    uint64_t names_tag;
    struct cached cached;
    struct list segments;
    unsigned copies;      /* the stock in which its dirty pages have their blocks */
    struct charge charge; /* for them */
    size_t pages_writing;

    unsigned references; /* the counts below are among them */
    unsigned users;
    unsigned recalls;
    unsigned opens;
    unsigned write_leases;
    struct list leases; /* of openings */
    uint64_t contended_until;
    struct condition quieter;
    struct rwlock shape;   /* shared to read or write; exclusive to take blocks away */
    struct mutex flushing; /* exclusive */

    struct list_link unflushed;
    struct list_link unsettled;
    uint64_t flush_at;
    struct listing listing;
    struct mutex fetching; /* exclusive, to fetch a map or a listing that others are about to want too */

    int error;   /* of a flush that lost data. It stays, and fails every later one. */
    bool doomed; /* to be forgotten as soon as it is unused */
    bool alone;  /* no other head holds it */
    bool read_backwards;
    bool hidden; /* from one-sided readers */
};

static inline uint64_t block_of(uint64_t offset)
{
    return offset / BLOCK_BYTES;
}

static inline struct range blocks_of(uint64_t offset, uint64_t length)
{
    return (struct range){block_of(offset), divide_up(offset + length, BLOCK_BYTES)};
}

/* ---- files.c ---- */

/* Tokens go by the inode's number. A client's handle must have the right generation too. */
struct file *file_by_number(const struct mount *mount, const wire_handle *handle);
struct file *file_find(const struct mount *mount, const wire_handle *handle);
void file_reference(struct file *file);
void file_unreference(struct file *file);

/* With what is pending. */
wire_attributes file_attributes(const struct file *file);
bool file_size_exact(const struct file *file);
bool file_atime_due(const wire_attributes *attributes);
void file_publish(struct file *file);

bool file_has(const struct file *file, const wire_need *need);
int file_acquire(struct mount *mount, const wire_handle *handle, const wire_need *need, struct file **file);
void file_release(struct file *file);

/* The two halves of taking an answer. The second puts this head's pending changes into its attributes. */
void tokens_take_grants(struct mount *mount, const wire_call *call, const wire_reply *reply);
void tokens_settle_grants(struct mount *mount, wire_reply *reply);

/* A lost server may have run calls whose answers never came, so cached attributes and names are void. */
void tokens_server_lost(struct mount *mount);
void tokens_report(const struct mount *mount, wire_hello *hello);

/* Forgets idle files while the head has more than it may, looking at so many at the most. */
void tokens_shed(struct mount *mount, size_t tries);

/* ---- prefetch.c ---- */

/* Hears of a read that liblernas could not serve. */
void readahead_after(struct file *file, uint64_t offset, uint64_t length);

/* ---- listings.c ---- */

uint32_t listing_pages(const struct file *directory);
answer_hook listing_take; /* for CALL_LIST, with the mount as its context */
int listing_extend(struct mount *mount, const wire_access *access);

/* ---- census.c. The head must have the directory's stat token. ---- */

/* Every name must be added after this, before it is called complete. */
void name_filter_begin(struct file *directory);
void name_filter_add(struct file *directory, const char *name);
void name_filter_complete(struct file *directory);
answer_hook name_filter_take_creation; /* for CALL_CREATE, with the mount as its context */

/* ---- recall.c ---- */

void recall_start(struct mount *mount, const wire_recall *recall);

/* ---- map.c: where blocks lie. A map is good for the blocks that the head has held since it was fetched.
 * ---- */

struct location {
    const struct placement *placement; /* NULL: the block is `bytes`, and zeros after them */
    uint32_t block;
    uint64_t checksum;
    const void *bytes;
    size_t size;
};

/* Until the caller next waits, `map_locate` knows every block in the range that is not cached. */
int map_fetch(struct file *file, struct range blocks);
struct location map_locate(const struct file *file, uint64_t block);
void map_record(struct file *file, const wire_extent *extent, const struct placement *placement);
void map_drop(struct file *file, struct range blocks);
void maps_drop(struct mount *mount);

/* ---- load.c ---- */

/* Brings blocks into the cache, verified, and holds their pages. After an error it holds none.
 * -EINPROGRESS: they are only on a disk that is out, and the call is to be made again with nothing held. */
int pages_load(struct file *file, struct range blocks, struct page **pages);
/* The same, if only liblernas is to use their bytes. */
int pages_load_for_library(struct file *file, struct range blocks, struct page **pages);
/* One try at one copy of blocks that are mapped. It holds their pages even after an error, and they must not
 * be released before `transfer_outlast`. */
int pages_read_ahead(struct file *file, struct range blocks, struct page **pages, struct transfer *transfer);
void pages_release(struct cache *cache, struct page *const *pages, size_t count);

/* ---- write_behind.c ---- */

/* It stays true until a flush has ended. */
bool file_unflushed(const struct file *file);

/* Notes a change to the data, which ends at `end`, and publishes it. */
void file_modified(struct file *file, uint64_t end);
void file_accessed(struct file *file);
void file_flush_soon(struct file *file);
void file_note_flushed(struct file *file);
/* For a file whose pending changes are given up. */
void file_unlist(struct file *file);
/* Both return how many pages were dirty. What is written after the call may be left. */
uint64_t flush_all(struct mount *mount);
uint64_t flush_shares(struct mount *mount, struct range shares);
void flush_behind(void *mount);

/* ---- flush.c ---- */

/* The caller has a reference. Makes all that was written before the call stable. */
int file_flush(struct file *file);

/* The same with `flushing` held. Unless `size` is NULL, the file gets that size in the same commit. */
int file_flush_locked(struct file *file, const uint64_t *size);

/* For a client. A file that this head does not know has nothing to flush, but may be gone, and its data with
 * it. */
int file_sync(struct mount *mount, const wire_handle *handle);
/* So many pages are sure to be committed together. */
size_t flush_batch_pages(const struct mount *mount);
/* Drops all of a file's pages, dirty ones too. */
void file_discard(struct file *file);

/* ---- read.c, write.c, reshape.c: the clients' calls ---- */

int file_read(struct mount *mount, const wire_access *access, uint8_t *data, uint64_t *size);
int file_seek(struct mount *mount, const wire_access *access, uint64_t *offset);
int file_write(struct mount *mount, const wire_access *access, const struct staging *staging);
int file_resize(struct mount *mount, const wire_access *access);
int file_punch(struct mount *mount, const wire_access *access);
/* Of a record, which is committed in one piece. */
int file_append(struct mount *mount, const wire_access *access, const struct staging *staging,
                uint64_t *offset);

/* ---- hands.c: what this head does for its own metadata server ---- */

struct mds_local_io local_io_of(struct mount *mount);

/* ---- updates.c: the calls from LOCAL_FETCH on ---- */

int transactions_serve(struct mount *mount, const wire_local *call, struct staging *staging,
                       wire_reply *reply);

/* ---- cut.c: this head's part in a snapshot ---- */

void snapshot_barrier_begin(struct mount *mount, struct range shares);
void snapshot_barrier_end(struct mount *mount);
/* A writer calls the first with nothing held; and the second, which tells whether it must flush, once it has
 * written. */
void snapshot_barrier_pace(struct mount *mount, const wire_handle *file, uint64_t pages);
bool snapshot_barrier_in_force(const struct mount *mount, const wire_handle *file);
void snapshot_barrier_note_flushed(struct mount *mount, uint64_t pages);

/* ---- provisions.c: what a writer takes before its token (F2) ---- */

struct write_reservation {
    uint64_t pages;
    uint64_t blocks;
    unsigned copies;
    struct charge charge; /* its purse is set if the share has quotas, and some was wanted */
};

/* Takes nothing if it fails. It fails for want of blocks only if they are FOR_WRITING. */
int write_reservation_take(struct mount *mount, const wire_handle *handle, struct write_reservation wanted,
                           wire_purpose purpose, struct write_reservation *taken);
/* Whether they are the right ones, which may change at any wait. If not, they are to be taken anew. */
bool write_reservation_fit(const struct file *file, const struct write_reservation *reserved);
void write_reservation_return(struct mount *mount, struct write_reservation *reserved);

/* A dirty page for the block, held and withdrawn. With `keep`, the block must be cached, and its bytes stay.
 */
struct page *page_for_writing(struct file *file, uint64_t block, bool keep,
                              struct write_reservation *reserved);
