#include "store/checkpoint.h"
#include "store/node_room.h"
#include "store/pins.h"
#include "store/space_root.h"
#include "store/transaction.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

/* These bound a replay, and the memory that changed nodes take. */
#define JOURNAL_BYTES_DUE (4 * MIB)
#define CHANGED_CHUNK_BYTES_DUE (8 * MIB)
enum { CHANGED_NODES_DUE = 1024 };
/* So many times as much holds new transactions up. */
enum { OVERDUE_FACTOR = 2 };

enum { RUN_NODES_MAX = 64, RUNS_AT_ONCE = 32, NODES_PER_TURN = 128 };
/* Transactions go on between them, so they might never end without a miss. */
enum { PREPARATION_ATTEMPTS = 12 };

/* This many frozen nodes share one allocation, which is freed through the first node's buffer. */
enum { NODES_PER_ALLOCATION = HUGE_PAGE_BYTES / NODE_BYTES };

struct frozen_node {
    struct block_address address;
    void *buffer;
};

struct checkpoint {
    struct store *store;
    uint64_t commit;
    struct root *root;
    struct frozen_node *nodes;
    size_t node_count;
    struct retired_node *retired;
    size_t retired_count;
};

/* A changed chunk may change a leaf of the space tree. A replay reads each node that was replaced. */
static bool has_changed(const struct store *store, size_t factor)
{
    return MAX(store->nodes.changed_count, store->nodes.replaced_count) + store->space.changed.count >=
               factor * CHANGED_NODES_DUE ||
           store->space.changed_bytes >= factor * CHANGED_CHUNK_BYTES_DUE;
}

bool checkpoint_due(const struct store *store)
{
    return has_changed(store, 1) || journal_length(&store->journal) >=
                                        MIN(JOURNAL_BYTES_DUE, store->volume->geometry.journal_bytes / 4);
}

bool checkpoint_overdue(const struct store *store)
{
    return !store->closing && has_changed(store, OVERDUE_FACTOR);
}

static void *next_buffer(const struct checkpoint *checkpoint)
{
    if (checkpoint->node_count % NODES_PER_ALLOCATION == 0)
        return memory_for_reading(HUGE_PAGE_BYTES);
    return (uint8_t *)checkpoint->nodes[checkpoint->node_count - 1].buffer + NODE_BYTES;
}

static void freeze_branch(struct checkpoint *checkpoint, struct branch *branch, bool of_map)
{
    struct store *store = checkpoint->store;
    struct node *node = branch->changed;

    if (!node)
        return;
    for (uint32_t i = 0; i < node->count && node->level; i++)
        freeze_branch(checkpoint, &node->slots[i].branch, of_map);
    struct frozen_node frozen = {node_room_place(store, of_map), next_buffer(checkpoint)};

    node_save(&store->nodes, branch, frozen.address, store->epoch.number, checkpoint->commit, frozen.buffer);
    APPEND(checkpoint->nodes, checkpoint->node_count) = frozen;
    if (checkpoint->node_count % NODES_PER_TURN == 0)
        fiber_yield();
}

static void halt_if_damaged(int error)
{
    if (error && error != -ERROR_NOT_CACHED)
        halt("cannot write a checkpoint: the catalog or the space tree is damaged on every copy");
}

static struct key catalog_key(const struct tree *tree)
{
    return (struct key){tree->entry.major, KIND_TREE, 0};
}

static void freeze_trees(struct checkpoint *checkpoint)
{
    struct store *store = checkpoint->store;

    table_for_each (struct tree, tree, &store->trees) {
        if (!tree->changed)
            continue;
        node_room_provide(store, store->nodes.changed_count, false);
        freeze_branch(checkpoint, &tree->root, false);
        tree->changed = false;
        halt_if_damaged(store_set_quietly(store, &store->catalog, catalog_key(tree),
                                          branch_empty(&tree->root) ? NULL : &tree->root.pointer,
                                          sizeof tree->root.pointer));
    }
    node_room_provide(store, store->nodes.changed_count, false);
    freeze_branch(checkpoint, &store->catalog.root, false);
}

