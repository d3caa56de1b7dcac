/* The store's half of `fs check`: the shape of the trees, and the reference count of every block. */
#include "store/checkpoint.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"

enum { ANY_LEVEL = NODE_LEVEL_MAX + 1 };

/* A chunk's counts at the checkpoint, and the references found to it. */
struct tally {
    struct table_entry entry;
    enum chunk_use use;
    uint8_t *used;
    uint32_t *extra_references;
    uint32_t *repeats;
    uint8_t seen[];
};

struct walk {
    struct store *store;
    struct report *report;
    struct table tallies;
    struct node_pointer roots[2];
    uint64_t tree;
    bool incomplete;
    bool repairs;
    unsigned repaired;
};

/* The keys that a node may hold: from `low`, and below `high`. NULL is no bound. */
struct bounds {
    const struct key *low;
    const struct key *high;
};

/* Returns whether the first of the blocks had been seen before. */
static bool count_references(struct walk *walk, struct block_address address, uint32_t blocks,
                             enum chunk_use use)
{
    const struct space *space = &walk->store->space;
    struct tally *tally = TABLE_FIND(&walk->tallies, struct tally, address.chunk, 0);

    if (!tally || tally->use != use || (uint64_t)address.block + blocks > space->chunk_blocks) {
        report_fault(walk->report,
                     "tree %" PRIu64 " points at block %u of chunk %u, which is not in the volume",
                     walk->tree, address.block, address.chunk);
        return true;
    }

    bool repeated = bitmap_test(tally->seen, address.block);

    for (uint32_t block = address.block; block < address.block + blocks; block++) {
        if (bitmap_test(tally->seen, block)) {
            if (!tally->repeats)
                tally->repeats = memory_new(space->chunk_blocks * sizeof *tally->repeats);
            tally->repeats[block]++;
        }
        bitmap_set(tally->seen, block);
    }
    return repeated;
}

static uint32_t version_of(const struct space *space, const struct node_pointer *pointer)
{
    const struct chunk *chunk = space_chunk(space, pointer->address.chunk);

    return chunk ? chunk->record.placement.version : 0;
}

/* Returns a bit for each copy that is damaged. */
static unsigned read_copies(struct nodes *nodes, const struct node_pointer *pointer, struct node **good)
{
    void *buffer = memory_for_reading(NODE_BYTES);
    unsigned damaged = 0;

    for (unsigned copy = 0; copy < COPIES_MAX; copy++) {
        uint32_t slabs = node_copies(nodes->space, pointer->address) & slabs_of_copy(copy);

        if (!node_lies_in(nodes->space, pointer->address, slabs))
            continue;
        if (!node_read(nodes, pointer, DISK_READ, slabs, buffer)) {
            if (!*good)
                *good = node_decode(buffer);
            continue;
        }
        /* A copy whose disk was dropped during the read is not damaged. */
        if (node_lies_in(nodes->space, pointer->address, node_copies(nodes->space, pointer->address) & slabs))
            damaged |= 1U << copy;
    }
    free(buffer);
    return damaged;
}

/* Reads again if the node's chunk has moved meanwhile, since the old slabs may hold anything. */
static struct node *read_every_copy(struct walk *walk, const struct node_pointer *pointer)
{
    struct node *good = NULL;
    uint32_t version;
    unsigned damaged;

    do {
        version = version_of(&walk->store->space, pointer);
        damaged = read_copies(&walk->store->nodes, pointer, &good);
    } while (version != version_of(&walk->store->space, pointer));
    for (; damaged; damaged &= damaged - 1)
        report_fault(walk->report, "tree %" PRIu64 ": copy %d of the node at block %u of chunk %u is damaged",
                     walk->tree, __builtin_ffs((int)damaged), pointer->address.block, pointer->address.chunk);
    if (!good)
        report_fault(walk->report, "tree %" PRIu64 ": the node at block %u of chunk %u is good on no copy",
                     walk->tree, pointer->address.block, pointer->address.chunk);
    return good;
}

static void walk_tree(struct walk *walk, uint64_t tree, const struct node_pointer *root);

static void walk_item(struct walk *walk, const struct slot *slot)
{
    if (slot->key.kind == KIND_EXTENT)
        count_references(walk, *(const struct block_address *)slot->value, extent_blocks(slot->size),
                         CHUNK_DATA);
    if (walk->tree == TREE_CATALOG.number && slot->key.kind == KIND_TREE &&
        slot->size == sizeof(struct node_pointer))
        walk_tree(walk, slot->key.object, slot->value);
}

static void walk_node(struct walk *walk, const struct node_pointer *pointer, uint32_t level,
                      struct bounds bounds)
{
    if (walk->tree != TREE_SPACE.number &&
        count_references(walk, pointer->address, NODE_BLOCKS, CHUNK_METADATA))
        return;
    struct node *node = read_every_copy(walk, pointer);

    walk->incomplete |= !node;
    if (!node)
        return;
    const struct slot *last = &node->slots[node->count - 1];

