/* A file that the head knows: its attributes, its tokens and its pages.
 *
 * FILE1. A page is cached only under a read token, and dirty only under a write token and TOKEN_MODIFY.
 * FILE2. Between `file_acquire` and `file_release` no token is given up. So a user never waits for another
 *        token, nor for room or space: it reserves those before.
 * FILE3. The size that a head knows is never too large while it holds a range, since shrinking takes every
 *        range. It is exact while the head holds everything from the last block on.
 */
#pragma once

#include "common/token_set.h"
#include "head/cache/pages.h"
#include "head/space/quota_reservation.h"

/* What the metadata server has not been told. */
struct pending {
    uint32_t flags; /* COMMIT_MODIFIED, COMMIT_ACCESSED, COMMIT_FOREIGN */
    uint64_t size;
    uint64_t change;
    uint64_t written; /* what the latest write made that; other changes have raised it since */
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
    wire_attributes served; /* as the server last told */
    struct pending pending;
    struct token_set tokens;
    uint64_t grant_serial; /* of the latest grant */
    uint64_t names_tag;
    struct cached cached;
    struct list segments;
    unsigned copies;      /* the stock in which its dirty pages have their blocks */
    struct charge charge; /* for them */
    size_t pages_writing;
    unsigned flushes;     /* that have begun, and are not yet committed. All but the last are in the log */
    uint64_t last_logged; /* the number of its latest entry there */

    unsigned references; /* the counts below are among them */
    unsigned users;      /* between file_acquire and file_release */
    unsigned recalls;
    unsigned opens;
    unsigned write_leases;
    struct list leases; /* of open files */
    uint64_t contended_until;
    struct condition quieter; /* a user, a recall or a lease has gone */
    struct rwlock shape;      /* shared to read or write; exclusive to take blocks away */
    struct mutex flushing;

    struct list_link unflushed;
    struct list_link unsettled;
    uint64_t flush_at;
    struct listing listing;
    struct mutex fetching; /* to fetch a map or a listing that others are about to want too */

    int error;   /* of a flush that lost data. It stays, and fails every later one. */
    bool doomed; /* to be forgotten as soon as it is unused */
    bool alone;  /* no other head holds it */
    bool read_backwards;
    bool hidden; /* from liblernas, which then asks lernasd */
};

static inline uint64_t block_of(uint64_t offset)
{
    return offset / BLOCK_BYTES;
}

static inline struct range blocks_of(uint64_t offset, uint64_t length)
{
    return (struct range){block_of(offset), divide_up(offset + length, BLOCK_BYTES)};
}

/* With what is pending. */
wire_attributes file_attributes(const struct file *file);
/* FILE3. */
bool file_size_exact(const struct file *file);
bool file_atime_due(const wire_attributes *attributes);
bool file_has(const struct file *file, const wire_need *need);
/* Whether it has changes that the server has not heard of. That stays true until a flush has ended. */
bool file_unflushed(const struct file *file);
/* How many of a directory's pages hold a listing that is still true. */
uint32_t listing_pages(const struct file *directory);

/* Shows liblernas its present state. */
void file_publish(struct file *file);

/* Asserts FILE1, for every page. */
void file_verify(const struct file *file);
