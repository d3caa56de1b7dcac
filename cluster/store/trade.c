#include "store/trade.h"

#include "store/chunks.h"
#include "store/node_room.h"
#include "store/rows.h"
#include "store/space_root.h"
#include "store/transaction.h"

enum {
    LOOKS_MAX = 256, /* at each tier, for one chunk */
    CHOSEN_MAX = 4096,
    NODES_PER_STEP = 128,
    /* An attempt that releases nothing is not repeated for so many times as long as it took. */
    FUTILE_FACTOR = 10,
};

static bool trades(const struct store *store)
{
    return store->space.converted;
}

/* Enough for more than the one request that has found none. */
static int64_t nodes_wanted(struct store *store)
{
    return MAX(node_room_floor(store) / 8, (int64_t)chunk_slots(store) / 2) - node_room_for_growth(store);
}

/* It must lie as a new metadata chunk would, or the disk table's assurance would not hold (DISKS2). */
static bool could_take_nodes(const struct store *store, const struct chunk *chunk)
{
    const struct disk_table *disk_table = &store->volume->disk_table;
    const struct placement *placement = &chunk->record.placement;
    struct chunk_record record = chunk->record;

    record.use = CHUNK_METADATA;
    bool degraded_only = placement_dropped(disk_table, placement) && !disk_table->assured_by_domain &&
                         chunk_at_rest(&store->space, &record) && chunk_writable(&store->space, chunk);

    return chunk->record.use == CHUNK_DATA && !chunk->record.owner_head && !chunk->lock_count &&
           placement->copies == disk_table_metadata_copies(disk_table) &&
           (chunk_sound(&store->space, &record) || degraded_only) && chunk_count_free_slots(chunk);
}

/* A search goes on where the last one ended, so chunks that can take no node are not always in front. */
static int find_convertible(struct store *store, enum vacancy_tier tier, struct chunk **chunk)
{
    uint64_t *number = &store->trade.tier_cursors[tier];
    bool wrapped = !*number;

    for (unsigned looks = 0; looks < LOOKS_MAX; looks++) {
        int error = space_next(&store->space, vacancy_set(0, tier), number, chunk);

        if (error == -ENOENT)
            *number = 0;
        if (error == -ENOENT && !wrapped)
            wrapped = true;
        else if (error || could_take_nodes(store, *chunk))
            return error;
        else
            ++*number;
    }
    return -ENOENT;
}

static int convert_one(struct store *store)
{
    struct chunk *chunk = NULL;
    int error = -ENOENT;

    for (enum vacancy_tier tier = 0; tier < TIER_SPARE && error == -ENOENT; tier++)
        error = find_convertible(store, tier, &chunk);
    if (error || (error = store_insist(store)))
        return error;
    struct chunk_record record = chunk->record;

    record.use = CHUNK_METADATA;
    rows_record(store, &record);
    return 0;
}

void store_make_node_room(struct store *store)
{
    const struct disk_table *disk_table = &store->volume->disk_table;
    bool alike =
        disk_table->data_copies == disk_table_metadata_copies(disk_table) && !disk_table_parity(disk_table);
    int error = trades(store) && alike ? 0 : -ENOSPC;

    while (!error && nodes_wanted(store) > 0) {
        for (struct attempts attempts = {0}; store_attempt(store, &attempts);)
            error = store_end(store, convert_one(store));
    }
}

/* ---- TRADE2 ---- */

struct choice {
    struct store *store;
    struct ranges *chosen;
    size_t count;
    int64_t spare;  /* what may still be given up */
    int64_t margin; /* of that, to data */
    bool has_nodes;
};

/* Up to half of the reserve may lie in metadata chunks, so giving that back would gain nothing. */
static int64_t spare_slots(const struct store *store)
{
    return (int64_t)store->space.totals.node_slots_free -
           (int64_t)(node_room_reserve(&store->volume->disk_table) / 2 * chunk_slots(store));
}

static void consider_evacuating(void *context, const struct chunk *chunk)
{
    struct choice *choice = context;
    struct store *store = choice->store;
    int64_t slots = (int64_t)chunk->free_slots + chunk->node_count;
    bool has_data = chunk->references.used_count > chunk->node_count * NODE_BLOCKS;
    bool foreign = chunk->record.owner_head && !incarnation_equal(chunk_owner(chunk), store->self);

    if (foreign || chunk->lock_count || ranges_cover(choice->chosen, range_of(chunk_number(chunk))) ||
        chunk->node_count + chunk->map_count > slots / 2 || slots > choice->spare ||
        (has_data && slots > choice->margin) || choice->count == CHOSEN_MAX ||
        (store->node_room.segregating && !chunk->node_count && chunk->map_count))
        return;
    ranges_add(choice->chosen, range_of(chunk_number(chunk)));
    choice->count++;
    choice->spare -= slots;
    choice->margin -= has_data ? slots : 0;
    choice->has_nodes |= chunk->node_count || chunk->map_count || chunk->record.owner_head;
    store->trade.cursor = chunk_number(chunk) + 1ULL;
}

