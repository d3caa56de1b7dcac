/* Space grants: which head may write to which chunk, and how much is kept back for metadata. */
#include "store/node_room.h"
#include "store/transaction.h"

#include <assert.h>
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

void grants_record(struct store *store, const struct chunk_record *records, size_t count)
{
    struct operation operation = {.kind = OPERATION_CHUNK, .size = sizeof *records};
    struct bytes bytes = {0};

    assert(mutex_held(&store->lock));
    for (size_t i = 0; i < count; i++) {
        if (space_apply(&store->space, &records[i]))
            halt("the chunk table was damaged in memory");
        bytes_append(&bytes, &operation, sizeof operation);
        bytes_append(&bytes, &records[i], sizeof *records);
    }
    journal_append(&store->journal, bytes.data, bytes.size);
    bytes_free(&bytes);
    store->node_room_known = false;
}

static const struct disk_table *disk_table_of(const struct store *store)
{
    return &store->volume->disk_table;
}

/* A head reports with each commit which slabs its writes have missed, but a server's checkpoints do not. So
 * when a metadata chunk changes owner, its slabs on dropped disks are marked stale. */
static void set_owner(struct store *store, struct chunk_record record, struct incarnation owner)
{
    log_debug("chunk %u goes from head %u to head %u", record.placement.chunk, record.owner_head,
              owner.head.number);
    if (record.use == CHUNK_METADATA && record.owner_head)
        record.placement.stale |= placement_dropped(disk_table_of(store), &record.placement);
    record.owner_head = owner.head.number;
    record.owner_life = owner.life;
    grants_record(store, &record, 1);
}

void store_mark_stale(struct store *store, const struct chunk *chunk, uint32_t slabs)
{
    struct chunk_record record = chunk->record;

    record.placement.stale |= slabs;
    if (record.placement.stale != chunk->record.placement.stale)
        grants_record(store, &record, 1);
}

void store_note_dropped(struct store *store)
{
    for (size_t i = 0; i < store->space.metadata_count; i++) {
        const struct chunk *chunk = store->space.metadata[i];

        if (chunk->record.owner_head)
            store_mark_stale(store, chunk, placement_dropped(disk_table_of(store), &chunk->record.placement));
    }
}

void store_disown(struct store *store, const struct chunk *chunk)
{
    /* A lost head may have owned any number of them. */
    store_make_room(store);
    set_owner(store, chunk->record, (struct incarnation){0});
}

static struct chunk *add_chunk(struct store *store, struct chunk_record record, struct incarnation owner)
{
    record.placement = (struct placement){.chunk = store->space.next_chunk,
                                          .version = 1,
                                          .copies = space_copies_wanted(disk_table_of(store), &record)};
    if (!slabs_choose(store->space.slabs, &record.placement))
        return NULL;
    set_owner(store, record, owner);
    return space_chunk(&store->space, record.placement.chunk);
}

static uint64_t reserve_chunks(const struct disk_table *disk_table)
{
    uint64_t slabs = 0;

    disk_table_for_each (disk, disk_table)
        slabs += disk->draining ? 0 : disk->slab_count;
    return MAX(RESERVE_CHUNKS_MIN,
               slabs / COLUMNS / disk_table_metadata_copies(disk_table) / RESERVE_FRACTION);
}

/* The part of the metadata reserve, in nodes, that new files may not use. It is capped, since a root can list
 * only so many chunks, however large the volume. */
static int64_t floor_nodes(const struct store *store)
{
    uint64_t chunks = MIN(reserve_chunks(disk_table_of(store)),
                          MAX(RESERVE_CHUNKS_MIN, root_chunks_max(store->volume) / 8));

    return (int64_t)(chunks * store->space.chunk_blocks / NODE_BLOCKS / 2);
}

static void count_node_room(struct store *store);

/* How many unallocated chunks the metadata reserve still needs. Metadata chunks are never given back, so the
 * free room in them counts towards the reserve, for up to half of it. */