/* Making room for this tree may add a chunk, which then goes into the tree as well. */
static void freeze_space(struct checkpoint *checkpoint)
{
    struct store *store = checkpoint->store;

    do {
        halt_if_damaged(space_save(&store->space));
        node_room_provide(store, store->nodes.changed_count, true);
    } while (store->space.changed.count);
    freeze_branch(checkpoint, &store->space_tree.root, true);
}

static void await_checkpoint(struct store *store)
{
    while (store->checkpointing)
        condition_wait(&store->checkpoint_changed);
}

static void freeze(struct store *store, struct checkpoint *checkpoint)
{
    enum miss_policy policy = store->nodes.policy;
    struct node_cache *cache = store->nodes.cache;

    assert(mutex_held(&store->lock) && !store->undo_count);
    await_checkpoint(store);
    store->checkpointing = true;
    store->nodes.policy = MISS_WAITS;
    /* The fewer chunks this server owns, the less its death would put in quarantine. */
    node_room_shed(store, true);
    *checkpoint = (struct checkpoint){
        .store = store, .commit = store->journal.appended, .root = root_new(store->volume)};
    if (node_cache_written(cache, &(struct node_pointer){.commit = checkpoint->commit}))
        node_cache_set_written(cache, checkpoint->commit - 1);
    freeze_trees(checkpoint);
    freeze_space(checkpoint);
    node_cache_forget_taken(cache);
    assert(!store->space.changed.count); /* CKPT1 */
    *checkpoint->root = (struct root){
        .features = store->features,
        .catalog = store->catalog.root.pointer,
        .space = store->space_tree.root.pointer,
        .start = store->journal.next,
        .applied = store->journal.appended,
    };
    space_root_write(&store->space, checkpoint->root);
    checkpoint->retired = store->space.retired;
    checkpoint->retired_count = store->space.retired_count;
    store->space.retired = NULL;
    store->space.retired_count = 0;
    store->nodes.replaced_count = 0;
    store->nodes.policy = policy;
    condition_wake(&store->checkpoint_changed);
}

/* Does what it can of a freeze's work on the space tree, and reads what the rest will need, outside the
 * lock. */
static void prepare(struct store *store)
{
    for (struct attempts attempts = {.patience = PREPARATION_ATTEMPTS};
         store_attempt_quietly(store, &attempts);) {
        halt_if_damaged(space_save(&store->space));
        table_for_each (struct tree, tree, &store->trees) {
            if (tree->changed)
                store_trail(store, TREE_CATALOG, catalog_key(tree), &(struct trail){0});
        }
        node_room_look_ahead(store);
        store_end(store, 0);
    }
}

/* Nodes that lie side by side go in one write, from `first` on. Returns how many. */
static uint32_t start_run(const struct checkpoint *checkpoint, struct transfer *transfer, size_t first)
{
    const struct space *space = &checkpoint->store->space;
    struct block_address start = checkpoint->nodes[first].address;
    void *blocks[RUN_NODES_MAX * NODE_BLOCKS];
    uint32_t count = 0;

    for (const struct frozen_node *node = checkpoint->nodes + first;
         node < checkpoint->nodes + checkpoint->node_count && count < COUNT_OF(blocks) &&
         node->address.chunk == start.chunk && node->address.block == start.block + count;
         node++) {
        for (size_t i = 0; i < NODE_BLOCKS; i++)
            blocks[count++] = (uint8_t *)node->buffer + i * BLOCK_BYTES;
    }
    volume_chunk_io(
        space->volume, transfer, DISK_WRITE, EVERY_SLAB,
        (struct chunk_io){&space_peek(space, start.chunk)->record.placement, start.block, count, blocks});
    return count / NODE_BLOCKS;
}

/* Writes that miss a dropped disk are not recorded here. The chunk's slabs there are marked stale when its
 * owner changes, or before the disk is current again: see store_note_dropped. */
