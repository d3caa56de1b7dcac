#include "store/walk.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"
#include "store/chunks.h"

enum { ANY_LEVEL = NODE_LEVEL_MAX + 1, READERS = 48 };

/* A node that is still to be read. Its keys lie from `low` on, and before `high`. */
struct pending {
    uint64_t tree;
    struct node_pointer pointer;
    uint32_t level;
    struct key low;
    struct key high;
};

struct seen {
    struct table_entry entry; /* by chunk */
    uint8_t slots[];
};

/* The stack never holds more than the children of a few nodes for each reader. */
struct walker {
    struct walk *walk;
    struct pending *stack;
    size_t pending_count;
    unsigned busy;
    struct condition changed;
    struct table seen;
};

#define fault(walker, pending, format, ...) \
    report_fault((walker)->walk->report, "tree %" PRIu64 ": " format, (pending)->tree, ##__VA_ARGS__)

/* True the first time. */
static bool see(struct walker *walker, struct block_address address)
{
    uint32_t blocks = walker->walk->view->space.chunk_blocks;

    if (address.block >= blocks)
        return true;
    struct seen *seen =
        table_get(&walker->seen, sizeof *seen + bitmap_bytes(blocks / NODE_BLOCKS), 0, address.chunk, 0);
    bool first = !bitmap_test(seen->slots, address.block / NODE_BLOCKS);

    bitmap_set(seen->slots, address.block / NODE_BLOCKS);
    return first;
}

static void follow(struct walker *walker, struct pending pending)
{
    struct walk *walk = walker->walk;

    if (!pending.pointer.address.chunk)
        return;
    walk->visit(walk, pending.tree, pending.pointer.address, NODE_BLOCKS,
                pending.tree == TREE_SPACE.number ? TO_MAP_NODE : TO_NODE);
    if (see(walker, pending.pointer.address))
        APPEND(walker->stack, walker->pending_count) = pending;
}

static void follow_tree(struct walker *walker, uint64_t tree, const struct node_pointer *root)
{
    follow(walker, (struct pending){tree, *root, ANY_LEVEL, {0}, KEY_END});
}

static void take_item(struct walker *walker, uint64_t tree, const struct slot *slot)
{
    if (slot->key.kind == KIND_EXTENT)
        walker->walk->visit(walker->walk, tree, *(const struct block_address *)slot->value,
                            extent_blocks(slot->size), TO_DATA);
    if (tree == TREE_CATALOG.number && slot->key.kind == KIND_TREE &&
        slot->size == sizeof(struct node_pointer))
        follow_tree(walker, slot->key.object, slot->value);
}

static void take_node(struct walker *walker, const struct pending *pending, const struct node *node)
{
    if ((pending->level != ANY_LEVEL && node->level != pending->level) ||
        key_compare(node->slots[0].key, pending->low) < 0 ||
        key_compare(node->slots[node->count - 1].key, pending->high) >= 0)
        fault(walker, pending, "the node at block %u of chunk %u is out of place",
              pending->pointer.address.block, pending->pointer.address.chunk);
    for (uint32_t i = node->count; i--;) {
        const struct slot *slot = &node->slots[i];

        if (node->level)
            follow(walker, (struct pending){pending->tree, slot->branch.pointer, node->level - 1, slot->key,
                                            i + 1 < node->count ? slot[1].key : pending->high});
        else
            take_item(walker, pending->tree, slot);
    }
}

static int read_copies(struct store *view, const struct node_pointer *pointer, void *good, uint32_t *bad)
{
    struct node_site site = {.pointer = *pointer};
    int error = 0;

    for (struct attempts attempts = {0}; store_attempt(view, &attempts);)
        error = store_end(view, store_locate_node(view, &site));
    if (error)
        return error;
    do
        error = node_compare_copies(view->volume, &site, good, bad);
    while ((error || *bad) && node_follow_move(&view->nodes, &site));
    return error;
}

static void visit_node(struct walker *walker, const struct pending *pending, void *buffer)
{
    struct block_address address = pending->pointer.address;
    uint32_t bad = 0;
    int error = read_copies(walker->walk->view, &pending->pointer, buffer, &bad);

    /* A read takes each column from another row of the placement; the first column names it. */
    for (unsigned copy = 0; copy < COPIES_MAX; copy++) {
        if (bad & slab_bit(copy, volume_column_of(walker->walk->view->volume, address.block)))
            fault(walker, pending, "copy %u of the node at block %u of chunk %u is damaged", copy + 1,
                  address.block, address.chunk);
    }
    if (error) {
        fault(walker, pending, "the node at block %u of chunk %u is good on no copy", address.block,
              address.chunk);
        walker->walk->incomplete = true;
        return;
    }
    struct node *node = node_decode(buffer);

    take_node(walker, pending, node);
    node_free(node);
}

static void read_nodes(void *argument)
{
    struct walker *walker = argument;
    void *buffer = memory_for_reading(NODE_BYTES);

    while (!walker->walk->pace->stopped && (walker->pending_count || walker->busy)) {
        if (!walker->pending_count) {
            condition_wait(&walker->changed);
            continue;
        }
        struct pending pending = walker->stack[--walker->pending_count];

        walker->busy++;
        visit_node(walker, &pending, buffer);
        pace_step(walker->walk->pace, NODE_BYTES);
        walker->busy--;
        condition_wake(&walker->changed);
    }
    free(buffer);
}

void walk_store(struct walk *walk)
{
    struct walker walker = {.walk = walk};
    struct wait_group readers = {0};

    follow_tree(&walker, TREE_SPACE.number, &walk->view->root->space);
    follow_tree(&walker, TREE_CATALOG.number, &walk->view->root->catalog);
    for (unsigned i = 0; i < READERS; i++)
        fiber_start(&readers, read_nodes, &walker);
    wait_group_wait(&readers);
    table_for_each (struct seen, seen, &walker.seen)
        free(seen);
    table_fini(&walker.seen);
    free(walker.stack);
}
