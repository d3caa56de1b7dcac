#include "shm/view.h"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "base/table.h"
#include "shm/copy.h"
#include "shm/staging.h"

/* A reader that follows a chain while it is relinked may go astray. */
enum { CHAIN_STEPS_MAX = 64, NAME_SETS_PER_FILE_SET = 2, CENSUS_MARKS = 3, CACHE_LINE_BYTES = 64 };

enum part {
    PART_FILES,
    PART_NAMES,
    PART_BUCKETS,
    PART_PAGES,
    PART_DATA,
    PART_PAGE_HINTS,
    PART_FILE_HINTS,
    PART_END
};

static size_t part_offset(const struct view_header *header, enum part part)
{
    size_t records = (size_t)header->file_sets * VIEW_WAYS;
    size_t pages = (size_t)header->page_count + 1;
    const size_t sizes[] = {sizeof *header,
                            records * sizeof(struct view_file),
                            records * NAME_SETS_PER_FILE_SET * sizeof(struct view_name),
                            pages * sizeof(uint32_t),
                            pages * sizeof(struct view_page),
                            pages * BLOCK_BYTES,
                            pages * sizeof(uint16_t),
                            records * sizeof(bool)};
    size_t offset = 0;

    for (unsigned i = 0; i <= part; i++)
        offset += divide_up(sizes[i], BLOCK_BYTES) * BLOCK_BYTES;
    return offset;
}

size_t view_size(const struct view_header *header)
{
    return part_offset(header, PART_END);
}

void *view_map(int descriptor, size_t size, int protection)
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

void view_attach(struct view *view, void *memory)
{
    uint8_t *base = memory;

    *view = (struct view){
        .header = memory,
        .files = (void *)(base + part_offset(memory, PART_FILES)),
        .names = (void *)(base + part_offset(memory, PART_NAMES)),
        .buckets = (void *)(base + part_offset(memory, PART_BUCKETS)),
        .pages = (void *)(base + part_offset(memory, PART_PAGES)),
        .data = base + part_offset(memory, PART_DATA),
        .page_hints = (void *)(base + part_offset(memory, PART_PAGE_HINTS)),
        .file_hints = (void *)(base + part_offset(memory, PART_FILE_HINTS)),
    };
}

struct view_file *view_file_set(const struct view *view, const wire_handle *file)
{
    return view->files +
           hash_pair(file->filesystem ^ file->share, file->inode) % view->header->file_sets * VIEW_WAYS;
}

struct view_name *view_name_set(const struct view *view, uint64_t tag, const char *name)
{
    uint64_t sets = (uint64_t)view->header->file_sets * NAME_SETS_PER_FILE_SET;

    return view->names + hash_pair(tag, checksum(name, strlen(name))) % sets * VIEW_WAYS;
}

/* Neighbouring blocks get neighbouring buckets, which spares the processor's cache. */
_Atomic uint32_t *view_bucket(const struct view *view, uint64_t tag, uint64_t block)
{
    return view->buckets + (hash_pair(tag, block / 16) + block % 16) % view->header->page_count;
}

struct observation {
    const view_sequence *sequence;
    uint64_t seen;
};

static struct observation observe(const view_sequence *sequence)
{
    return (struct observation){sequence, atomic_load_explicit(sequence, memory_order_acquire)};
}

static bool unmoved(struct observation observation)
{
    atomic_thread_fence(memory_order_acquire);
    return observation.seen % 2 == 0 &&
           atomic_load_explicit(observation.sequence, memory_order_relaxed) == observation.seen;
}

static bool copy_file(const struct view *view, uint64_t now, const wire_handle *file,
                      struct view_file_state *state, struct observation *observation)
{
    const struct view_file *set = view_file_set(view, file);

    for (const struct view_file *record = set; record < set + VIEW_WAYS; record++) {
        *observation = observe(&record->sequence);
        if (!handle_equal(&record->state.attributes.handle, file))
            continue;
        _Atomic bool *used = &view->file_hints[record - view->files];

        if (!atomic_load_explicit(used, memory_order_relaxed))
            atomic_store_explicit(used, true, memory_order_relaxed);
        *state = record->state;
        return unmoved(*observation) && state->data_tag && now < view->header->lease_ends[state->lease] &&
               !(view->header->keeper & FUTEX_OWNER_DIED) &&
               (view->serves_smb || !(state->flags & VIEW_LEASED));
    }
    return false;
}

bool view_getattr(const struct view *view, uint64_t now, const wire_handle *file, wire_attributes *attributes)
{
    struct view_file_state state;
    struct observation observation;

    if (!copy_file(view, now, file, &state, &observation) || !(state.flags & VIEW_STAT))
        return false;
    *attributes = state.attributes;
    return true;
}

