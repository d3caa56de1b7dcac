/* Transactions: reading and changing items. */
#include "store/transaction.h"
#include "store/checkpoint.h"
#include "store/node_room.h"
#include "store/pins.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

/* Each attempt gets further, so only a transaction that reads very much comes to the last. */
enum { ATTEMPTS_MAX = 64, HELD_READS_MAX = 512 };
/* Of the budget for nodes. */
enum { CHUNKS_FRACTION = 8 };
/* With its slots and its values on the heap, a node takes about twice its size on disk. */
enum { CHANGED_NODE_BYTES = 2 * NODE_BYTES };

int store_tree(struct store *store, struct tree_id id, struct tree **tree)
{
    struct node_pointer pointer = {0};

    if (id.number == TREE_CATALOG.number || id.number == TREE_SPACE.number) {
        *tree = id.number == TREE_CATALOG.number ? &store->catalog : &store->space_tree;
        return 0;
    }
    *tree = TABLE_FIND(&store->trees, struct tree, id.number, 0);
    if (*tree)
        return 0;
    int error =
        store_read(store, TREE_CATALOG, (struct key){id.number, KIND_TREE, 0}, &pointer, sizeof pointer);

    if (error && error != -ENOENT)
        return error;
    *tree = memory_new(sizeof **tree);
    (*tree)->root.pointer = pointer;
    table_add(&store->trees, &(*tree)->entry, id.number, 0);
    return 0;
}

void store_make_room(struct store *store)
{
    assert(mutex_held(&store->lock));
    journal_throttle(&store->journal);
    while (!journal_has_room(&store->journal))
        checkpoint_now(store);
}

void store_begin(struct store *store)
{
    while (!store->is_view && checkpoint_overdue(store))
        condition_wait(&store->checkpoint_changed);
    mutex_lock(&store->lock);
    store->dependencies.needed = 0;
    if (store->is_view)
        return;
    if (store->pins.spared_count && !store_may_grow(store))
        pins_void(store);
    store_make_room(store);
    /* A checkpoint frees the nodes that it replaces. */
    if (store->nodes.changed_count && node_room_margin(store) < (int64_t)store->nodes.changed_count)
        checkpoint_now(store);
}

static bool await_attempt(struct attempts *attempts)
{
    if (attempts->count++ && !attempts->wants.misses) {
        wants_release(&attempts->wants, 0);
        attempts->count = 0;
        return false;
    }
    wants_await(&attempts->wants);
    wants_release(&attempts->wants, HELD_READS_MAX);
    attempts->wants.misses = 0;
    return true;
}

static void take_attempt(struct store *store, struct attempts *attempts)
{
    bool waits = attempts->count >= (attempts->patience ? attempts->patience : ATTEMPTS_MAX);

    store->nodes.policy = waits ? MISS_WAITS : MISS_FAILS;
    store->nodes.wants = &attempts->wants;
    store->nodes.in_passing = attempts->in_passing;
}

bool store_attempt(struct store *store, struct attempts *attempts)
{
    if (!await_attempt(attempts))
        return false;
    store_begin(store);
    take_attempt(store, attempts);
    return true;
}

bool store_attempt_quietly(struct store *store, struct attempts *attempts)
{
    if (!await_attempt(attempts))
        return false;
    mutex_lock(&store->lock);
    take_attempt(store, attempts);
    return true;
}

bool store_missed(const struct store *store)
{
    return store->nodes.wants && store->nodes.wants->misses;
}

int store_insist(struct store *store)
{
    if (store_missed(store))
        return -ERROR_NOT_CACHED;
    store->nodes.policy = MISS_WAITS;
    return 0;
}

static uint64_t *changed_by(struct store *store, const struct tree *tree, struct key key)
{
    uint64_t hash = hash_pair(hash_pair(tree->entry.major, key.kind), key.object);

    return &store->dependencies.changed_by[hash % COUNT_OF(store->dependencies.changed_by)];
}

static void append_record(struct store *store)
{
    struct dependencies *dependencies = &store->dependencies;

    assert(!store->is_view);
    journal_append(&store->journal, store->record.data, store->record.size);
    dependencies->needed = store->journal.appended;
    for (const struct undo *undo = store->undo; undo < store->undo + store->undo_count; undo++)
        *(undo->aside ? &dependencies->barrier : changed_by(store, undo->tree, undo->old.key)) =
            store->journal.appended;
}

static void trim(struct store *store)
{
    struct node_cache *cache = store->nodes.cache;

    space_trim(&store->space, node_cache_budget(cache)->bytes_max / CHUNKS_FRACTION);
    node_cache_trim(cache, store->space.bytes + store->nodes.changed_count * CHANGED_NODE_BYTES);
}

