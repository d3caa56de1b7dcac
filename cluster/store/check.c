/* The store's half of `fs check`: the shape of the trees, and the count of every block. */
#include "store/internal.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"

enum { ANY_LEVEL = NODE_LEVEL_MAX + 1 };

/* The references found to one chunk. */
struct tally {
    struct table_entry entry;
    uint32_t *repeats;
    uint8_t seen[];
};

struct walk {
    struct store *store;
    struct report *report;
    struct table tallies;
    uint64_t tree;
    bool incomplete;
    bool mends;
    unsigned mended;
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
    const struct chunk *chunk = space_chunk(space, address.chunk);
    struct tally *tally = TABLE_FIND(&walk->tallies, struct tally, address.chunk, 0);

    if (!chunk || chunk->record.use != use || (uint64_t)address.block + blocks > space->chunk_blocks) {
        report_fault(walk->report,
                     "tree %" PRIu64 " points at block %u of chunk %u, which is not in the volume",
                     walk->tree, address.block, address.chunk);
        return true;
    }
    if (!tally) {
        tally = memory_new(sizeof *tally + bitmap_bytes(space->chunk_blocks));
        table_add(&walk->tallies, &tally->entry, address.chunk, 0);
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

static struct node *read_every_copy(struct walk *walk, const struct node_pointer *pointer)
{
    struct nodes *nodes = &walk->store->nodes;
    void *buffer = memory_for_reading(NODE_BYTES);
    struct node *good = NULL;

    for (unsigned copy = 0; copy < COPIES_MAX; copy++) {
        uint32_t slabs = node_copies(nodes->space, pointer->address) & slabs_of_copy(copy);

        if (!node_lies_in(nodes->space, pointer->address, slabs))
            continue;
        if (!node_read(nodes, pointer, DISK_READ, slabs, buffer))
            good = good ? good : node_decode(buffer);
        else if (node_lies_in(nodes->space, pointer->address,
                              node_copies(nodes->space, pointer->address) & slabs))
            report_fault(walk->report,
                         "tree %" PRIu64 ": copy %u of the node at block %u of chunk %u is damaged",
                         walk->tree, copy + 1, pointer->address.block, pointer->address.chunk);
    }
    if (!good)
        report_fault(walk->report, "tree %" PRIu64 ": the node at block %u of chunk %u is good on no copy",
                     walk->tree, pointer->address.block, pointer->address.chunk);
    free(buffer);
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

static void mend_count(struct walk *walk, struct block_address address, uint32_t counted, uint32_t found)
{
    struct space *space = &walk->store->space;
    bool is_node = space_chunk(space, address.chunk)->record.use == CHUNK_METADATA;

    if (counted == found || (counted > found && walk->incomplete))
        return;
    walk->mended++;
    if (is_node && address.block % NODE_BLOCKS == 0 && !counted &&
        !bitmap_test(space_chunk(space, address.chunk)->taken, address.block))
        space_take_node(space, address);
    for (; counted < found; counted++)
        space_hold(space, address, 1);
    for (; counted > found; counted--)
        space_release(space, address, 1);
}

static void compare_counts(struct walk *walk, uint32_t chunk)
{
    const struct tally *tally = TABLE_FIND(&walk->tallies, struct tally, chunk, 0);

    for (uint32_t block = 0; block < walk->store->space.chunk_blocks; block++) {
        uint32_t counted = space_references(&walk->store->space, (struct block_address){chunk, block});
        uint32_t found =
            tally ? bitmap_test(tally->seen, block) + (tally->repeats ? tally->repeats[block] : 0) : 0;

        if (walk->mends)
            mend_count(walk, (struct block_address){chunk, block}, counted, found);
        else if (counted && !found)
            report_fault(walk->report,
                         "block %u of chunk %u is leaked: it is in use, and nothing points at it", block,
                         chunk);
        else if (counted != found)
            report_fault(walk->report, "block %u of chunk %u has a count of %u, and %u references", block,
                         chunk, counted, found);
    }
}

static void walk_store(struct walk *walk)
{
    struct store *store = walk->store;
    unsigned compared = 0;

    checkpoint_now(store);
    walk_tree(walk, TREE_SPACE.number, &store->space_tree.root.pointer);
    walk_tree(walk, TREE_CATALOG.number, &store->catalog.root.pointer);
    table_for_each (struct chunk, chunk, &store->space.chunks) {
        if (chunk->used)
            compare_counts(walk, chunk->record.placement.chunk);
        if (++compared % 16 == 0)
            fiber_yield();
    }
    table_for_each (struct tally, tally, &walk->tallies) {
        free(tally->repeats);
        free(tally);
    }
    table_fini(&walk->tallies);
}

void store_check(struct store *store, struct report *report)
{
    walk_store(&(struct walk){.store = store, .report = report});
}

/* Counts are not journaled, so only a checkpoint makes the mending durable. */
unsigned store_mend(struct store *store)
{
    struct report ignored = {0};
    struct walk walk = {.store = store, .report = &ignored, .mends = true};

    walk_store(&walk);
    checkpoint_now(store);
    bytes_free(&ignored.text);
    return walk.mended;
}