static uint64_t reserve_outstanding(struct store *store, const struct disk_table *disk_table)
{
    count_node_room(store);
    return reserve_chunks(disk_table) -
           MIN(store->idle_node_blocks / store->space.chunk_blocks, reserve_chunks(disk_table) / 2);
}

bool store_reserve_fits(struct store *store, struct slabs *slabs, const struct disk_table *disk_table)
{
    return slabs_room(slabs, disk_table_metadata_copies(disk_table)) >=
           reserve_outstanding(store, disk_table);
}

/* New data chunks that would leave the reserve whole, on whichever disks they and it may lie. */
static uint64_t data_chunk_room(struct store *store, unsigned copies_asked)
{
    const struct disk_table *disk_table = disk_table_of(store);
    unsigned copies = space_copies_wanted(
        disk_table, &(struct chunk_record){.use = CHUNK_DATA, .copies_asked = copies_asked});
    uint64_t room = slabs_room(store->space.slabs, copies);
    uint64_t reserve =
        divide_up(reserve_outstanding(store, disk_table) * disk_table_metadata_copies(disk_table), copies);

    return room > reserve ? room - reserve : 0;
}

static bool writable(const struct store *store, const struct chunk *chunk)
{
    return placement_fewest(placement_usable(disk_table_of(store), &chunk->record.placement));
}

/* Whether a chunk needs no repair or move. Granting one that does would only lead to its recall. */
static bool at_rest(const struct store *store, const struct chunk *chunk)
{
    return !slabs_improve(store->space.slabs, &chunk->record.placement,
                          space_copies_wanted(disk_table_of(store), &chunk->record), false,
                          &(struct move){0});
}

static struct chunk *best_vacancy(struct store *store, struct list *vacant, bool only_at_rest)
{
    struct chunk *best = NULL;

    for (size_t i = 0; i < vacant->count && (i < VACANCIES_CONSIDERED || (!best && !only_at_rest)); i++) {
        struct chunk *chunk = LIST_FRONT(vacant, struct chunk, vacancy);

        assert(!chunk->record.owner_head && !chunk->lock_count); /* GRANT1 */
        if ((!best || chunk->used_count < best->used_count) && writable(store, chunk) &&
            (!only_at_rest || at_rest(store, chunk)))
            best = chunk;
        list_remove(vacant, &chunk->vacancy);
        list_append(vacant, &chunk->vacancy);
    }
    return best;
}

const struct chunk *store_grant(struct store *store, struct incarnation owner, unsigned copies)
{
    struct list *vacant = &store->space.vacant[copies];
    struct chunk *added = NULL;

    assert(mutex_held(&store->lock));
    /* New data needs metadata for its extents. The last of that is kept for chunks that are already granted,
     * and for deleting. */
    if (grants_node_margin(store) <= floor_nodes(store) / 2)
        return NULL;
    struct chunk *best = best_vacancy(store, vacant, true);
    /* Scattered blocks make slow files, so they are used last. */
    if ((!best || best->used_count > store->space.chunk_blocks / 4) && data_chunk_room(store, copies))
        added = add_chunk(store, (struct chunk_record){.use = CHUNK_DATA, .copies_asked = copies}, owner);
    if (added)
        return added;
    if (best || (best = best_vacancy(store, vacant, false)))
        set_owner(store, best->record, owner);
    return best;
}

const struct chunk *store_grant_spare(struct store *store, struct incarnation owner, unsigned copies)
{
    assert(mutex_held(&store->lock));
    table_for_each (struct chunk, chunk, &store->space.chunks) {
        if (chunk->record.use == CHUNK_DATA && chunk->record.copies_asked == copies &&
            !chunk->record.owner_head && !chunk->lock_count &&
            chunk->used_count < store->space.chunk_blocks && writable(store, chunk)) {
            set_owner(store, chunk->record, owner);
            return chunk;
        }
    }
    return NULL;
}

