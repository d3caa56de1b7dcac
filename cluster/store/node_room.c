#include "store/node_room.h"

#include "store/parity_room.h"
#include "store/rows.h"
#include "store/space_root.h"

enum {
    RESERVE_CHUNKS_MIN = 4,
    RESERVE_FRACTION = 64,
    /* Below this, a second chunk in quarantine would be too large a part of the reserve. */
    SEGREGATING_RESERVE_MIN = 16,
    CANDIDATES_CONSIDERED = 64,
    /* What one change to an item, and a checkpoint's own changes to the catalog, can add. */
    SPARE_NODES = 16,
};

/* What a checkpoint looks for. */
enum purpose { FOR_TREES, FOR_MAP, FOR_ANY };

static const struct disk_table *disk_table_of(const struct store *store)
{
    return &store->volume->disk_table;
}

uint64_t node_room_reserve(const struct disk_table *disk_table)
{
    uint64_t slabs = 0;

    disk_table_for_each (disk, disk_table)
        slabs += disk->draining ? 0 : disk->slab_count;
    return MAX(RESERVE_CHUNKS_MIN,
               slabs / COLUMNS / disk_table_metadata_copies(disk_table) / RESERVE_FRACTION);
}

/* It is capped by what a root of format 1 can list, so that such a volume can always grow. */
int64_t node_room_floor(const struct store *store)
{
    uint64_t chunks = MIN(node_room_reserve(disk_table_of(store)),
                          MAX(RESERVE_CHUNKS_MIN, space_root_capacity(&store->space, false) / 8));

    return (int64_t)(chunks * chunk_slots(store) / 2);
}

static bool is_mine(const struct store *store, const struct chunk *chunk)
{
    return chunk->record.use == CHUNK_METADATA && incarnation_equal(chunk_owner(chunk), store->self);
}

static uint64_t unheld_slots(const struct chunk *chunk)
{
    return chunk->free_slots - MIN(chunk->free_slots, chunk->held_count);
}

static uint64_t usable_slots(const struct store *store, const struct chunk *chunk)
{
    bool usable = (!chunk->record.owner_head || is_mine(store, chunk)) &&
                  !chunk_encumbered(&store->space, chunk) && chunk_writable(&store->space, chunk);

    return usable ? unheld_slots(chunk) : 0;
}

static uint64_t new_chunk_room(const struct store *store)
{
    const struct space *space = &store->space;
    uint64_t room = slabs_room(space->slabs.counts, disk_table_metadata_copies(disk_table_of(store)));
    uint64_t capacity = space_root_capacity(space, false);

    if (space->converted)
        return room;
    return MIN(MIN(room, UINT32_MAX - space->next_chunk), capacity - MIN(capacity, space->listed.count));
}

/* The result is kept until a row, a node's place or the disk table changes. */
static const struct node_room *count_room(struct store *store)
{
    const struct space *space = &store->space;
    struct node_room *room = &store->node_room;
    uint64_t unusable = space->held_nodes;

    if (room->known && room->generation == disk_table_generation(disk_table_of(store)))
        return room;
    list_for_each (struct chunk, chunk, &space->resident, residence) {
        if (chunk->record.use == CHUNK_METADATA)
            unusable += unheld_slots(chunk) - usable_slots(store, chunk);
    }
    uint64_t idle = space->totals.node_slots_free - MIN(space->totals.node_slots_free, unusable);

    room->known = true;
    room->generation = disk_table_generation(disk_table_of(store));
    room->idle = idle;
    room->total = idle + new_chunk_room(store) * chunk_slots(store);
    room->for_parity =
        parity_room_reserve(store) * chunk_slots(store) / disk_table_metadata_copies(disk_table_of(store));
    return room;
}

/* The free room in metadata chunks counts towards the reserve, for up to half of it. The first checkpoint's
 * chunk is no part of it. */
uint64_t node_room_reserve_outstanding(struct store *store, const struct disk_table *disk_table)
{
    uint64_t reserve = node_room_reserve(disk_table);

    if (!store->space.totals.metadata_chunks)
        return reserve + 1;
    return reserve - MIN(count_room(store)->idle / chunk_slots(store), reserve / 2);
}

int64_t node_room_margin(struct store *store)
{
    const struct space *space = &store->space;
    /* At worst each change is to a leaf of the space tree, but a leaf holds several rows or pages. */
    uint64_t for_rows = MIN(space->changed.count, space->totals.rows / 2);
    uint64_t pages = space->sets.changes.entries.count * (space->highest_chunk / space->chunk_blocks + 1);
    uint64_t for_sets = space->format_2 ? MIN(space->sets.change_count, pages / 4) : 0;

    return (int64_t)count_room(store)->total -
           (int64_t)(store->nodes.changed_count + for_rows + for_sets + SPARE_NODES);
}

bool node_room_limited_by_format(const struct store *store)
{
    return !chunk_table_has_numbers(&store->space) ||
           new_chunk_room(store) <
               slabs_room(store->space.slabs.counts, disk_table_metadata_copies(disk_table_of(store)));
}

int64_t node_room_for_growth(struct store *store)
{
    return node_room_margin(store) - node_room_floor(store) - (int64_t)count_room(store)->for_parity;
}

bool store_may_grow(struct store *store)
{
    return node_room_for_growth(store) > 0;
}

bool node_room_segregates(const struct store *store)
{
    return node_room_reserve(disk_table_of(store)) >= SEGREGATING_RESERVE_MIN ||
           store->space.listed.count > space_root_capacity(&store->space, true) / 4;
}

