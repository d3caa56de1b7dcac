#include "shm/shared_cache.h"

#include <assert.h>
#include <errno.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "base/table.h"
#include "shm/copy.h"
#include "shm/staging.h"

/* A reader that follows a chain while it is relinked may go astray. */
enum { CHAIN_STEPS_MAX = 64, NAME_SETS_PER_FILE_SET = 2, NAME_FILTER_MARKS = 3, CACHE_LINE_BYTES = 64 };

enum part {
    PART_ADMISSIONS,
    PART_FILES,
    PART_NAMES,
    PART_BUCKETS,
    PART_PAGES,
    PART_DATA,
    PART_PAGE_HINTS,
    PART_FILE_HINTS,
    PART_END
};

static size_t part_offset(const struct shm_header *header, enum part part)
{
    size_t records = (size_t)header->file_sets * SHM_WAYS;
    size_t pages = (size_t)header->page_count + 1;
    const size_t sizes[] = {sizeof *header,
                            sizeof(struct shm_admissions),
                            records * sizeof(struct shm_file),
                            records * NAME_SETS_PER_FILE_SET * sizeof(struct shm_name),
                            pages * sizeof(uint32_t),
                            pages * sizeof(struct shm_page),
                            pages * BLOCK_BYTES,
                            pages * sizeof(uint16_t),
                            records * sizeof(bool)};
    size_t offset = 0;

    for (unsigned i = 0; i <= part; i++)
        offset += divide_up(sizes[i], BLOCK_BYTES) * BLOCK_BYTES;
    return offset;
}

size_t shm_size(const struct shm_header *header)
{
    return part_offset(header, PART_END);
}