/* Each choice begins where the last one ended, or chunks that cannot be emptied would always be it. */
static bool choose_evacuees(struct store *store, struct choice *choice, const bool *stop)
{
    uint64_t cursor = store->trade.cursor;
    struct chunk_scan scan = {SET_NODELESS, consider_evacuating, choice, 0};

    while (!*stop && store_scan_chunks(store, &scan) > 0)
        continue;
    scan = (struct chunk_scan){SET_ROOMY, consider_evacuating, choice, cursor};
    while (!*stop && choice->count < CHOSEN_MAX && store_scan_chunks(store, &scan) > 0)
        continue;
    for (scan.next = 0;
         !*stop && choice->count < CHOSEN_MAX && scan.next < cursor && store_scan_chunks(store, &scan) > 0;)
        continue;
    return choice->count;
}

static int evacuate_step(struct store *store, struct tree_id id, struct key *next)
{
    int64_t room = node_room_margin(store) - node_room_floor(store) / 2;
    struct evacuation evacuation = {&store->trade.evacuating, (size_t)MIN(room, NODES_PER_STEP)};
    struct key key = *next;
    struct tree *tree;
    int error = room > 0 ? store_tree(store, id, &tree) : -ENOSPC;

    if (error)
        return error;
    error = tree_evacuate(&store->nodes, &tree->root, &key, &evacuation);
    if (tree->root.changed)
        tree->changed = true;
    if (!error && !store_missed(store))
        *next = key;
    return error;
}

static int evacuate_tree(struct store *store, struct tree_id id, const bool *stop)
{
    int error = 0;

    for (struct key next = {0}; !error && key_compare(next, KEY_END); fiber_yield()) {
        for (struct attempts attempts = {.in_passing = true}; store_attempt(store, &attempts);)
            error = store_end(store, *stop ? -ECANCELED : evacuate_step(store, id, &next));
    }
    return error;
}

/* Steps `id` on to the next tree that the catalog has. */
static int next_tree(struct store *store, struct tree_id *id)
{
    struct item item = {.key.object = id->number};
    int error = 0;

    for (bool found = false; !found && !error; found = item.key.kind == KIND_TREE) {
        struct key next = {item.key.object + 1, 0, 0};

        for (struct attempts attempts = {.in_passing = true}; store_attempt(store, &attempts);)
            error = store_end(store, next.object ? store_next(store, TREE_CATALOG, next, &item) : -ENOENT);
    }
    id->number = item.key.object;
    return error;
}

/* A checkpoint follows in any case. A tree that the catalog lacks has only changed nodes, and shared ones. */
static void evacuate_all(struct store *store, const bool *stop)
{
    int error = 0;

    for (struct tree_id id = {TREE_FIRST_FREE - 1}; !error && !next_tree(store, &id);)
        error = evacuate_tree(store, id, stop);
    if (!error && !evacuate_tree(store, TREE_CATALOG, stop))
        evacuate_tree(store, TREE_SPACE, stop);
    store_checkpoint(store);
}

/* Returns 1 if it has. */
static int release_chunk(struct store *store, uint32_t number)
{
    const struct chunk *chunk = store_chunk(store, number);

    if (!chunk || chunk->record.use != CHUNK_METADATA || chunk->record.owner_head || chunk->lock_count ||
        chunk->node_count || chunk->held_count || list_holds(&store->space.listed, &chunk->listing) ||
        store_insist(store))
        return 0;
    /* Files may have taken the other room since it was chosen (ROOM1). */
    if (chunk->references.used_count && node_room_margin(store) - chunk->free_slots <= node_room_floor(store))
        return 0;
    struct chunk_record record = chunk->record;

    record.use = chunk->references.used_count ? CHUNK_DATA : CHUNK_GONE;
    rows_record(store, &record);
    return 1;
}

static size_t release_evacuated(struct store *store)
{
    const struct ranges *chunks = &store->trade.evacuating;
    size_t count = 0;

    for (size_t i = 0; i < chunks->count; i++) {
        for (uint64_t number = chunks->items[i].start; number < chunks->items[i].end; number++) {
            for (struct attempts attempts = {0}; store_attempt(store, &attempts); store_end(store, 0))
                count += (size_t)release_chunk(store, (uint32_t)number);
        }
    }
    return count;
}