void store_trim_if_idle(struct store *store)
{
    if (!mutex_held(&store->lock))
        trim(store);
}

static int revert(struct store *store, const struct undo *undo)
{
    if (!undo->aside)
        return store_set_quietly(store, undo->tree, undo->old.key, undo->old.value, undo->old.size);
    int error = tree_prune(&store->nodes, &undo->tree->root, KEY_END);

    undo->tree->root = undo->aside->root;
    if (undo->aside != undo->tree)
        undo->aside->root = (struct branch){0};
    return error;
}

int store_end(struct store *store, int error)
{
    assert(mutex_held(&store->lock)); /* STORE1 */
    if (store_insist(store))
        error = -ERROR_NOT_CACHED;
    store->nodes.policy = MISS_WAITS;
    store->nodes.wants = NULL;
    if (!error && store->record.size)
        append_record(store);
    while (store->undo_count) {
        const struct undo *undo = &store->undo[--store->undo_count];

        if (error && revert(store, undo))
            halt("cannot undo a transaction that failed");
        free(undo->old.value);
    }
    store->record.size = 0;
    store->nodes.in_passing = false;
    trim(store);
    if (!store->is_view && checkpoint_due(store))
        condition_wake(&store->checkpoint_changed);
    if (store->space.unread.count)
        condition_wake(&store->counts_deferred);
    mutex_unlock(&store->lock);
    return error;
}

int store_next_until(struct store *store, struct tree_id tree, struct key key, struct key last,
                     struct item *item)
{
    struct tree *found;
    int error = store_tree(store, tree, &found);

    assert(mutex_held(&store->lock));
    if (error)
        return error;
    bool narrow = key.object == last.object && key.kind == last.kind;

    store->dependencies.needed =
        MAX(store->dependencies.needed, narrow ? *changed_by(store, found, key) : store->journal.appended);
    return tree_next(&store->nodes, &found->root, key, last, item);
}

int store_next(struct store *store, struct tree_id tree, struct key key, struct item *item)
{
    return store_next_until(store, tree, key, KEY_END, item);
}

int store_next_of_kind(struct store *store, struct tree_id tree, struct key key, struct item *item)
{
    return store_next_until(store, tree, key, (struct key){key.object, key.kind, UINT64_MAX}, item);
}

int store_get(struct store *store, struct tree_id tree, struct key key, struct item *item)
{
    return store_next_until(store, tree, key, key, item);
}

int store_read(struct store *store, struct tree_id tree, struct key key, void *value, size_t size)
{
    struct item item;
    int error = store_get(store, tree, key, &item);

    if (error)
        return error;
    return item_read(&item, value, size) ? 0 : -EIO;
}

void store_read_ahead(struct store *store, struct tree_id tree, struct key key)
{
    struct tree *found;

    if (!store_tree(store, tree, &found))
        tree_read_ahead(&store->nodes, &found->root, key);
}

int store_set_quietly(struct store *store, struct tree *tree, struct key key, const void *value, size_t size)
{
    struct item old;
    int error = tree_set(&store->nodes, &tree->root, &(struct item){key, (void *)value, size}, &old);

    tree->changed = true;
    free(old.value);
    return error;
}

static int set(struct store *store, struct tree_id id, struct key key, const void *value, size_t size)
{
    struct operation operation = {value ? OPERATION_PUT : OPERATION_DELETE, id.number, key, (uint16_t)size};
    struct undo undo = {0};
    int error = store_tree(store, id, &undo.tree);

    assert(mutex_held(&store->lock) && size <= ITEM_MAX);
    if (error)
        return error;
    if (store->record.size + sizeof operation + size > journal_record_max(&store->journal))
        return -E2BIG;
    if (node_room_margin(store) <= 0)
        return -ENOSPC;
    undo.tree->changed = true;
    error = tree_set(&store->nodes, &undo.tree->root, &(struct item){key, (void *)value, size}, &undo.old);
    if (error)
        return error;
    APPEND(store->undo, store->undo_count) = undo;
    bytes_append(&store->record, &operation, sizeof operation);
    bytes_append(&store->record, value, size);
    return 0;
}

int store_put(struct store *store, struct tree_id tree, struct key key, const void *value, size_t size)
{
    return set(store, tree, key, size ? value : "", size);
}

int store_delete(struct store *store, struct tree_id tree, struct key key)
{
    return set(store, tree, key, NULL, 0);
}

