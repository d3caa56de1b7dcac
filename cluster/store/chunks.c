#include "store/chunks.h"

#include "store/internal.h"

enum { CHUNKS_PER_STEP = 256, CHUNKS_READ_AHEAD = 32 };

const struct space *store_space(const struct store *store)
{
    return &store->space;
}

const struct chunk *store_chunk(struct store *store, uint32_t number)
{
    struct chunk *chunk;

    assert(mutex_held(&store->lock));
    return number && space_find(&store->space, number, &chunk) == 0 ? chunk : NULL;
}

uint32_t store_references(struct store *store, struct block_address address)
{
    uint32_t count;

    assert(mutex_held(&store->lock));
    space_references(&store->space, address, &count);
    return count;
}

int store_next_chunk(struct store *store, unsigned set, uint64_t *number, const struct chunk **chunk)
{
    assert(mutex_held(&store->lock));
    return space_next(&store->space, set, number, (struct chunk **)chunk);
}

int store_next_in_set(struct store *store, unsigned set, uint64_t *number)
{
    assert(mutex_held(&store->lock));
    return sets_next(&store->space.sets, set, number);
}

int store_locate_node(struct store *store, struct node_site *site)
{
    assert(mutex_held(&store->lock));
    return space_locate_node(&store->space, site->pointer.address, &site->placement);
}

/* Rows lie side by side. The members of another set may each be in a leaf of their own. */
static void read_ahead(struct store *store, const struct chunk_scan *scan)
{
    enum miss_policy policy = store->nodes.policy;
    uint64_t number = scan->next;

    if (scan->set == SET_ROWS) {
        store_read_ahead(store, TREE_SPACE, (struct key){number, 0, 0});
        return;
    }
    store->nodes.policy = MISS_IGNORED;
    for (unsigned i = 0; i < CHUNKS_READ_AHEAD && !sets_next(&store->space.sets, scan->set, &number); i++)
        store_chunk(store, (uint32_t)number++);
    store->nodes.policy = policy;
}

int store_scan_chunks(struct store *store, struct chunk_scan *scan)
{
    const struct chunk *chunk;
    unsigned count = 0;
    int error = 0;

    for (struct attempts attempts = {.in_passing = true}; store_attempt(store, &attempts);) {
        unsigned count_max = attempts.count < CHUNKS_READ_AHEAD ? CHUNKS_PER_STEP : count + 1;

        read_ahead(store, scan);
        for (; count < count_max && (error = store_next_chunk(store, scan->set, &scan->next, &chunk)) == 0;
             count++, scan->next++)
            scan->visit(scan->context, chunk);
        store_end(store, 0);
    }
    fiber_yield();
    if (error)
        return error == -ENOENT ? 0 : error;
    return 1;
}

bool store_sound(const struct store *store)
{
    return store->space.sound_layout == disk_table_layout(&store->volume->disk_table);
}

bool store_note_sound(struct store *store, uint64_t unsound_changes, uint64_t layout)
{
    if (unsound_changes != store->space.unsound_changes ||
        layout != disk_table_layout(&store->volume->disk_table))
        return false;
    store->space.sound_layout = layout;
    return true;
}

static void mark_changed(void *space, const struct chunk *chunk)
{
    struct chunk *changed = space_peek(space, chunk_number(chunk));

    space_begin_change(space, changed);
    space_end_change(space, changed);
}

int store_rewrite_chunks(struct store *store, uint64_t *next)
{
    struct chunk_scan scan = {SET_ROWS, mark_changed, &store->space, *next};
    int result = store_scan_chunks(store, &scan);

    *next = scan.next;
    return result;
}
