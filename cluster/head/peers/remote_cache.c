#include "head/peers/remote_cache.h"

#include <assert.h>
#include <stdlib.h>

#include "base/memory.h"
#include "rpc/codec.h"

/* There are as many buckets as pages, so a longer chain is rare, or is being relinked. */
enum { CHAIN_STEPS_MAX = 8 };

/* Raised when the hashes or the meaning of a record change, and their sizes do not. */
enum { LAYOUT_VERSION = 1 };

static_assert(sizeof(struct shm_file) * SHM_WAYS <= REMOTE_READ_MAX, "a set is read at once");

/* Each array has an entry for each block. Neighbouring blocks mostly have neighbouring buckets, records and
 * pages, which are then fetched by one read. */
struct search {
    const struct remote_cache *cache;
    uint64_t tag;
    uint64_t deadline;
    struct wanted_block *blocks;
    size_t count;
    uint32_t *pages; /* how far along its chain the search is; 0: it has ended in vain */
    bool *arrived;
    struct shm_page *records;
    struct shm_page *records_after;
    struct remote_read *reads; /* of the next step */
    size_t read_count;
};

static uint64_t layout_of(const struct shm_header *shape)
{
    const uint64_t facts[] = {LAYOUT_VERSION, shm_size(shape), sizeof(struct shm_file),
                              sizeof(struct shm_page)};

    return checksum(facts, sizeof facts);
}

void remote_cache_describe(const struct shm_header *header, cache_offer *offer)
{
    offer->page_count = header->page_count;
    offer->file_sets = header->file_sets;
    offer->layout = layout_of(header);
}

bool remote_cache_understands(const cache_offer *offer)
{
    struct shm_header shape = {.page_count = offer->page_count, .file_sets = offer->file_sets};

    return shape.page_count && shape.file_sets && layout_of(&shape) == offer->layout;
}

void remote_cache_init(struct remote_cache *cache, struct remote *remote, const cache_offer *offer)
{
    *cache = (struct remote_cache){.remote = remote,
                                   .shape = {.page_count = offer->page_count, .file_sets = offer->file_sets}};
    shm_attach(&cache->places, &cache->shape);
}

static uint64_t offset_of(const struct remote_cache *cache, const void *place)
{
    return (uintptr_t)place - (uintptr_t)&cache->shape;
}

/* A record that is changing will do: a wrong tag only finds no block. */
int remote_cache_find_file(const struct remote_cache *cache, const wire_handle *file, uint64_t deadline,
                           uint64_t *tag)
{
    struct shm_file set[SHM_WAYS];
    struct remote_read read = {offset_of(cache, shm_file_set(&cache->places, file)), sizeof set, set};
    int error = cache->remote->read(cache->remote, &read, 1, deadline);

    *tag = 0;
    for (unsigned way = 0; way < SHM_WAYS && !error; way++) {
        if (handle_equal(&set[way].state.attributes.handle, file))
            *tag = set[way].state.data_tag;
    }
    return error;
}

static bool continues(const struct remote_read *last, const struct remote_read *next)
{
    return last->offset + last->size == next->offset && (char *)last->into + last->size == next->into &&
           last->size + next->size <= REMOTE_READ_MAX;
}

static void plan_read(struct search *search, const void *place, size_t size, void *into)
{
    struct remote_read read = {offset_of(search->cache, place), size, into};

    if (search->read_count && continues(&search->reads[search->read_count - 1], &read))
        search->reads[search->read_count - 1].size += size;
    else
        search->reads[search->read_count++] = read;
}

static int take_step(struct search *search)
{
    struct remote *remote = search->cache->remote;
    size_t count = search->read_count;

    search->read_count = 0;
    return count ? remote->read(remote, search->reads, count, search->deadline) : 0;
}

static int read_buckets(struct search *search)
{
    for (size_t i = 0; i < search->count; i++)
        plan_read(search, (void *)shm_bucket(&search->cache->places, search->tag, search->blocks[i].block),
                  sizeof *search->pages, &search->pages[i]);
    return take_step(search);
}

static void judge_record(struct search *search, size_t i)
{
    const struct shm_page *record = &search->records[i];

    if (record->tag != search->tag || record->block != search->blocks[i].block)
        search->pages[i] = record->next;
    else if (record->sequence % 2 == 0 && record->checksum == search->blocks[i].checksum)
        search->arrived[i] = true;
    else
        search->pages[i] = 0;
}

static int follow_chains(struct search *search)
{
    const struct remote_cache *cache = search->cache;

    for (size_t i = 0; i < search->count; i++) {
        if (search->pages[i] > cache->shape.page_count)
            search->pages[i] = 0;
        if (search->pages[i] && !search->arrived[i])
            plan_read(search, &cache->places.pages[search->pages[i]], sizeof *search->records,
                      &search->records[i]);
    }
    int error = take_step(search);

    for (size_t i = 0; i < search->count && !error; i++) {
        if (search->pages[i] && !search->arrived[i])
            judge_record(search, i);
    }
    return error;
}

static int read_pages(struct search *search)
{
    for (size_t i = 0; i < search->count; i++) {
        if (search->arrived[i])
            plan_read(search, shm_page_data(&search->cache->places, search->pages[i]), BLOCK_BYTES,
                      search->blocks[i].data);
    }
    return take_step(search);
}

/* The checksum alone would not do: a page may meanwhile hold another user's file, and a CRC can be forged. */
static int read_records_again(struct search *search)
{
    for (size_t i = 0; i < search->count; i++) {
        if (search->arrived[i])
            plan_read(search, &search->cache->places.pages[search->pages[i]], sizeof *search->records_after,
                      &search->records_after[i]);
    }
    return take_step(search);
}

/* FOUND1. */
static bool is_genuine(const struct search *search, size_t i)
{
    return search->records_after[i].sequence == search->records[i].sequence &&
           checksum(search->blocks[i].data, BLOCK_BYTES) == search->blocks[i].checksum;
}

int remote_cache_read(const struct remote_cache *cache, uint64_t tag, struct wanted_block *blocks,
                      size_t count, uint64_t deadline)
{
    struct search search = {.cache = cache,
                            .tag = tag,
                            .deadline = deadline,
                            .blocks = blocks,
                            .count = count,
                            .pages = memory_new(count * sizeof(uint32_t)),
                            .arrived = memory_new(count * sizeof(bool)),
                            .records = memory_new(count * sizeof(struct shm_page)),
                            .records_after = memory_new(count * sizeof(struct shm_page)),
                            .reads = memory_new(count * sizeof(struct remote_read))};
    int error = read_buckets(&search);

    for (unsigned step = 0; step < CHAIN_STEPS_MAX && !error; step++)
        error = follow_chains(&search);
    if (!error)
        error = read_pages(&search);
    if (!error)
        error = read_records_again(&search);
    for (size_t i = 0; i < count; i++) {
        bool came = !error && search.arrived[i];

        blocks[i].found = came && is_genuine(&search, i);
        blocks[i].rejected = came && !blocks[i].found;
        if (search.arrived[i] && !blocks[i].found)
            memset(blocks[i].data, 0, BLOCK_BYTES);
    }
    free(search.pages);
    free(search.arrived);
    free(search.records);
    free(search.records_after);
    free(search.reads);
    return error;
}