void store_drop_empty_chunks(struct store *store, bool all)
{
    assert(mutex_held(&store->lock));
    store->space.emptied = false;
    for (unsigned copies = 0; copies <= COPIES_MAX; copies++) {
        list_for_each (struct chunk, chunk, &store->space.vacant[copies], vacancy) {
            struct chunk_record record = chunk->record;

            if (store->journal.waiting.size > journal_record_max(&store->journal) / 2) {
                store->space.emptied = true;
                return;
            }
            record.use = CHUNK_GONE;
            if (!chunk->used_count && (all || !chunk->freed_count))
                grants_record(store, &record, 1);
        }
    }
}

static uint64_t chunk_nodes(const struct store *store)
{
    return store->space.chunk_blocks / NODE_BLOCKS;
}

static uint64_t free_nodes(const struct store *store, const struct chunk *chunk)
{
    if (space_encumbered(&store->space, chunk, store->self) || !writable(store, chunk))
        return 0;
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
    return MIN(slabs_room(store->space.slabs, disk_table_metadata_copies(disk_table_of(store))),
               root_chunks_max(store->volume) - store->space.metadata_count);
}

/* Counts the room for nodes. That visits every metadata chunk, so the result is cached until one of those, or
 * the disk table, changes. */
static void count_node_room(struct store *store)
{
    if (store->node_room_known && store->node_room_generation == disk_table_generation(disk_table_of(store)))
        return;
    uint64_t idle = free_nodes_of(store, store->self) + free_nodes_of(store, (struct incarnation){0});

    store->idle_node_blocks = idle * NODE_BLOCKS;
    store->node_room = idle + metadata_chunk_room(store) * chunk_nodes(store);
    store->node_room_known = true;
    store->node_room_generation = disk_table_generation(disk_table_of(store));
}

int64_t grants_node_margin(struct store *store)
{
    /* At worst each changed chunk changes a leaf of the space tree, but a leaf holds several chunks. */
    uint64_t space_nodes = MIN(store->space.changed.count, store->space.chunks.entries.count / 2);

    count_node_room(store);
    return (int64_t)store->node_room - (int64_t)(store->nodes.changed_count + space_nodes + SPARE_NODES);
}

bool store_may_grow(struct store *store)
{
    return grants_node_margin(store) > floor_nodes(store);
}

void grants_provide_nodes(struct store *store, uint64_t count)
{
    assert(mutex_held(&store->lock));
    while (free_nodes_of(store, store->self) < count) {
        struct chunk *vacant = roomiest_of(store, (struct incarnation){0});
        bool cramped = !vacant || free_nodes(store, vacant) < chunk_nodes(store) / 8;

        if (cramped && metadata_chunk_room(store) > (vacant ? reserve_chunks(disk_table_of(store)) : 0) &&
            add_chunk(store, (struct chunk_record){.use = CHUNK_METADATA}, store->self))
            continue;
        if (!vacant)
            halt("there is no room for a checkpoint");
        set_owner(store, vacant->record, store->self);
    }
}

struct block_address grants_place_node(struct store *store)
{
    struct chunk *const *chunk = store->space.metadata;

    assert(mutex_held(&store->lock));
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

    assert(mutex_held(&store->lock));
    for (size_t i = 0; i < store->space.metadata_count; i++) {
        const struct chunk *chunk = store->space.metadata[i];

        if (chunk != roomiest && incarnation_equal(chunk_owner(chunk), store->self))
            set_owner(store, chunk->record, (struct incarnation){0});
    }
}

struct store_usage store_usage(struct store *store, unsigned copies)
{
    const struct space *space = &store->space;
    uint64_t room = data_chunk_room(store, copies);
    int64_t nodes = grants_node_margin(store) - floor_nodes(store);

    uint64_t chunks = room + space->data_count + space->metadata_count;
    uint64_t free = room * space->chunk_blocks + space->data_blocks_free;

    return (struct store_usage){
        .blocks_total = chunks * space->chunk_blocks,
        .blocks_free = free - MIN(free, (chunks - space->metadata_count) * SPARE_BLOCKS),
        .metadata_bytes_free = (uint64_t)MAX(nodes, 0) * NODE_BYTES,
    };
}