    if ((level != ANY_LEVEL && node->level != level) ||
        (bounds.low && key_compare(node->slots[0].key, *bounds.low) < 0) ||
        (bounds.high && key_compare(last->key, *bounds.high) >= 0))
        report_fault(walk->report, "tree %" PRIu64 ": the node at block %u of chunk %u is out of place",
                     walk->tree, pointer->address.block, pointer->address.chunk);
    for (size_t i = 0; i < node->count; i++) {
        const struct slot *slot = &node->slots[i];

        if (node->level)
            walk_node(walk, &slot->branch.pointer, node->level - 1,
                      (struct bounds){&slot->key, slot < last ? &slot[1].key : bounds.high});
        else
            walk_item(walk, slot);
    }
    node_free(node);
}

static void walk_tree(struct walk *walk, uint64_t tree, const struct node_pointer *root)
{
    uint64_t outer = walk->tree;

    walk->tree = tree;
    if (root->address.chunk)
        walk_node(walk, root, ANY_LEVEL, (struct bounds){0});
    walk->tree = outer;
}

static void repair_count(struct walk *walk, struct block_address address, uint32_t counted, uint32_t found)
{
    struct space *space = &walk->store->space;
    bool is_node = space_chunk(space, address.chunk)->record.use == CHUNK_METADATA;

    if (counted == found || (counted > found && walk->incomplete))
        return;
    walk->repaired++;
    if (is_node && address.block % NODE_BLOCKS == 0 && !counted &&
        !bitmap_test(space_chunk(space, address.chunk)->taken, address.block))
        space_take_node(space, address);
    for (; counted < found; counted++)
        space_hold(space, address, 1);
    for (; counted > found; counted--)
        space_release(space, address, 1);
}

/* SPACE1. `extra` may be NULL. */
static uint32_t references_in(const uint8_t *bitmap, const uint32_t *extra, uint32_t block)
{
    if (!bitmap_test(bitmap, block))
        return 0;
    return extra ? 1 + extra[block] : 1;
}

static void compare_counts(struct walk *walk, const struct tally *tally)
{
    uint32_t chunk = (uint32_t)tally->entry.major;

    for (uint32_t block = 0; block < walk->store->space.chunk_blocks; block++) {
        uint32_t counted = references_in(tally->used, tally->extra_references, block);
        uint32_t found = references_in(tally->seen, tally->repeats, block);

        if (walk->repairs)
            repair_count(walk, (struct block_address){chunk, block}, counted, found);
        else if (counted && !found)
            report_fault(walk->report,
                         "block %u of chunk %u is leaked: it is in use, and nothing points at it", block,
                         chunk);
        else if (counted != found)
            report_fault(walk->report, "block %u of chunk %u has a count of %u, and %u references", block,
                         chunk, counted, found);
    }
}

/* Within a transaction. */
static void take_counts(struct walk *walk)
{
    const struct space *space = &walk->store->space;

    assert(mutex_held(&walk->store->lock));
    checkpoint_now(walk->store);
    walk->roots[0] = walk->store->space_tree.root.pointer;
    walk->roots[1] = walk->store->catalog.root.pointer;
    table_for_each (struct chunk, chunk, &space->chunks) {
        if (!chunk->used)
            continue;
        struct tally *tally = memory_new(sizeof *tally + bitmap_bytes(space->chunk_blocks));

        tally->use = chunk->record.use;
        tally->used = memory_copy(chunk->used, bitmap_bytes(space->chunk_blocks));
        tally->extra_references =
            chunk->extra_references
                ? memory_copy(chunk->extra_references, space->chunk_blocks * sizeof *chunk->extra_references)
                : NULL;
        table_add(&walk->tallies, &tally->entry, chunk->record.placement.chunk, 0);
    }
}

static void walk_store(struct walk *walk)
{
    unsigned compared = 0;

    walk_tree(walk, TREE_SPACE.number, &walk->roots[0]);
    walk_tree(walk, TREE_CATALOG.number, &walk->roots[1]);
    table_for_each (struct tally, tally, &walk->tallies) {
        compare_counts(walk, tally);
        free(tally->used);
        free(tally->extra_references);
        free(tally->repeats);
        free(tally);
        if (++compared % 16 == 0)
            fiber_yield();
    }
    table_fini(&walk->tallies);
}

void store_check(struct store *store, struct report *report)
{
    struct walk walk = {.store = store, .report = report};

    store_begin(store);
    take_counts(&walk);
    store->checks++;
    store_end(store, 0);
    walk_store(&walk);
    if (--store->checks)
        return;
    space_reuse_nodes(&store->space, store->spared, store->spared_count);
    free(store->spared);
    store->spared = NULL;
    store->spared_count = 0;
    store->node_room_known = false;
    condition_wake(&store->checkpoint_changed);
}

/* Reference counts are not journaled, so only a checkpoint makes the repair durable. */
unsigned store_repair(struct store *store)
{
    struct report ignored = {0};
    struct walk walk = {.store = store, .report = &ignored, .repairs = true};

    take_counts(&walk);
    walk_store(&walk);
    checkpoint_now(store);
    bytes_free(&ignored.text);
    return walk.repaired;
}
