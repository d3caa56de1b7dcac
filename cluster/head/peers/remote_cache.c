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

/* The search for one block. */
struct trail {
    uint32_t page; /* 0: it has ended in vain */
    bool arrived;
    struct shm_page record;
    uint64_t sequence_after;
};

struct search {
    const struct remote_cache *cache;
    uint64_t tag;
    uint64_t deadline;
    struct wanted_block *blocks;
    struct trail *trails;
    size_t count;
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

static void plan_read(struct search *search, const void *place, size_t size, void *into)
{
    search->reads[search->read_count++] = (struct remote_read){offset_of(search->cache, place), size, into};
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
                  sizeof(uint32_t), &search->trails[i].page);
    return take_step(search);
}

static void judge_record(struct trail *trail, uint64_t tag, const struct wanted_block *wanted)
{
    const struct shm_page *record = &trail->record;

    if (record->tag != tag || record->block != wanted->block)
        trail->page = record->next;
    else if (record->sequence % 2 == 0 && record->checksum == wanted->checksum)
        trail->arrived = true;
    else
        trail->page = 0;
}

static int follow_chains(struct search *search)
{
    const struct remote_cache *cache = search->cache;

    for (struct trail *trail = search->trails; trail < search->trails + search->count; trail++) {
        if (trail->page > cache->shape.page_count)
            trail->page = 0;
        if (trail->page && !trail->arrived)
            plan_read(search, &cache->places.pages[trail->page], sizeof trail->record, &trail->record);
    }
    int error = take_step(search);

    for (size_t i = 0; i < search->count && !error; i++) {
        if (search->trails[i].page && !search->trails[i].arrived)
            judge_record(&search->trails[i], search->tag, &search->blocks[i]);
    }
    return error;
}

static int read_pages(struct search *search)
{
    for (size_t i = 0; i < search->count; i++) {
        if (search->trails[i].arrived)
            plan_read(search, shm_page_data(&search->cache->places, search->trails[i].page), BLOCK_BYTES,
                      search->blocks[i].data);
    }
    return take_step(search);
}

/* The checksum alone would not do: a page may meanwhile hold another user's file, and a CRC can be forged. */
static int read_sequences(struct search *search)
{
    for (struct trail *trail = search->trails; trail < search->trails + search->count; trail++) {
        if (trail->arrived)
            plan_read(search, (void *)&search->cache->places.pages[trail->page].sequence,
                      sizeof trail->sequence_after, &trail->sequence_after);
    }
    return take_step(search);
}

int remote_cache_read(const struct remote_cache *cache, uint64_t tag, struct wanted_block *blocks,
                      size_t count, uint64_t deadline)
{
    struct search search = {.cache = cache,
                            .tag = tag,
                            .deadline = deadline,
                            .blocks = blocks,
                            .trails = memory_new(count * sizeof(struct trail)),
                            .count = count,
                            .reads = memory_new(count * sizeof(struct remote_read))};
    int error = read_buckets(&search);

    for (unsigned step = 0; step < CHAIN_STEPS_MAX && !error; step++)
        error = follow_chains(&search);
    if (!error)
        error = read_pages(&search);
    if (!error)
        error = read_sequences(&search);
    for (size_t i = 0; i < count; i++) {
        const struct trail *trail = &search.trails[i];
        bool came = !error && trail->arrived;

        blocks[i].found = came && trail->sequence_after == trail->record.sequence &&
                          checksum(blocks[i].data, BLOCK_BYTES) == blocks[i].checksum; /* PEER1 */
        blocks[i].rejected = came && !blocks[i].found;
        if (trail->arrived && !blocks[i].found)
            memset(blocks[i].data, 0, BLOCK_BYTES);
    }
    free(search.trails);
    free(search.reads);
    return error;
}
