#include "store/reindex.h"

#include "base/bitmap.h"

enum { ROWS_PER_TURN = 256 };

/* Needs only the nodes above the leaves. */
static int note_map_nodes(struct store *store, const struct branch *branch, bool is_leaf)
{
    struct block_address address = branch->pointer.address;
    struct placement placement;
    struct node *node;
    int error = space_locate_node(&store->space, address, &placement);

    if (error)
        return error;
    space_hold_map_node(&store->space, space_entry(&store->space, address.chunk),
                        address.block / NODE_BLOCKS);
    if (is_leaf || (error = node_get(&store->nodes, branch, &node)))
        return error;
    for (uint32_t i = 0; i < node->count && node->level > 1; i++)
        node_read_ahead(&store->nodes, &node->slots[i].branch);
    for (uint32_t i = 0; i < node->count && node->level && !error; i++)
        error = note_map_nodes(store, &node->slots[i].branch, node->level == 1);
    return error;
}

static int enrol_rows(struct store *store)
{
    struct chunk *chunk;
    size_t count = 0;
    int error;

    store->nodes.in_passing = true;
    for (uint64_t number = 0; (error = space_next_stored(&store->space, &number, &chunk)) == 0; number++) {
        space_enrol(&store->space, chunk);
        if (++count % ROWS_PER_TURN == 0)
            store_yield(store);
    }
    return error == -ENOENT ? 0 : error;
}

int reindex_format_1(struct store *store)
{
    const struct branch *root = &store->space_tree.root;
    int error = branch_empty(root) ? 0 : note_map_nodes(store, root, false);

    return error ? error : enrol_rows(store);
}

static void forget_map_nodes(struct space *space)
{
    uint32_t slots = space->chunk_blocks / NODE_BLOCKS;

    list_for_each (struct chunk, chunk, &space->listed, listing) {
        for (uint32_t slot = 0; chunk->map_count; slot++, chunk->map_count--) {
            slot = bitmap_find(chunk->map_nodes, slot, slots, true);
            bitmap_clear(chunk->map_nodes, slot);
            space_reuse_node(space, (struct block_address){chunk_number(chunk), slot * NODE_BLOCKS});
        }
    }
}

int reindex_anew(struct store *store)
{
    struct space *space = &store->space;
    const struct branch *root = &store->space_tree.root;

    assert(!root->changed && !space->changed.count);
    forget_map_nodes(space);
    int error = branch_empty(root) ? 0 : note_map_nodes(store, root, false);

    if (error || (error = sets_clear(&space->sets)))
        return error;
    space->totals = (struct space_totals){0};
    space->sound_layout = 0;
    space->unsound_changes++;
    for (unsigned disk = 0; disk < DISK_MAX; disk++) {
        slabs_set_used(space->slabs.counts, disk, 0);
        space->slabs.high_water[disk] = 0;
    }
    store->node_room.known = false;
    return enrol_rows(store);
}
