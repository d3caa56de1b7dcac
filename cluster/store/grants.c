/* Who gets which chunk, and how much is kept back for metadata. */
#include "store/internal.h"

#include <string.h>

#include "base/bitmap.h"
#include "base/log.h"

enum {
    RESERVE_CHUNKS_MIN = 4,
    RESERVE_FRACTION = 64,
    VACANCIES_CONSIDERED = 64,
    /* What one change to an item, and a checkpoint's own changes to the catalog, can add. */
    SPARE_NODES = 16,
};

const struct space *store_space(const struct store *store)
{
    return &store->space;
}

static void record_chunk(struct store *store, const struct chunk_record *record)
{
    struct operation operation = {.kind = OPERATION_CHUNK, .size = sizeof *record};
    uint8_t bytes[sizeof operation + sizeof *record];

    assert(store->gate.holders);
    memcpy(bytes, &operation, sizeof operation);
    memcpy(bytes + sizeof operation, record, sizeof *record);
    if (space_apply(&store->space, record))
        halt("the chunk table was damaged in memory");
    journal_append(&store->journal, bytes, sizeof bytes);
    store->node_room_known = false;
}

static void set_owner(struct store *store, struct chunk_record record, struct incarnation owner)
{
    log_debug("chunk %u goes from head %u to head %u", record.placement.chunk, record.owner_head,
              owner.head.number);
    record.owner_head = owner.head.number;
    record.owner_life = owner.life;
    record_chunk(store, &record);
}

void store_disown(struct store *store, const struct chunk *chunk)
{
    /* A lost head may have owned any number of them. */
    store_make_room(store);
    set_owner(store, chunk->record, (struct incarnation){0});
}

static struct chunk *add_chunk(struct store *store, enum chunk_use use, struct incarnation owner)
{
    const struct geometry *geometry = &store->volume->geometry;
    struct chunk_record record = {
        .placement = {.chunk = store->space.next_chunk,
                      .version = 1,
                      .copies = use == CHUNK_DATA ? geometry->data_copies : geometry->metadata_copies},
        .use = use,
    };

    slabs_choose(store->space.slabs, &record.placement);
    set_owner(store, record, owner);
    return space_chunk(&store->space, record.placement.chunk);
}

static uint64_t reserve_chunks(const struct store *store)
{
    uint64_t slabs = 0;

    for (unsigned i = 0; i < store->volume->geometry.disk_count; i++)
        slabs += store->volume->disks[i].slab_count;
    return MAX(RESERVE_CHUNKS_MIN,
               slabs / COLUMNS / store->volume->geometry.metadata_copies / RESERVE_FRACTION);
}

/* Of that reserve, what new files may not use. A root can list only so many chunks, however large the volume.
 */
static int64_t floor_nodes(const struct store *store)
{
    uint64_t chunks = MIN(reserve_chunks(store), MAX(RESERVE_CHUNKS_MIN, root_chunks_max(store->volume) / 8));

    return (int64_t)(chunks * store->space.chunk_blocks / NODE_BLOCKS / 2);
}

/* Chunks of nodes are never given back, so room in them that deletions have left counts, for half of the
 * reserve. */
static uint64_t reserve_outstanding(const struct store *store)
{
    uint64_t blocks = 0;

    for (size_t i = 0; i < store->space.metadata_count; i++) {
        const struct chunk *chunk = store->space.metadata[i];

        if (!chunk->record.owner_head || incarnation_equal(chunk_owner(chunk), store->self))
            blocks += store->space.chunk_blocks - chunk->used_count;
    }
    return reserve_chunks(store) - MIN(blocks / store->space.chunk_blocks, reserve_chunks(store) / 2);
}

/* New data chunks that would leave the reserve whole. */
static uint64_t data_chunk_room(const struct store *store)
{
    const struct geometry *geometry = &store->volume->geometry;
    uint64_t room = slabs_room(store->space.slabs, geometry->data_copies);
    uint64_t reserve =
        divide_up(reserve_outstanding(store) * geometry->metadata_copies, geometry->data_copies);

    return room > reserve ? room - reserve : 0;
}

const struct chunk *store_grant(struct store *store, struct incarnation owner)
{
    struct list *vacant = &store->space.vacant;
    struct chunk *best = NULL;

    /* Blocks need extents. What remains is for those already granted, and for deleting. */
    if (grants_node_margin(store) <= floor_nodes(store) / 2)
        return NULL;
    for (size_t i = MIN(vacant->count, VACANCIES_CONSIDERED); i; i--) {
        struct chunk *chunk = LIST_FRONT(vacant, struct chunk, vacancy);

        if (!best || chunk->used_count < best->used_count)
            best = chunk;
        list_remove(vacant, &chunk->vacancy);
        list_append(vacant, &chunk->vacancy);
    }
    /* Scattered blocks make slow files, so they are used last. */
    if ((!best || best->used_count > store->space.chunk_blocks / 4) && data_chunk_room(store))
        return add_chunk(store, CHUNK_DATA, owner);
    if (best)
        set_owner(store, best->record, owner);
    return best;
}

