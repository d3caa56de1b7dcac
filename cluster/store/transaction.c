/* Transactions: reading and changing items. */
#include "store/transaction.h"
#include "store/checkpoint.h"
#include "store/node_room.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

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
    mutex_lock(&store->lock);
    while (store->checks && !store_may_grow(store))
        condition_wait(&store->checkpoint_changed);
    store_make_room(store);
    /* A checkpoint frees the nodes that it replaces. */
    if (store->nodes.changed_count && grants_node_margin(store) < (int64_t)store->nodes.changed_count)
        checkpoint_now(store);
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
    while (store->undo_count) {
        const struct undo *undo = &store->undo[--store->undo_count];

        if (error && revert(store, undo))
            halt("cannot undo a transaction that failed");
        free(undo->old.value);
    }
    if (!error && store->record.size)
        journal_append(&store->journal, store->record.data, store->record.size);
    store->record.size = 0;
    nodes_trim(&store->nodes);
    if (checkpoint_due(store))
        condition_wake(&store->checkpoint_changed);
    mutex_unlock(&store->lock);
    return error;
}

int store_next(struct store *store, struct tree_id tree, struct key key, struct item *item)
{
    struct tree *found;
    int error = store_tree(store, tree, &found);

    assert(mutex_held(&store->lock));
    return error ? error : tree_next(&store->nodes, &found->root, key, item);
}

int store_next_of_kind(struct store *store, struct tree_id tree, struct key key, struct item *item)
{
    int error = store_next(store, tree, key, item);

    return !error && (item->key.object != key.object || item->key.kind != key.kind) ? -ENOENT : error;
}

int store_get(struct store *store, struct tree_id tree, struct key key, struct item *item)
{
    int error = store_next(store, tree, key, item);

    return !error && key_compare(item->key, key) ? -ENOENT : error;
}

int store_read(struct store *store, struct tree_id tree, struct key key, void *value, size_t size)
{
    struct item item;
    int error = store_get(store, tree, key, &item);

    if (error)
        return error;
    if (item.size != size)
        return -EIO;
    memcpy(value, item.value, size);
    return 0;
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
    if (grants_node_margin(store) <= 0)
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
    return grants_node_margin(store) > 0 ? 0 : -ENOSPC;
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

int store_trail(struct store *store, struct tree_id tree, struct key key, unsigned reads, struct trail *trail)
{
    struct tree *found;
    int error = store_tree(store, tree, &found);

    assert(mutex_held(&store->lock));
    trail->count = 0;
    return error ? error : tree_trail(&store->nodes, &found->root, key, reads, trail);
}

bool store_shares_leaf(struct store *store, struct tree_id tree, struct key key)
{
    struct trail trail;
    bool shared = store_trail(store, tree, key, WHOLE_TRAIL, &trail) != 0;

    for (unsigned i = 0; i < trail.count; i++)
        shared |= trail.steps[i].shared;
    return shared;
}

/* Each record covers a shared subtree or one leaf, whose nodes have just been read. So it cannot fail
 * halfway. */
int store_prune(struct store *store, struct tree_id tree)
{
    enum { STEPS = 32 };
    struct operation operation = {.kind = OPERATION_PRUNE, .tree = tree.number};
    struct trail trail;

    assert(!store->undo_count);
    for (unsigned step = 0; step < STEPS; step++) {
        unsigned level = 0;
        int error = store_trail(store, tree, (struct key){0}, WHOLE_TRAIL, &trail);

        if (error == -ENOENT)
            return 0;
        if (error)
            return error;
        if (grants_node_margin(store) <= 0)
            return step ? 1 : -ENOSPC;
        while (level + 1 < trail.count && !trail.steps[level].shared)
            level++;
        operation.key = trail.steps[level].end;
        if (store_apply_prune(store, &operation))
            halt("cannot free the nodes of a tree");
        journal_append(&store->journal, &operation, sizeof operation);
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
    nodes_trim(&store->nodes);
    fiber_yield();
}

struct node_budget *store_node_budget(struct store *store)
{
    return &store->nodes.budget;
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