static bool suits(const struct store *store, const struct chunk *chunk, enum purpose purpose)
{
    if (purpose == FOR_ANY)
        return true;
    if (ranges_cover(&store->trade.evacuating, range_of(chunk_number(chunk))))
        return false;
    if (!store->node_room.segregating)
        return true;
    if (purpose == FOR_MAP)
        return chunk_suits_map(chunk);
    return chunk->node_count || !chunk->map_count;
}

static uint64_t own_slots(const struct store *store, enum purpose purpose)
{
    uint64_t count = 0;

    list_for_each (struct chunk, chunk, &store->space.resident, residence) {
        if (is_mine(store, chunk) && suits(store, chunk, purpose))
            count += usable_slots(store, chunk);
    }
    return count;
}

static struct chunk *roomiest_own(const struct store *store, enum purpose purpose)
{
    struct chunk *best = NULL;

    list_for_each (struct chunk, chunk, &store->space.resident, residence) {
        if (is_mine(store, chunk) && suits(store, chunk, purpose) &&
            usable_slots(store, chunk) > (best ? unheld_slots(best) : 0))
            best = chunk;
    }
    return best;
}

static bool is_roomy(const struct store *store, const struct chunk *chunk)
{
    return chunk && unheld_slots(chunk) >= MAX(chunk_slots(store) / 8, 1);
}

/* The first that is roomy, or else the best of those that it has looked at; or NULL. */
static struct chunk *find_vacant(struct store *store, enum purpose purpose)
{
    static const enum space_set any_sets[] = {SET_ROOMY, SET_NODELESS, SET_CRAMPED};
    static const enum space_set map_sets[] = {SET_FOR_MAP};
    bool apart = purpose == FOR_MAP && store->node_room.segregating;
    const enum space_set *sets = apart ? map_sets : any_sets;
    size_t count = apart ? COUNT_OF(map_sets) : COUNT_OF(any_sets);
    struct chunk *best = NULL;
    struct chunk *chunk;

    for (size_t i = 0; i < count && !is_roomy(store, best); i++) {
        uint64_t number = 0;

        for (size_t looks = 0; !is_roomy(store, best) && !space_next(&store->space, sets[i], &number, &chunk);
             number++) {
            if (!chunk->record.owner_head && suits(store, chunk, purpose) &&
                usable_slots(store, chunk) > (best ? unheld_slots(best) : 0))
                best = chunk;
            if (!chunk->map_count && ++looks >= CANDIDATES_CONSIDERED && (best || purpose != FOR_ANY))
                break;
        }
    }
    return best;
}

static bool acquire(struct store *store, enum purpose purpose)
{
    struct chunk *vacant = find_vacant(store, purpose);
    uint64_t kept = vacant ? node_room_reserve(disk_table_of(store)) : 0;

    if (!is_roomy(store, vacant) && new_chunk_room(store) > kept &&
        !rows_add_chunk(store, (struct chunk_record){.use = CHUNK_METADATA}, store->self,
                        &(struct chunk *){NULL}))
        return true;
    if (vacant)
        rows_set_owner(store, vacant->record, store->self);
    return vacant;
}

void node_room_provide(struct store *store, uint64_t count, bool of_map)
{
    enum purpose purpose = of_map ? FOR_MAP : FOR_TREES;

    assert(mutex_held(&store->lock));
    while (own_slots(store, purpose) < count && acquire(store, purpose))
        continue;
    while (own_slots(store, FOR_ANY) < count) {
        if (!acquire(store, FOR_ANY))
            halt("there is no room for a checkpoint");
    }
}

void node_room_look_ahead(struct store *store)
{
    for (enum purpose purpose = FOR_TREES; purpose <= FOR_MAP; purpose++) {
        if (own_slots(store, purpose) < store->nodes.changed_count + SPARE_NODES &&
            !is_roomy(store, find_vacant(store, purpose)))
            rows_plan_chunk(store, &(struct chunk_record){.use = CHUNK_METADATA});
    }
}

static struct chunk *first_own(const struct store *store, enum purpose purpose)
{
    list_for_each (struct chunk, chunk, &store->space.resident, residence) {
        if (is_mine(store, chunk) && suits(store, chunk, purpose) && usable_slots(store, chunk))
            return chunk;
    }
    return NULL;
}

struct block_address node_room_place(struct store *store, bool of_map)
{
    enum purpose purpose = of_map ? FOR_MAP : FOR_TREES;
    struct chunk *chunk = space_peek(&store->space, store->node_room.filling);

    assert(mutex_held(&store->lock));
    if (!chunk || !is_mine(store, chunk) || !suits(store, chunk, purpose) || !usable_slots(store, chunk))
        chunk = first_own(store, purpose);
    if (!chunk && !(chunk = first_own(store, FOR_ANY)))
        halt("there is no room for a checkpoint");
    store->node_room.filling = chunk_number(chunk);
    store->node_room.known = false;
    return space_place_node(&store->space, chunk, of_map);
}

void node_room_shed(struct store *store, bool keeps_some)
{
    assert(mutex_held(&store->lock));
    store->node_room.segregating = node_room_segregates(store);
    const struct chunk *for_trees = keeps_some ? roomiest_own(store, FOR_TREES) : NULL;
    const struct chunk *for_map = keeps_some ? roomiest_own(store, FOR_MAP) : NULL;

    list_for_each (struct chunk, chunk, &store->space.resident, residence) {
        if (is_mine(store, chunk) && chunk != for_trees && chunk != for_map)
            rows_set_owner(store, chunk->record, (struct incarnation){0});
    }
}