static bool copy_name(const struct view *view, uint64_t tag, const char *name, struct view_name_state *state)
{
    const struct view_name *set = view_name_set(view, tag, name);

    for (const struct view_name *record = set; record < set + VIEW_WAYS; record++) {
        struct observation observation = observe(&record->sequence);

        *state = record->state;
        if (unmoved(observation) && state->tag == tag && strcmp(state->name, name) == 0)
            return true;
    }
    return false;
}

/* A hint that stays as it is leaves its cache line shared among the processors. */
void view_note_read(const struct view *view, uint32_t page, size_t within, size_t size)
{
    size_t before = atomic_load_explicit(&view->page_hints[page], memory_order_relaxed);
    size_t reached = before % VIEW_READ_AGAIN;
    size_t after = (within < reached ? VIEW_READ_AGAIN : before - reached) + MAX(reached, within + size);

    if (after != before)
        atomic_store_explicit(&view->page_hints[page], (uint16_t)after, memory_order_relaxed);
}

/* Only a guess, which `copy_page` proves. 0 if there is none. */
static uint32_t find_page(const struct view *view, uint64_t tag, uint64_t block)
{
    uint32_t number = *view_bucket(view, tag, block);

    for (unsigned steps = 0; number && steps < CHAIN_STEPS_MAX; steps++) {
        const struct view_page *page = &view->pages[number];

        if (page->tag == tag && page->block == block)
            return page->sequence % 2 || page->cue ? 0 : number;
        number = page->next;
    }
    return 0;
}

/* Names that differ only in the case of ASCII letters have the same marks. Gives false if it has other
 * letters. */
static bool census_marks(const char *name, size_t marks[CENSUS_MARKS])
{
    char lowered[WIRE_NAME_MAX];
    size_t length = strnlen(name, sizeof lowered);
    bool ascii = true;

    for (size_t i = 0; i < length; i++) {
        lowered[i] = (char)(name[i] >= 'A' && name[i] <= 'Z' ? name[i] - 'A' + 'a' : name[i]);
        ascii &= (uint8_t)name[i] < 0x80;
    }
    for (size_t i = 0; i < CENSUS_MARKS; i++)
        marks[i] = hash_pair(checksum(lowered, length), i) % (sizeof(struct view_census){0}.marks * 8);
    return ascii;
}

void view_census_add(struct view_census *census, const char *name)
{
    size_t marks[CENSUS_MARKS];

    census->beyond_ascii |= !census_marks(name, marks);
    for (size_t i = 0; i < CENSUS_MARKS; i++)
        census->marks[marks[i] / 8] |= (uint8_t)(1U << marks[i] % 8);
}

static bool known_absent(const struct view *view, const struct view_file_state *directory, const char *name,
                         bool any_case)
{
    uint32_t number = find_page(view, directory->data_tag, VIEW_CENSUS_BLOCK);
    const struct view_page *page = &view->pages[number];
    const struct view_census *census = (const void *)view_page_data(view, number);
    struct observation observation = observe(&page->sequence);
    size_t marks[CENSUS_MARKS];
    bool absent = false;

    if (!number || !S_ISDIR(directory->attributes.mode) || page->tag != directory->data_tag ||
        page->block != VIEW_CENSUS_BLOCK || census->names_tag != directory->names_tag || !census->complete ||
        strchr(name, '/'))
        return false;
    bool ascii = census_marks(name, marks) && !census->beyond_ascii;

    for (size_t i = 0; i < CENSUS_MARKS; i++)
        absent |= !(census->marks[marks[i] / 8] >> marks[i] % 8 & 1);
    view_note_read(view, number, 0, BLOCK_BYTES);
    return absent && (ascii || !any_case) && unmoved(observation);
}

bool view_lookup(const struct view *view, uint64_t now, const wire_handle *directory, const char *name,
                 bool any_case, wire_attributes *parent, wire_attributes *found)
{
    struct view_file_state state;
    struct view_name_state binding;
    struct observation observation;

    if (!copy_file(view, now, directory, &state, &observation) || !(state.flags & VIEW_STAT))
        return false;
    bool bound = copy_name(view, state.names_tag, name, &binding);

    *parent = state.attributes;
    found->handle.inode = 0;
    if (bound && binding.inode) {
        wire_handle child = {directory->filesystem, directory->share, binding.inode, binding.generation};

        return view_getattr(view, now, &child, found) && unmoved(observation);
    }
    return ((bound && (!any_case || binding.absent_at == parent->change)) ||
            known_absent(view, &state, name, any_case)) &&
           unmoved(observation);
}

static bool copy_page(const struct view *view, uint32_t number, uint64_t tag, uint64_t block, void *data)
{
    const struct view_page *page = &view->pages[number];
    struct observation observation = observe(&page->sequence);
    uint64_t expected = page->checksum;

    if (!number || page->tag != tag || page->block != block)
        return false;
    return copy_block(data, view_page_data(view, number)) == expected && unmoved(observation);
}