static bool is_worth_trying(const struct store *store, bool urgent)
{
    const struct space_totals *totals = &store->space.totals;

    if (!trades(store) || spare_slots(store) < (int64_t)chunk_slots(store) ||
        clock_now() < store->trade.not_before)
        return false;
    if (urgent)
        return totals->node_slots_free != store->trade.slots_free;
    return totals->node_slots_free >= store->trade.slots_free + chunk_slots(store) &&
           spare_slots(store) > (int64_t)(totals->metadata_chunks * chunk_slots(store) / 4);
}

static size_t release_some(struct store *store, const bool *stop)
{
    struct ranges chosen = {0};
    struct choice choice = {.store = store,
                            .chosen = &chosen,
                            .spare = spare_slots(store),
                            .margin = -nodes_wanted(store) - (int64_t)chunk_slots(store)};

    if (!choose_evacuees(store, &choice, stop))
        return 0;
    store->trade.evacuating = chosen;
    if (choice.has_nodes)
        evacuate_all(store, stop);
    else
        store_checkpoint(store);
    size_t released = release_evacuated(store);

    ranges_clear(&store->trade.evacuating);
    return released;
}

void store_release_node_room(struct store *store, bool urgent, const bool *stop)
{
    struct trade *trade = &store->trade;

    mutex_lock(&trade->working);
    trade->slots_free = MIN(trade->slots_free, store->space.totals.node_slots_free);
    while (!*stop && is_worth_trying(store, urgent)) {
        uint64_t began = clock_now();

        if (release_some(store, stop))
            continue;
        trade->slots_free = store->space.totals.node_slots_free;
        trade->not_before =
            clock_now() + (clock_now() - began > SECOND ? FUTILE_FACTOR * (clock_now() - began) : 0);
        break;
    }
    mutex_unlock(&trade->working);
}

/* ---- TRADE3 ---- */

/* A chunk that is emptied takes its whole size from the free blocks of the others. */
static void consider_emptying(void *context, const struct chunk *chunk)
{
    struct choice *choice = context;

    if (choice->margin <= 0 || choice->spare < chunk->references.blocks || chunk->references.run_count ||
        chunk->lock_count || choice->count == CHOSEN_MAX)
        return;
    ranges_add(choice->chosen, range_of(chunk_number(chunk)));
    choice->count++;
    choice->spare -= chunk->references.blocks;
    choice->margin -= (int64_t)(chunk_slots(choice->store) * chunk->record.placement.copies /
                                disk_table_metadata_copies(&choice->store->volume->disk_table));
}

const struct ranges *store_begin_emptying(struct store *store)
{
    const struct space_totals *totals = &store->space.totals;
    struct choice choice = {.store = store,
                            .chosen = &store->trade.emptying,
                            .spare = (int64_t)totals->data_blocks_free -
                                     (int64_t)((totals->data_chunks - totals->coded_chunks) * SPARE_BLOCKS),
                            .margin = 2 * (nodes_wanted(store) + (int64_t)chunk_slots(store))};

    if (!trades(store) || store_may_grow(store))
        return NULL;
    for (unsigned i = 0; i < TIER_SPARE * (COPIES_MAX + 1); i++) {
        struct chunk_scan scan = {vacancy_set(i % (COPIES_MAX + 1), i / (COPIES_MAX + 1)), consider_emptying,
                                  &choice, 0};

        while (choice.margin > 0 && choice.count < CHOSEN_MAX && store_scan_chunks(store, &scan) > 0)
            continue;
    }
    return choice.count ? choice.chosen : NULL;
}

void store_end_emptying(struct store *store)
{
    ranges_clear(&store->trade.emptying);
}

/* ---- ROOM2 ---- */

static bool map_is_gathered(const struct store *store)
{
    size_t count = 0;

    list_for_each (struct chunk, chunk, &store->space.listed, listing)
        count += chunk->map_count ? 1 : 0;
    return count <= space_root_capacity(&store->space, true) / 2;
}

int store_gather_map(struct store *store, const bool *stop)
{
    int error = 0;

    mutex_lock(&store->trade.working);
    if (!map_is_gathered(store)) {
        list_for_each (struct chunk, chunk, &store->space.listed, listing) {
            if (chunk->map_count < chunk_slots(store) / 2)
                ranges_add(&store->trade.evacuating, range_of(chunk_number(chunk)));
        }
        error = evacuate_tree(store, TREE_SPACE, stop);
        store_checkpoint(store);
        ranges_clear(&store->trade.evacuating);
    }
    mutex_unlock(&store->trade.working);
    return error || map_is_gathered(store) ? error : -ENOSPC;
}

int store_prepare_format_2(struct store *store, const bool *stop)
{
    int error = store_gather_map(store, stop);

    return error || node_room_margin(store) > node_room_floor(store) / 4 ? error : -ENOSPC;
}
