#include "store/checkpoint.h"
#include "store/node_room.h"
#include "store/transaction.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "base/bitmap.h"
#include "base/memory.h"

/* These bound a replay, and the memory that changed nodes take. */
#define JOURNAL_BYTES_DUE (4 * MIB)
enum { CHANGED_NODES_DUE = 1024, RUN_NODES_MAX = 64, RUNS_AT_ONCE = 32 };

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
    struct block_address *retired;
    size_t retired_count;
};

bool checkpoint_due(const struct store *store)
{
    return store->nodes.changed_count >= CHANGED_NODES_DUE ||
           journal_length(&store->journal) >=
               MIN(JOURNAL_BYTES_DUE, store->volume->geometry.journal_bytes / 4);
}

static void *next_buffer(const struct checkpoint *checkpoint)
{
    if (checkpoint->node_count % NODES_PER_ALLOCATION == 0)
        return memory_for_reading(HUGE_PAGE_BYTES);
    return (uint8_t *)checkpoint->nodes[checkpoint->node_count - 1].buffer + NODE_BYTES;
}

static void freeze_branch(struct checkpoint *checkpoint, struct branch *branch, bool counted)
{
    struct store *store = checkpoint->store;
    struct node *node = branch->changed;

    if (!node)
        return;
    for (uint32_t i = 0; i < node->count && node->level; i++)
        freeze_branch(checkpoint, &node->slots[i].branch, counted);
    struct frozen_node frozen = {grants_place_node(store), next_buffer(checkpoint)};

    if (counted)
        space_hold(&store->space, frozen.address, NODE_BLOCKS);
    node_save(&store->nodes, branch, frozen.address, store->epoch.number, checkpoint->commit, frozen.buffer);
    APPEND(checkpoint->nodes, checkpoint->node_count) = frozen;
}

static void record(struct store *store, struct tree *tree, struct key key, const void *value, size_t size)
{
    if (store_set_quietly(store, tree, key, value, size))
        halt("cannot write a checkpoint: the catalog or the space tree is damaged on every copy");
}

static void freeze_trees(struct checkpoint *checkpoint)
{
    struct store *store = checkpoint->store;

    table_for_each (struct tree, tree, &store->trees) {
        if (!tree->changed)
            continue;
        grants_provide_nodes(store, store->nodes.changed_count);
        freeze_branch(checkpoint, &tree->root, true);
        tree->changed = false;
        record(store, &store->catalog, (struct key){tree->entry.major, KIND_TREE, 0},
               branch_empty(&tree->root) ? NULL : &tree->root.pointer, sizeof tree->root.pointer);
    }
    grants_provide_nodes(store, store->nodes.changed_count);
    freeze_branch(checkpoint, &store->catalog.root, true);
}

static void record_chunk(struct store *store, const struct chunk *chunk)
{
    static const uint32_t unshared[REFERENCES_PER_ITEM];
    uint32_t number = chunk->record.placement.chunk;
    uint32_t blocks = store->space.chunk_blocks;
    bool gone = chunk->record.use == CHUNK_GONE;

    record(store, &store->space_tree, (struct key){number, KIND_CHUNK, 0}, gone ? NULL : &chunk->record,
           sizeof chunk->record);
    record(store, &store->space_tree, (struct key){number, KIND_BITMAP, 0},
           gone || !chunk->used ? NULL : chunk->used, bitmap_bytes(blocks));
    for (uint32_t first = 0; chunk->extra_references && first < blocks; first += REFERENCES_PER_ITEM) {
        size_t size = MIN(REFERENCES_PER_ITEM, blocks - first) * sizeof *chunk->extra_references;
        bool shared = memcmp(chunk->extra_references + first, unshared, size) != 0;

        record(store, &store->space_tree, (struct key){number, KIND_REFERENCES, first},
               shared ? chunk->extra_references + first : NULL, size);
    }
}

/* Making room for this tree may add a chunk, which then goes into the tree as well. */
static void freeze_space(struct checkpoint *checkpoint)
{
    struct store *store = checkpoint->store;

    while (store->space.changed.count) {
        list_for_each (struct chunk, chunk, &store->space.changed, change) {
            record_chunk(store, chunk);
            space_saved(&store->space, chunk);
        }
        grants_provide_nodes(store, store->nodes.changed_count);
    }
    freeze_branch(checkpoint, &store->space_tree.root, false);
}

static void freeze(struct store *store, struct checkpoint *checkpoint)
{
    assert(mutex_held(&store->lock) && !store->undo_count);
    while (store->checkpointing)
        condition_wait(&store->checkpoint_changed);
    store->checkpointing = true;
    /* The fewer chunks this server owns, the less its death would put in quarantine. */
    grants_shed(store, 1);
    *checkpoint = (struct checkpoint){
        .store = store, .commit = store->journal.appended, .root = root_new(store->volume)};
    store->nodes.written = MIN(store->nodes.written, checkpoint->commit - 1);
    freeze_trees(checkpoint);
    freeze_space(checkpoint);
    assert(!store->space.changed.count); /* CKPT1 */
    *checkpoint->root = (struct root){
        .features = store->features,
        .catalog = store->catalog.root.pointer,
        .space = store->space_tree.root.pointer,
        .start = store->journal.next,
        .applied = store->journal.appended,
        .next_chunk = store->space.next_chunk,
        .chunk_count = (uint32_t)store->space.metadata_count,
    };
    for (size_t i = 0; i < store->space.metadata_count; i++)
        checkpoint->root->chunks[i] = store->space.metadata[i]->record.placement;
    checkpoint->retired = store->space.retired;
    checkpoint->retired_count = store->space.retired_count;
    store->space.retired = NULL;
    store->space.retired_count = 0;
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
        (struct chunk_io){&space_chunk(space, start.chunk)->record.placement, start.block, count, blocks});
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
    store->nodes.written = checkpoint->commit;
    if (store->checks) {
        for (size_t i = 0; i < checkpoint->retired_count; i++)
            APPEND(store->spared, store->spared_count) = checkpoint->retired[i];
    } else {
        space_reuse_nodes(&store->space, checkpoint->retired, checkpoint->retired_count);
    }
    store->node_room_known = false;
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

/* Called with the lock, which it releases before it writes. */
static void checkpoint_and_unlock(struct store *store)
{
    struct checkpoint checkpoint;

    freeze(store, &checkpoint);
    mutex_unlock(&store->lock);
    write_out(&checkpoint);
}

void store_checkpoint(struct store *store)
{
    while (store->checkpointing)
        condition_wait(&store->checkpoint_changed);
    mutex_lock(&store->lock);
    checkpoint_and_unlock(store);
}

/* Two checkpoints rewrite both roots, and leave the journal with nothing but new records. */
void store_renew_control(struct store *store)
{
    epoch_renew_claims(store->journal.epoch);
    store_checkpoint(store);
    store_checkpoint(store);
    journal_renew_unused(&store->journal);
}

void store_hold_checkpoints(struct store *store)
{
    assert(mutex_held(&store->lock));
    while (store->checkpointing)
        condition_wait(&store->checkpoint_changed);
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
        if (store->checkpointing || !checkpoint_due(store)) {
            condition_wait(&store->checkpoint_changed);
            continue;
        }
        mutex_lock(&store->lock);
        checkpoint_and_unlock(store);
    }
}