/* The processor foresees the next page of a long read, but not a lone one. */
static void fetch_ahead(const struct view *view, uint32_t number)
{
    for (size_t at = 0; at < BLOCK_BYTES; at += CACHE_LINE_BYTES)
        __builtin_prefetch(view_page_data(view, number) + at);
}

/* A miss is found before anything is copied, and leaves no hint: its second try is not a second use. */
static bool copy_pages(const struct view *view, uint64_t tag, uint64_t offset, uint8_t *data, size_t length)
{
    uint32_t numbers[IO_BLOCKS_MAX];
    uint8_t edge[BLOCK_BYTES];
    uint64_t first = offset / BLOCK_BYTES;
    size_t start = offset % BLOCK_BYTES;
    size_t count = divide_up(start + length, BLOCK_BYTES);

    for (size_t i = 0; i < count; i++) {
        if (!(numbers[i] = find_page(view, tag, first + i)))
            return false;
    }
    if (count == 1)
        fetch_ahead(view, numbers[0]);
    for (size_t i = 0, done = 0; i < count; i++) {
        size_t within = i ? 0 : start;
        size_t step = MIN(length - done, BLOCK_BYTES - within);

        if (!copy_page(view, numbers[i], tag, first + i, step == BLOCK_BYTES ? data + done : edge))
            return false;
        if (step < BLOCK_BYTES)
            memcpy(data + done, edge + within, step);
        view_note_read(view, numbers[i], within, step);
        done += step;
    }
    return true;
}

bool view_read(const struct view *view, uint64_t now, const wire_handle *file, uint64_t offset, void *data,
               size_t *size)
{
    struct view_file_state state;
    struct observation observation;

    if (*size > IO_BYTES_MAX || !copy_file(view, now, file, &state, &observation) ||
        !S_ISREG(state.attributes.mode) || state.flags & VIEW_ATIME_DUE)
        return false;
    size_t length = offset < state.attributes.size ? MIN(*size, state.attributes.size - offset) : 0;

    if ((length < *size && !(state.flags & VIEW_SIZE_EXACT)) ||
        (length && !copy_pages(view, state.data_tag, offset, data, length)) || !unmoved(observation))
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

static_assert(sizeof(struct view_listing_page) == BLOCK_BYTES && sizeof(struct view_census) == BLOCK_BYTES,
              "each fills a page");

bool view_listing_add(struct view_listing_page *page, const wire_entry *entry, const wire_handle *file)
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
static bool seek_listing(const struct view *view, const struct view_file_state *state, uint64_t cookie,
                         uint32_t *index)
{
    *index = 0;
    for (uint32_t beyond = state->listing_pages; cookie && beyond - *index > 1;) {
        uint32_t middle = *index + (beyond - *index) / 2;
        uint32_t number = find_page(view, state->data_tag, middle);
        const struct view_listing_page *page = (const void *)view_page_data(view, number);

        if (!number)
            return false;
        *(page->after <= cookie ? index : &beyond) = middle;
    }
    return true;
}

/* False unless it got to the page's end. */
static bool list_page(const struct view *view, uint64_t now, const struct view_listing_page *page,
                      struct view_listing *listing)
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
        if (listing->count == listing->capacity || !view_getattr(view, now, &file, &attributes))
            return false;
        listing->cookie = listed.cookie;
        listing->take(listing, name, &attributes);
        listing->count++;
    }
    listing->end = page->last;
    return true;
}

enum view_outcome view_list(const struct view *view, uint64_t now, const wire_handle *directory,
                            struct view_listing *listing)
{
    struct view_file_state state;
    struct observation observation;
    struct view_listing_page page;
    uint32_t index;

    if (!copy_file(view, now, directory, &state, &observation) || !(state.flags & VIEW_STAT) ||
        !S_ISDIR(state.attributes.mode) || (listing->cookie && !state.listing_pages) ||
        !seek_listing(view, &state, listing->cookie, &index))
        return VIEW_UNKNOWN;
    listing->directory = state.attributes;
    for (; index < state.listing_pages; index++) {
        uint32_t number = find_page(view, state.data_tag, index);

        if (!copy_page(view, number, state.data_tag, index, &page) || page.after > listing->cookie)
            break;
        view_note_read(view, number, 0, BLOCK_BYTES);
        if (!list_page(view, now, &page, listing))
            break;
    }
    if (!unmoved(observation))
        return VIEW_UNKNOWN;
    return listing->count || listing->end ? VIEW_ANSWERED
           : index == state.listing_pages ? VIEW_EXTEND
                                          : VIEW_UNKNOWN;
}