const struct chunk *store_grant_spare(struct store *store, struct incarnation owner)
{
    table_for_each (struct chunk, chunk, &store->space.chunks) {
        if (chunk->record.use == CHUNK_DATA && !chunk->record.owner_head &&
            chunk->used_count < store->space.chunk_blocks) {
            set_owner(store, chunk->record, owner);
            return chunk;
        }
    }
    return NULL;
}

void store_drop_empty_chunks(struct store *store)
{
    store->space.emptied = false;
    list_for_each (struct chunk, chunk, &store->space.vacant, vacancy) {
        struct chunk_record record = chunk->record;

        if (store->journal.waiting.size > journal_record_max(&store->journal) / 2) {
            store->space.emptied = true;
            return;
        }
        record.use = CHUNK_GONE;
        if (!chunk->used_count)
            record_chunk(store, &record);
    }
}

static uint64_t chunk_nodes(const struct store *store)
{
    return store->space.chunk_blocks / NODE_BLOCKS;
}

static uint64_t free_nodes(const struct store *store, const struct chunk *chunk)
{
    return chunk_nodes(store) - chunk->taken_count / NODE_BLOCKS;
}

static uint64_t free_nodes_of(const struct store *store, struct incarnation owner)
{
    uint64_t count = 0;

    for (size_t i = 0; i < store->space.metadata_count; i++) {
        if (incarnation_equal(chunk_owner(store->space.metadata[i]), owner))
            count += free_nodes(store, store->space.metadata[i]);
    }
    return count;
}

static struct chunk *roomiest_of(const struct store *store, struct incarnation owner)
{
    struct chunk *best = NULL;

    for (size_t i = 0; i < store->space.metadata_count; i++) {
        struct chunk *chunk = store->space.metadata[i];

        if (incarnation_equal(chunk_owner(chunk), owner) && free_nodes(store, chunk) &&
            (!best || chunk->taken_count < best->taken_count))
            best = chunk;
    }
    return best;
}

static uint64_t metadata_chunk_room(const struct store *store)
{
    return MIN(slabs_room(store->space.slabs, store->volume->geometry.metadata_copies),
               root_chunks_max(store->volume) - store->space.metadata_count);
}

int64_t grants_node_margin(struct store *store)
{
    /* At worst each changed chunk changes a leaf of the space tree, but a leaf holds several chunks. */
    uint64_t space_nodes = MIN(store->space.changed.count, store->space.chunks.entries.count / 2);

    if (!store->node_room_known)
        store->node_room = free_nodes_of(store, store->self) + free_nodes_of(store, (struct incarnation){0}) +
                           metadata_chunk_room(store) * chunk_nodes(store);
    store->node_room_known = true;
    return (int64_t)store->node_room - (int64_t)(store->nodes.changed_count + space_nodes + SPARE_NODES);
}

bool store_may_grow(struct store *store)
{
    return grants_node_margin(store) > floor_nodes(store);
}

void grants_provide_nodes(struct store *store, uint64_t count)
{
    while (free_nodes_of(store, store->self) < count) {
        struct chunk *vacant = roomiest_of(store, (struct incarnation){0});
        bool cramped = !vacant || free_nodes(store, vacant) < chunk_nodes(store) / 8;

        if (cramped && metadata_chunk_room(store) > (vacant ? reserve_chunks(store) : 0))
            add_chunk(store, CHUNK_METADATA, store->self);
        else if (vacant)
            set_owner(store, vacant->record, store->self);
        else
            halt("there is no room for a checkpoint");
    }
}

struct block_address grants_place_node(struct store *store)
{
    struct chunk *const *chunk = store->space.metadata;

    while (!incarnation_equal(chunk_owner(*chunk), store->self) || !free_nodes(store, *chunk))
        chunk++;
    struct block_address address = {(*chunk)->record.placement.chunk,
                                    bitmap_next_clear((*chunk)->taken, 0, store->space.chunk_blocks)};

    space_take_node(&store->space, address);
    store->node_room_known = false;
    return address;
}

void grants_shed(struct store *store, unsigned kept)
{
    const struct chunk *roomiest = kept ? roomiest_of(store, store->self) : NULL;

    for (size_t i = 0; i < store->space.metadata_count; i++) {
        const struct chunk *chunk = store->space.metadata[i];

        if (chunk != roomiest && incarnation_equal(chunk_owner(chunk), store->self))
            set_owner(store, chunk->record, (struct incarnation){0});
    }
}

struct store_usage store_usage(struct store *store)
{
    const struct space *space = &store->space;
    uint64_t room = data_chunk_room(store);
    int64_t nodes = grants_node_margin(store) - floor_nodes(store);

    uint64_t chunks = room + space->chunks.entries.count - space->gone_count;
    uint64_t free = room * space->chunk_blocks + space->data_blocks_free;

    return (struct store_usage){
        .blocks_total = chunks * space->chunk_blocks,
        .blocks_free = free - MIN(free, (chunks - space->metadata_count) * SPARE_BLOCKS),
        .metadata_bytes_free = (uint64_t)MAX(nodes, 0) * NODE_BYTES,
    };
}
