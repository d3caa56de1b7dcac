/* The cache as shared memory: lernasd writes it, and liblernas reads it without a lock or a system call.
 *
 * SHM1. Every record has a sequence number, which is odd while the record changes. A reader copies a record
 *       and then looks whether the number has moved.
 * SHM2. A file's record also changes around every write to its pages. A read that ends with that record
 *       unmoved has seen all of each write, or none.
 * SHM3. A record is valid only during its filesystem's lease, and only while lernasd is alive.
 * SHM4. A reader that finds anything missing, moving or wrong asks lernasd.
 * SHM5. Readers write only hints, which tell lernasd what is worth keeping. No answer depends on them, so a
 *       reader may die anywhere.
 */
#pragma once

#include <stdatomic.h>

#include "acl/identity.h"
#include "base/checksum.h"

enum { FILESYSTEM_MAX = 64, SHM_WAYS = 4, SHM_NAME_MAX = 87 };

typedef _Atomic uint64_t shm_sequence;

enum {
    SHM_STAT = 1,       /* the attributes are exact, and the names under `names_tag` hold */
    SHM_SIZE_EXACT = 2, /* without it, the file may be longer than its size says */
    SHM_ATIME_DUE = 4,  /* lernasd wants to hear of the next read */
    SHM_LEASED = 8,     /* an SMB client may have writes that it has not sent */
};

struct shm_file_state {
    wire_attributes attributes;
    uint64_t data_tag;
    uint64_t names_tag;
    uint32_t flags;
    uint32_t lease;         /* an index */
    uint32_t listing_pages; /* of a directory: so many of its pages list it, from the first entry on */
};

struct shm_file {
    shm_sequence sequence;
    struct shm_file_state state;
};

struct shm_name_state {
    uint64_t tag;
    uint64_t inode; /* 0: there is no such name */
    uint64_t generation;
    uint64_t absent_at; /* as in wire_binding */
    char name[SHM_NAME_MAX + 1];
};

struct shm_name {
    shm_sequence sequence;
    struct shm_name_state state;
};

/* Pages are numbered from 1, and chained from their bucket. */
struct shm_page {
    shm_sequence sequence;
    uint64_t tag;
    uint64_t block;
    uint64_t checksum;
    _Atomic uint32_t next;
    _Atomic bool cue; /* lernasd wants to hear of its next reader, to continue readahead */
};

/* A page's hint is how far it has been read, and whether any of that was read again. */
enum { SHM_READ_AGAIN = 0x8000 };

struct shm_listing_page {
    uint64_t after; /* the cookie that its entries follow */
    uint32_t size;
    bool last;
    uint8_t entries[BLOCK_BYTES - 13];
};

/* A directory's page of that number is a Bloom filter of its names. */
#define SHM_NAME_FILTER_BLOCK (UINT64_C(1) << 40)

struct shm_name_filter {
    uint64_t names_tag;
    bool complete;
    bool beyond_ascii; /* a name may have variants that only the server can tell */
    uint8_t marks[BLOCK_BYTES - 10];
};

/* The head's configuration of gates and privileges. It needs no lease. */
struct shm_admissions {
    shm_sequence sequence;
    uint64_t count;
    struct admission items[ADMISSIONS_MAX];
};

struct shm_header {
    uint32_t page_count;
    uint32_t file_sets;
    _Atomic uint32_t daemon_alive;               /* a robust futex: the kernel marks it when lernasd dies */
    _Atomic uint64_t lease_ends[FILESYSTEM_MAX]; /* by CLOCK_BOOTTIME */
};

/* One process's pointers into the memory. */
struct shared_cache {
    struct shm_header *header;
    struct shm_admissions *admissions;
    struct shm_file *files;
    struct shm_name *names;
    _Atomic uint32_t *buckets;
    struct shm_page *pages;
    uint8_t *data;
    _Atomic uint16_t *page_hints; /* from here on, the memory is writable */
    _Atomic bool *file_hints;     /* the record has been used */
    bool serves_smb;              /* this process is an SMB server, and ignores SHM_LEASED */
};

size_t shm_size(const struct shm_header *header);

/* As mmap, at a multiple of HUGE_PAGE_BYTES: only there can a huge page of the cache be mapped whole. */
void *shm_map(int descriptor, size_t size, int protection);

/* The memory begins with its header. */
void shm_attach(struct shared_cache *shm, void *memory);

/* The SHM_WAYS records in which something may stand. */
struct shm_file *shm_file_set(const struct shared_cache *shm, const wire_handle *file);
struct shm_name *shm_name_set(const struct shared_cache *shm, uint64_t tag, const char *name);
_Atomic uint32_t *shm_bucket(const struct shared_cache *shm, uint64_t tag, uint64_t block);

static inline uint8_t *shm_page_data(const struct shared_cache *shm, uint32_t page)
{
    return shm->data + (size_t)page * BLOCK_BYTES;
}

void shm_note_read(const struct shared_cache *shm, uint32_t page, size_t within, size_t size);

void shm_name_filter_add(struct shm_name_filter *filter, const char *name);

/* False if the page is full. */
bool shm_listing_add(struct shm_listing_page *page, const wire_entry *entry, const wire_handle *file);

static inline void shm_change_begin(shm_sequence *sequence)
{
    atomic_store_explicit(sequence, atomic_load_explicit(sequence, memory_order_relaxed) | 1,
                          memory_order_relaxed);
    atomic_thread_fence(memory_order_release);
}

static inline void shm_change_end(shm_sequence *sequence)
{
    atomic_store_explicit(sequence, (atomic_load_explicit(sequence, memory_order_relaxed) | 1) + 1,
                          memory_order_release);
}

/* They are in the order of `admission_compare`. */
void shm_set_admissions(const struct shared_cache *shm, const struct admission *admissions, size_t count);

/* GATE1, with `identity_set_standing`. -ENOTCONN if lernasd has died amid a change. */
int shm_admit(const struct shared_cache *shm, const wire_handle *file, wire_identity *who,
              u_int room[WIRE_IDENTITY_MAX]);
enum audit_level shm_audit_level(const struct shared_cache *shm, const wire_handle *file);

/* ---- Reading. Each call takes the time at which its caller began, and fails where SHM4 says. ---- */

bool shm_getattr(const struct shared_cache *shm, uint64_t now, const wire_handle *file,
                 wire_attributes *attributes);

/* Gives the directory's attributes too, for the permission check. `found->handle.inode` is 0 if there is no
 * such name. */
bool shm_lookup(const struct shared_cache *shm, uint64_t now, const wire_handle *directory, const char *name,
                bool any_case, wire_attributes *parent, wire_attributes *found);

/* Shortens `*size` at the end of the file. */
bool shm_read(const struct shared_cache *shm, uint64_t now, const wire_handle *file, uint64_t offset,
              void *data, size_t *size);

struct shm_listing {
    uint64_t cookie; /* moves on with each entry */
    unsigned capacity;
    /* Is given entry number `count`, whose cookie is `cookie`. */
    void (*take)(const struct shm_listing *listing, const char *name, const wire_attributes *attributes);
    void *context;
    unsigned count;
    bool end;
    wire_attributes directory;
};

enum shm_outcome {
    SHM_ANSWERED, /* with the end, or at least one entry */
    SHM_EXTEND,   /* LOCAL_LIST would help */
    SHM_UNKNOWN,
};

/* Unless it answers, what it has given to `take` is void. */
enum shm_outcome shm_list(const struct shared_cache *shm, uint64_t now, const wire_handle *directory,
                          struct shm_listing *listing);