int store_apply_clone(struct store *store, const struct operation *operation, struct undo *undo)
{
    struct tree *original;
    int error = store_tree(store, (struct tree_id){operation->key.object}, &original);

    if (error || (error = store_tree(store, (struct tree_id){operation->tree}, &undo->tree)))
        return error;
    undo->aside = undo->tree;
    if (!branch_empty(&undo->tree->root) &&
        (error = store_tree(store, (struct tree_id){operation->key.offset}, &undo->aside)))
        return error;
    if (!branch_empty(&undo->aside->root) || MIN(operation->tree, operation->key.object) < TREE_FIRST_FREE ||
        original == undo->tree)
        return -EINVAL;
    undo->aside->root = undo->tree->root;
    undo->tree->root = tree_copy(&store->nodes, &original->root);
    undo->tree->changed = undo->aside->changed = true;
    return 0;
}

int store_clone(struct store *store, struct tree_id from, struct tree_id to, struct tree_id aside)
{
    struct operation operation = {
        .kind = OPERATION_CLONE, .tree = to.number, .key = {from.number, 0, aside.number}};
    struct undo undo = {0};
    int error = store_apply_clone(store, &operation, &undo);

    assert(mutex_held(&store->lock));
    if (error)
        return error;
    APPEND(store->undo, store->undo_count) = undo;
    bytes_append(&store->record, &operation, sizeof operation);
    return node_room_margin(store) > 0 ? 0 : -ENOSPC;
}

int store_apply_prune(struct store *store, const struct operation *operation)
{
    struct tree *tree;
    int error = store_tree(store, (struct tree_id){operation->tree}, &tree);

    if (error)
        return error;
    if (operation->tree < TREE_FIRST_FREE)
        return -EINVAL;
    tree->changed = true;
    return tree_prune(&store->nodes, &tree->root, operation->key);
}

int store_trail(struct store *store, struct tree_id tree, struct key key, struct trail *trail)
{
    struct tree *found;
    int error = store_tree(store, tree, &found);

    assert(mutex_held(&store->lock));
    trail->count = 0;
    return error ? error : tree_trail(&store->nodes, &found->root, key, trail);
}

int store_differ(struct store *store, const struct tree_id trees[2], struct key *next, struct key *end)
{
    struct tree *found[2];
    int error = store_tree(store, trees[0], &found[0]);

    assert(mutex_held(&store->lock));
    if (error || (error = store_tree(store, trees[1], &found[1])))
        return error;
    return tree_differ(&store->nodes, (const struct branch *[]){&found[0]->root, &found[1]->root}, next, end);
}

bool store_shares_leaf(struct store *store, struct tree_id tree, struct key key)
{
    struct trail trail = {0};
    bool shared = store_trail(store, tree, key, &trail) != 0;

    for (unsigned i = 0; i < trail.count; i++)
        shared |= trail.steps[i].shared;
    return shared;
}

/* Each record covers a shared subtree or one leaf, whose nodes have just been read. So it cannot fail
 * halfway. */
int store_prune(struct store *store, struct tree_id tree)
{
    /* Its steps are kept. So after a miss it takes only one, or the attempts would never end. */
    unsigned steps = store->nodes.wants && store->nodes.wants->count ? 1 : 32;
    struct operation operation = {.kind = OPERATION_PRUNE, .tree = tree.number};
    struct trail trail = {0};

    assert(!store->undo_count);
    for (unsigned step = 0; step < steps; step++) {
        unsigned level = 0;
        int error = store_trail(store, tree, (struct key){0}, &trail);

        if (error == -ENOENT)
            return 0;
        if (error)
            return error;
        if (node_room_margin(store) <= 0)
            return step ? 1 : -ENOSPC;
        while (level + 1 < trail.count && !trail.steps[level].shared)
            level++;
        operation.key = trail.steps[level].end;
        if (store_apply_prune(store, &operation))
            halt("cannot free the nodes of a tree");
        journal_append(&store->journal, &operation, sizeof operation);
        store_set_barrier(store);
    }
    return 1;
}

bool store_step_full(const struct store *store)
{
    return store->record.size > journal_record_max(&store->journal) / 16;
}

void store_yield(struct store *store)
{
    assert(mutex_held(&store->lock) && !store->undo_count);
    trim(store);
    fiber_yield();
}

struct node_cache *store_node_cache(struct store *store)
{
    return store->nodes.cache;
}

uint64_t store_waits(const struct store *store)
{
    return store->nodes.waits;
}

uint64_t store_needed(const struct store *store)
{
    return MAX(store->dependencies.needed, store->dependencies.barrier);
}

void store_set_barrier(struct store *store)
{
    store->dependencies.barrier = store->journal.appended;
}

uint64_t store_latest(const struct store *store)
{
    return store->journal.appended;
}

bool store_durable(const struct store *store, uint64_t record)
{
    return store->journal.durable >= record;
}

void store_wait(struct store *store, uint64_t record)
{
    journal_wait(&store->journal, record);
}

void store_confirm(struct store *store)
{
    journal_confirm(&store->journal);
}