static int write_nodes(const struct checkpoint *checkpoint)
{
    struct transfer transfer = {0};
    int error = 0;

    for (size_t done = 0, runs = 0; done < checkpoint->node_count && !error;) {
        done += start_run(checkpoint, &transfer, done);
        if (++runs % RUNS_AT_ONCE == 0 || done == checkpoint->node_count)
            error = transfer_wait(&transfer);
    }
    return error;
}

static void write_out(struct checkpoint *checkpoint)
{
    struct store *store = checkpoint->store;

    assert(store->checkpointing);
    journal_wait(&store->journal, checkpoint->root->applied);
    int error = write_nodes(checkpoint);

    if (error || (error = epoch_write_root(&store->epoch, checkpoint->root)))
        halt("cannot write a checkpoint: %s", strerror(-error));
    journal_confirm(&store->journal);
    assert(checkpoint->root->start.position >= store->journal.tail); /* JOURNAL4 */
    store->journal.tail = checkpoint->root->start.position;
    node_cache_set_written(store->nodes.cache, checkpoint->commit);
    for (size_t i = 0; i < checkpoint->retired_count; i++) {
        if (!pins_spare(store, &checkpoint->retired[i]))
            space_reuse_node(&store->space, checkpoint->retired[i].address);
    }
    free(store->root);
    store->root = memory_copy(checkpoint->root, root_size(checkpoint->root));
    store->space.converted = store->root->features.required & FEATURE_FORMAT_2;
    store->node_room.known = false;
    store->checkpointing = false;
    condition_wake(&store->checkpoint_changed);
    for (size_t i = 0; i < checkpoint->node_count; i += NODES_PER_ALLOCATION)
        free(checkpoint->nodes[i].buffer);
    free(checkpoint->nodes);
    free(checkpoint->retired);
    free(checkpoint->root);
}

void checkpoint_now(struct store *store)
{
    struct checkpoint checkpoint;

    freeze(store, &checkpoint);
    write_out(&checkpoint);
}

void store_checkpoint(struct store *store)
{
    struct checkpoint checkpoint;

    await_checkpoint(store);
    prepare(store);
    mutex_lock(&store->lock);
    freeze(store, &checkpoint);
    mutex_unlock(&store->lock);
    write_out(&checkpoint);
}

/* Two checkpoints rewrite both roots, and leave the journal with nothing but new records. */
void store_renew_control(struct store *store)
{
    epoch_renew_claims(store->journal.epoch);
    store_checkpoint(store);
    store_checkpoint(store);
    journal_renew_unused(&store->journal);
    mutex_lock(&store->lock);
    store_hold_checkpoints(store);
    store_end(store, 0);
    epoch_renew_spare_roots(store->volume, store->self.head);
    store_release_checkpoints(store);
}

void store_hold_checkpoints(struct store *store)
{
    assert(mutex_held(&store->lock));
    await_checkpoint(store);
    store->checkpointing = true;
}

void store_release_checkpoints(struct store *store)
{
    assert(store->checkpointing);
    store->checkpointing = false;
    condition_wake(&store->checkpoint_changed);
}

void checkpoint_in_background(void *argument)
{
    struct store *store = argument;

    while (!store->closing) {
        if (store->checkpointing || !checkpoint_due(store))
            condition_wait(&store->checkpoint_changed);
        else
            store_checkpoint(store);
    }
}

void store_settle_counts(struct store *store)
{
    if (!store->space.unread.count)
        return;
    for (struct attempts attempts = {0}; store_attempt_quietly(store, &attempts);)
        halt_if_damaged(store_end(store, space_load_unread(&store->space)));
    store->node_room.known = false;
}

void checkpoint_settle_in_background(void *argument)
{
    struct store *store = argument;

    while (!store->closing) {
        if (store->space.unread.count)
            store_settle_counts(store);
        else
            condition_wait(&store->counts_deferred);
    }
}
