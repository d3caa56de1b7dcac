#include "wire/view.h"

#include <linux/futex.h>
#include <sys/stat.h>

#include "base/table.h"

/* A reader that follows a chain while it is relinked may go astray. */
enum { CHAIN_STEPS_MAX = 64, NAME_SETS_PER_FILE_SET = 2 };

enum part { PART_FILES, PART_NAMES, PART_BUCKETS, PART_PAGES, PART_DATA, PART_END };

static size_t part_offset(const struct view_header *header, enum part part)
{
    size_t records = (size_t)header->file_sets * VIEW_WAYS;
    size_t pages = (size_t)header->page_count + 1;
    const size_t sizes[] = {sizeof *header,
                            records * sizeof(struct view_file),
                            records * NAME_SETS_PER_FILE_SET * sizeof(struct view_name),
                            pages * sizeof(uint32_t),
                            pages * sizeof(struct view_page),
                            pages * BLOCK_BYTES};
    size_t offset = 0;

    for (unsigned i = 0; i <= part; i++)
        offset += divide_up(sizes[i], BLOCK_BYTES) * BLOCK_BYTES;
    return offset;
}

size_t view_size(const struct view_header *header)
{
    return part_offset(header, PART_END);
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

bool view_lookup(const struct view *view, uint64_t now, const wire_handle *directory, const char *name,
                 bool any_case, wire_attributes *parent, wire_attributes *found)
{
    struct view_file_state state;
    struct view_name_state binding;
    struct observation observation;

    if (!copy_file(view, now, directory, &state, &observation) || !(state.flags & VIEW_STAT) ||
        !copy_name(view, state.names_tag, name, &binding))
        return false;
    wire_handle child = {directory->filesystem, directory->share, binding.inode, binding.generation};

    *parent = state.attributes;
    found->handle.inode = 0;
    if (binding.inode ? !view_getattr(view, now, &child, found)
                      : any_case && binding.absent_at != parent->change)
        return false;
    return unmoved(observation);
}

static bool copy_page(const struct view *view, uint64_t tag, uint64_t block, void *data)
{
    uint32_t number = *view_bucket(view, tag, block);

    for (unsigned steps = 0; number && steps < CHAIN_STEPS_MAX; steps++) {
        const struct view_page *page = &view->pages[number];
        struct observation observation = observe(&page->sequence);

        if (page->tag == tag && page->block == block) {
            uint64_t expected = page->checksum;

            memcpy(data, view_page_data(view, number), BLOCK_BYTES);
            return unmoved(observation) && checksum(data, BLOCK_BYTES) == expected;
        }
        number = page->next;
    }
    return false;
}

bool view_read(const struct view *view, uint64_t now, const wire_handle *file, uint64_t offset, void *data,
               size_t *size)
{
    struct view_file_state state;
    struct observation observation;
    uint8_t edge[BLOCK_BYTES];

    if (!copy_file(view, now, file, &state, &observation) || !S_ISREG(state.attributes.mode) ||
        state.flags & VIEW_ATIME_DUE)
        return false;
    size_t length = offset < state.attributes.size ? MIN(*size, state.attributes.size - offset) : 0;

    if (length < *size && !(state.flags & VIEW_SIZE_EXACT))
        return false;
    for (size_t done = 0, step; done < length; done += step) {
        size_t within = (offset + done) % BLOCK_BYTES;
        uint8_t *target = (uint8_t *)data + done;

        step = MIN(length - done, BLOCK_BYTES - within);
        if (!copy_page(view, state.data_tag, (offset + done) / BLOCK_BYTES,
                       step == BLOCK_BYTES ? target : edge))
            return false;
        if (step < BLOCK_BYTES)
            memcpy(target, edge + within, step);
    }
    if (!unmoved(observation))
        return false;
    *size = length;
    return true;
}