void *shm_map(int descriptor, size_t size, int protection)
{
    uint8_t *room = mmap(NULL, size + HUGE_PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (room == MAP_FAILED)
        return MAP_FAILED;
    size_t before = HUGE_PAGE_BYTES - (uintptr_t)room % HUGE_PAGE_BYTES;
    void *memory = mmap(room + before, size, protection, MAP_SHARED | MAP_FIXED, descriptor, 0);

    munmap(room, memory == MAP_FAILED ? size + HUGE_PAGE_BYTES : before);
    if (memory != MAP_FAILED && before < HUGE_PAGE_BYTES)
        munmap(room + before + size, HUGE_PAGE_BYTES - before);
    return memory;
}

void shm_attach(struct shared_cache *shm, void *memory)
{
    uint8_t *base = memory;

    *shm = (struct shared_cache){
        .header = memory,
        .admissions = (void *)(base + part_offset(memory, PART_ADMISSIONS)),
        .files = (void *)(base + part_offset(memory, PART_FILES)),
        .names = (void *)(base + part_offset(memory, PART_NAMES)),
        .buckets = (void *)(base + part_offset(memory, PART_BUCKETS)),
        .pages = (void *)(base + part_offset(memory, PART_PAGES)),
        .data = base + part_offset(memory, PART_DATA),
        .page_hints = (void *)(base + part_offset(memory, PART_PAGE_HINTS)),
        .file_hints = (void *)(base + part_offset(memory, PART_FILE_HINTS)),
    };
}

struct shm_file *shm_file_set(const struct shared_cache *shm, const wire_handle *file)
{
    return shm->files +
           hash_pair(file->filesystem ^ file->share, file->inode) % shm->header->file_sets * SHM_WAYS;
}

struct shm_name *shm_name_set(const struct shared_cache *shm, uint64_t tag, const char *name)
{
    uint64_t sets = (uint64_t)shm->header->file_sets * NAME_SETS_PER_FILE_SET;

    return shm->names + hash_pair(tag, checksum(name, strlen(name))) % sets * SHM_WAYS;
}

/* Neighbouring blocks get neighbouring buckets, which spares the processor's cache. */
_Atomic uint32_t *shm_bucket(const struct shared_cache *shm, uint64_t tag, uint64_t block)
{
    return shm->buckets + (hash_pair(tag, block / 16) + block % 16) % shm->header->page_count;
}

struct observation {
    const shm_sequence *sequence;
    uint64_t seen;
};

static struct observation observe(const shm_sequence *sequence)
{
    return (struct observation){sequence, atomic_load_explicit(sequence, memory_order_acquire)};
}

static bool unmoved(struct observation observation)
{
    atomic_thread_fence(memory_order_acquire);
    return observation.seen % 2 == 0 &&
           atomic_load_explicit(observation.sequence, memory_order_relaxed) == observation.seen;
}

void shm_set_admissions(const struct shared_cache *shm, const struct admission *admissions, size_t count)
{
    struct shm_admissions *shared = shm->admissions;

    assert(count <= ADMISSIONS_MAX);
    shm_change_begin(&shared->sequence);
    for (size_t i = 0; i < count; i++)
        shared->items[i] = admissions[i];
    shared->count = count;
    shm_change_end(&shared->sequence);
}

int shm_admit(const struct shared_cache *shm, const wire_handle *file, wire_identity *who,
              u_int room[WIRE_IDENTITY_MAX])
{
    const struct shm_admissions *shared = shm->admissions;

    for (;; sched_yield()) {
        struct observation observation = observe(&shared->sequence);
        uint32_t standing = standing_find(shared->items, shared->count, file, who);

        if (unmoved(observation))
            return identity_set_standing(who, standing, room);
        if (shm->header->daemon_alive & FUTEX_OWNER_DIED)
            return -ENOTCONN;
    }
}

enum audit_level shm_audit_level(const struct shared_cache *shm, const wire_handle *file)
{
    const struct shm_admissions *shared = shm->admissions;

    for (;; sched_yield()) {
        struct observation observation = observe(&shared->sequence);
        enum audit_level level = audit_level_find(shared->items, shared->count, file);

        if (unmoved(observation) || shm->header->daemon_alive & FUTEX_OWNER_DIED)
            return level;
    }
}

static bool copy_file(const struct shared_cache *shm, uint64_t now, const wire_handle *file,
                      struct shm_file_state *state, struct observation *observation)
{
    const struct shm_file *set = shm_file_set(shm, file);

    for (const struct shm_file *record = set; record < set + SHM_WAYS; record++) {
        *observation = observe(&record->sequence);
        if (!handle_equal(&record->state.attributes.handle, file))
            continue;
        _Atomic bool *used = &shm->file_hints[record - shm->files];

        if (!atomic_load_explicit(used, memory_order_relaxed))
            atomic_store_explicit(used, true, memory_order_relaxed);
        *state = record->state;
        return unmoved(*observation) && state->data_tag && now < shm->header->lease_ends[state->lease] &&
               !(shm->header->daemon_alive & FUTEX_OWNER_DIED) &&
               (shm->serves_smb || !(state->flags & SHM_LEASED));
    }
    return false;
}

bool shm_getattr(const struct shared_cache *shm, uint64_t now, const wire_handle *file,
                 wire_attributes *attributes)
{
    struct shm_file_state state;
    struct observation observation;

    if (!copy_file(shm, now, file, &state, &observation) || !(state.flags & SHM_STAT))
        return false;
    *attributes = state.attributes;
    return true;
}

static bool copy_name(const struct shared_cache *shm, uint64_t tag, const char *name,
                      struct shm_name_state *state)
{
    const struct shm_name *set = shm_name_set(shm, tag, name);

    for (const struct shm_name *record = set; record < set + SHM_WAYS; record++) {
        struct observation observation = observe(&record->sequence);

        *state = record->state;
        if (unmoved(observation) && state->tag == tag && strcmp(state->name, name) == 0)
            return true;
    }
    return false;
}

/* A hint that stays as it is leaves its cache line shared among the processors. */
void shm_note_read(const struct shared_cache *shm, uint32_t page, size_t within, size_t size)
{
    size_t before = atomic_load_explicit(&shm->page_hints[page], memory_order_relaxed);
    size_t reached = before % SHM_READ_AGAIN;
    size_t after = (within < reached ? SHM_READ_AGAIN : before - reached) + MAX(reached, within + size);

    if (after != before)
        atomic_store_explicit(&shm->page_hints[page], (uint16_t)after, memory_order_relaxed);
}

/* Only a guess, which `copy_page` proves. 0 if there is none. */
static uint32_t find_page(const struct shared_cache *shm, uint64_t tag, uint64_t block)
{
    uint32_t number = *shm_bucket(shm, tag, block);

    for (unsigned steps = 0; number && steps < CHAIN_STEPS_MAX; steps++) {
        const struct shm_page *page = &shm->pages[number];

        if (page->tag == tag && page->block == block)
            return page->sequence % 2 || page->cue ? 0 : number;
        number = page->next;
    }
    return 0;
}

/* Names that differ only in the case of ASCII letters have the same marks. Gives false if it has other
 * letters. */
static bool name_filter_marks(const char *name, size_t marks[NAME_FILTER_MARKS])
{
    char lowered[WIRE_NAME_MAX];
    size_t length = strnlen(name, sizeof lowered);
    bool ascii = true;

    for (size_t i = 0; i < length; i++) {
        lowered[i] = (char)(name[i] >= 'A' && name[i] <= 'Z' ? name[i] - 'A' + 'a' : name[i]);
        ascii &= (uint8_t)name[i] < 0x80;
    }
    for (size_t i = 0; i < NAME_FILTER_MARKS; i++)
        marks[i] = hash_pair(checksum(lowered, length), i) % (sizeof(struct shm_name_filter){0}.marks * 8);
    return ascii;
}

void shm_name_filter_add(struct shm_name_filter *filter, const char *name)
{
    size_t marks[NAME_FILTER_MARKS];

    filter->beyond_ascii |= !name_filter_marks(name, marks);
    for (size_t i = 0; i < NAME_FILTER_MARKS; i++)
        filter->marks[marks[i] / 8] |= (uint8_t)(1U << marks[i] % 8);
}

static bool known_absent(const struct shared_cache *shm, const struct shm_file_state *directory,
                         const char *name, bool any_case)
{
    uint32_t number = find_page(shm, directory->data_tag, SHM_NAME_FILTER_BLOCK);
    const struct shm_page *page = &shm->pages[number];
    const struct shm_name_filter *filter = (const void *)shm_page_data(shm, number);
    struct observation observation = observe(&page->sequence);
    size_t marks[NAME_FILTER_MARKS];
    bool absent = false;

    if (!number || !S_ISDIR(directory->attributes.mode) || page->tag != directory->data_tag ||
        page->block != SHM_NAME_FILTER_BLOCK || filter->names_tag != directory->names_tag ||
        !filter->complete || strchr(name, '/'))
        return false;
    bool ascii = name_filter_marks(name, marks) && !filter->beyond_ascii;

    for (size_t i = 0; i < NAME_FILTER_MARKS; i++)
        absent |= !(filter->marks[marks[i] / 8] >> marks[i] % 8 & 1);
    shm_note_read(shm, number, 0, BLOCK_BYTES);
    return absent && (ascii || !any_case) && checksum(filter, BLOCK_BYTES) == page->checksum &&
           unmoved(observation);
}

bool shm_lookup(const struct shared_cache *shm, uint64_t now, const wire_handle *directory, const char *name,
                bool any_case, wire_attributes *parent, wire_attributes *found)
{
    struct shm_file_state state;
    struct shm_name_state binding;
    struct observation observation;

    if (!copy_file(shm, now, directory, &state, &observation) || !(state.flags & SHM_STAT))
        return false;
    bool bound = copy_name(shm, state.names_tag, name, &binding);

    *parent = state.attributes;
    found->handle.inode = 0;
    if (bound && binding.inode) {
        wire_handle child = {directory->filesystem, directory->share, binding.inode, binding.generation};

        return shm_getattr(shm, now, &child, found) && unmoved(observation);
    }
    return ((bound && (!any_case || binding.absent_at == parent->change)) ||
            known_absent(shm, &state, name, any_case)) &&
           unmoved(observation);
}

static bool copy_page(const struct shared_cache *shm, uint32_t number, uint64_t tag, uint64_t block,
                      void *data)
{
    const struct shm_page *page = &shm->pages[number];
    struct observation observation = observe(&page->sequence);
    uint64_t expected = page->checksum;

    if (!number || page->tag != tag || page->block != block)
        return false;
    return copy_block(data, shm_page_data(shm, number)) == expected && unmoved(observation);
}

/* The processor prefetches the next page of a long read by itself, but not a lone page. */
static void fetch_ahead(const struct shared_cache *shm, uint32_t number)
{
    for (size_t at = 0; at < BLOCK_BYTES; at += CACHE_LINE_BYTES)
        __builtin_prefetch(shm_page_data(shm, number) + at);
}

/* All pages are looked up before any is copied. So a miss leaves no hints, and the retry of the read does not
 * count as a second use of the pages. */
static bool copy_pages(const struct shared_cache *shm, uint64_t tag, uint64_t offset, uint8_t *data,
                       size_t length)
{
    uint32_t numbers[IO_BLOCKS_MAX];
    uint8_t edge[BLOCK_BYTES];
    uint64_t first = offset / BLOCK_BYTES;
    size_t start = offset % BLOCK_BYTES;
    size_t count = divide_up(start + length, BLOCK_BYTES);

    for (size_t i = 0; i < count; i++) {
        if (!(numbers[i] = find_page(shm, tag, first + i)))
            return false;
    }
    if (count == 1)
        fetch_ahead(shm, numbers[0]);
    for (size_t i = 0, done = 0; i < count; i++) {
        size_t within = i ? 0 : start;
        size_t step = MIN(length - done, BLOCK_BYTES - within);

        if (!copy_page(shm, numbers[i], tag, first + i, step == BLOCK_BYTES ? data + done : edge))
            return false;
        if (step < BLOCK_BYTES)
            memcpy(data + done, edge + within, step);
        shm_note_read(shm, numbers[i], within, step);
        done += step;
    }
    return true;
}

bool shm_read(const struct shared_cache *shm, uint64_t now, const wire_handle *file, uint64_t offset,
              void *data, size_t *size)
{
    struct shm_file_state state;
    struct observation observation;

    if (*size > IO_BYTES_MAX || !copy_file(shm, now, file, &state, &observation) ||
        !S_ISREG(state.attributes.mode) || state.flags & SHM_ATIME_DUE)
        return false;
    size_t length = offset < state.attributes.size ? MIN(*size, state.attributes.size - offset) : 0;

    if ((length < *size && !(state.flags & SHM_SIZE_EXACT)) ||
        (length && !copy_pages(shm, state.data_tag, offset, data, length)) || !unmoved(observation))
        return false;
    *size = length;
    return true;
}

/* In a page, its name follows it, with a NUL. */
struct listed {
    uint64_t cookie;
    uint64_t inode;
    uint64_t generation;
};

static_assert(sizeof(struct shm_listing_page) == BLOCK_BYTES && sizeof(struct shm_name_filter) == BLOCK_BYTES,
              "each fills a page");

bool shm_listing_add(struct shm_listing_page *page, const wire_entry *entry, const wire_handle *file)
{
    struct listed listed = {entry->cookie, file->inode, file->generation};
    size_t name_size = strlen(entry->name) + 1;

    if (page->size + sizeof listed + name_size > sizeof page->entries)
        return false;
    memcpy(page->entries + page->size, &listed, sizeof listed);
    memcpy(page->entries + page->size + sizeof listed, entry->name, name_size);
    page->size += (uint32_t)(sizeof listed + name_size);
    return true;
}

/* Finds the last page whose entries begin no later than those after `cookie`. */
static bool seek_listing(const struct shared_cache *shm, const struct shm_file_state *state, uint64_t cookie,
                         uint32_t *index)
{
    *index = 0;
    for (uint32_t beyond = state->listing_pages; cookie && beyond - *index > 1;) {
        uint32_t middle = *index + (beyond - *index) / 2;
        uint32_t number = find_page(shm, state->data_tag, middle);
        const struct shm_listing_page *page = (const void *)shm_page_data(shm, number);

        if (!number)
            return false;
        if (page->after <= cookie)
            *index = middle;
        else
            beyond = middle;
    }
    return true;
}

/* False unless it got to the page's end. */
static bool list_page(const struct shared_cache *shm, uint64_t now, const struct shm_listing_page *page,
                      struct shm_listing *listing)
{
    wire_handle file = listing->directory.handle;
    wire_attributes attributes;
    struct listed listed;

    for (size_t at = 0; at < page->size;) {
        const char *name = (const char *)page->entries + at + sizeof listed;

        memcpy(&listed, page->entries + at, sizeof listed);
        at += sizeof listed + strlen(name) + 1;
        if (listed.cookie <= listing->cookie)
            continue;
        file.inode = listed.inode;
        file.generation = listed.generation;
        if (listing->count == listing->capacity || !shm_getattr(shm, now, &file, &attributes))
            return false;
        listing->cookie = listed.cookie;
        listing->take(listing, name, &attributes);
        listing->count++;
    }
    listing->end = page->last;
    return true;
}

enum shm_outcome shm_list(const struct shared_cache *shm, uint64_t now, const wire_handle *directory,
                          struct shm_listing *listing)
{
    struct shm_file_state state;
    struct observation observation;
    struct shm_listing_page page;
    uint32_t index;

    if (!copy_file(shm, now, directory, &state, &observation) || !(state.flags & SHM_STAT) ||
        !S_ISDIR(state.attributes.mode) || (listing->cookie && !state.listing_pages) ||
        !seek_listing(shm, &state, listing->cookie, &index))
        return SHM_UNKNOWN;
    listing->directory = state.attributes;
    for (; index < state.listing_pages; index++) {
        uint32_t number = find_page(shm, state.data_tag, index);

        if (!copy_page(shm, number, state.data_tag, index, &page) || page.after > listing->cookie)
            break;
        shm_note_read(shm, number, 0, BLOCK_BYTES);
        if (!list_page(shm, now, &page, listing))
            break;
    }
    if (!unmoved(observation))
        return SHM_UNKNOWN;
    if (listing->count || listing->end)
        return SHM_ANSWERED;
    return index == state.listing_pages ? SHM_EXTEND : SHM_UNKNOWN;
}
