#include "store/tree.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

/* The index of the first slot at or after `key`. */
static uint32_t search(const struct node *node, struct key key)
{
    uint32_t low = 0;
    uint32_t high = node->count;

    while (low < high) {
        uint32_t middle = (low + high) / 2;

        if (key_compare(node->slots[middle].key, key) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool holds(const struct node *node, uint32_t index, struct key key)
{
    return index < node->count && key_compare(node->slots[index].key, key) == 0;
}

static uint32_t child_for(const struct node *node, struct key key)
{
    uint32_t index = search(node, key);

    return index == 0 || holds(node, index, key) ? index : index - 1;
}

int tree_next(struct nodes *nodes, const struct branch *root, struct key key, struct item *item)
{
    struct node *node;
    int error = branch_empty(root) ? -ENOENT : node_get(nodes, root, &node);

    if (error)
        return error;
    if (node->level) {
        error = -ENOENT;
        for (uint32_t i = child_for(node, key); i < node->count && error == -ENOENT; i++)
            error = tree_next(nodes, &node->slots[i].branch, key, item);
        return error;
    }
    uint32_t index = search(node, key);

    if (index == node->count)
        return -ENOENT;
    *item = (struct item){node->slots[index].key, node->slots[index].value, node->slots[index].size};
    return 0;
}

static void set_in_leaf(struct nodes *nodes, struct node *leaf, const struct item *item, struct item *old)
{
    uint32_t index = search(leaf, item->key);

    if (holds(leaf, index, item->key)) {
        old->value = leaf->slots[index].value;
        old->size = leaf->slots[index].size;
        item_release(nodes->space, old->key, old->value, old->size);
        node_remove(leaf, index, 1);
    }
    if (item->value) {
        struct slot slot = {
            .key = item->key, .size = (uint16_t)item->size, .value = memory_copy(item->value, item->size)};

        item_hold(nodes->space, slot.key, slot.value, slot.size);
        node_insert(leaf, index, &slot, 1);
    }
}

static struct slot slot_for(struct node *child)
{
    return (struct slot){
        .key = child->slots[0].key, .size = sizeof(struct node_pointer), .branch.changed = child};
}

/* Keys that arrive in order leave full nodes behind; others leave room on both sides. */
static void split_child(struct nodes *nodes, struct node *parent, uint32_t index, struct key newest)
{
    struct node *left = parent->slots[index].branch.changed;
    struct node *right = node_new(nodes, left->level);
    bool ascending = search(left, newest) + 2 >= left->count;
    size_t wanted = ascending ? NODE_CAPACITY / 8 * 7 : left->bytes / 2;
    uint32_t kept = left->count;

    for (size_t bytes = left->bytes; bytes > wanted;)
        bytes -= slot_bytes(&left->slots[--kept]);
    node_insert(right, 0, left->slots + kept, left->count - kept);
    node_remove(left, kept, left->count - kept);
    struct slot slot = slot_for(right);

    node_insert(parent, index + 1, &slot, 1);
}

/* Merging is only tidiness, so a neighbour that cannot be read is left alone. */
static void merge_children(struct nodes *nodes, struct node *parent, uint32_t index)
{
    struct branch *first = &parent->slots[index].branch;
    struct branch *second = &parent->slots[index + 1].branch;
    struct node *left;
    struct node *right;

    if (node_get(nodes, first, &left) || node_get(nodes, second, &right) ||
        left->bytes + right->bytes > NODE_CAPACITY / 4 * 3 || node_change(nodes, first, &left) ||
        node_change(nodes, second, &right))
        return;
    node_insert(left, left->count, right->slots, right->count);
    right->count = 0;
    node_discard(nodes, right);
    node_remove(parent, index + 1, 1);
}

static void rebalance(struct nodes *nodes, struct node *parent, uint32_t index, const struct item *item)
{
    struct node *child = parent->slots[index].branch.changed;

    if (child->bytes > NODE_CAPACITY) {
        split_child(nodes, parent, index, item->key);
    } else if (!child->count) {
        node_discard(nodes, child);
        node_remove(parent, index, 1);
    } else if (!item->value && child->bytes < NODE_CAPACITY / 4 && parent->count > 1) {
        merge_children(nodes, parent, index ? index - 1 : 0);
    }
}

static int set_below(struct nodes *nodes, struct branch *branch, const struct item *item, struct item *old)
{
    struct node *node;
    int error = node_change(nodes, branch, &node);

    if (error)
        return error;
    if (!node->level) {
        set_in_leaf(nodes, node, item, old);
        return 0;
    }
    uint32_t index = child_for(node, item->key);

    if (item->value && key_compare(item->key, node->slots[0].key) < 0)
        node->slots[0].key = item->key;
    error = set_below(nodes, &node->slots[index].branch, item, old);
    if (!error)
        rebalance(nodes, node, index, item);
    return error;
}

static void fit_height(struct nodes *nodes, struct branch *root, struct key newest)
{
    struct node *node = root->changed;

    if (node->bytes > NODE_CAPACITY) {
        struct slot slot = slot_for(node);

        root->changed = node_new(nodes, node->level + 1);
        node_insert(root->changed, 0, &slot, 1);
        split_child(nodes, root->changed, 0, newest);
    } else if (node->count <= (node->level ? 1 : 0)) {
        *root = node->count ? node->slots[0].branch : (struct branch){0};
        node->count = 0;
        node_discard(nodes, node);
    }
}

int tree_set(struct nodes *nodes, struct branch *root, const struct item *item, struct item *old)
{
    *old = (struct item){.key = item->key};
    if (branch_empty(root))
        root->changed = node_new(nodes, 0);
    int error = set_below(nodes, root, item, old);

    if (!error)
        fit_height(nodes, root, item->key);
    return error;
}

struct branch tree_copy(struct nodes *nodes, const struct branch *root)
{
    if (root->changed)
        return (struct branch){.changed = node_copy(nodes, root->changed)};
    if (!branch_empty(root))
        space_hold(nodes->space, root->pointer.address, NODE_BLOCKS);
    return *root;
}

static int prune_below(struct nodes *nodes, struct branch *branch, struct key key);

/* A node that others point at too loses only this reference. */
static int drop_branch(struct nodes *nodes, struct branch *branch)
{
    if (branch->changed || space_references(nodes->space, branch->pointer.address) <= 1)
        return prune_below(nodes, branch, KEY_END);
    space_release_node(nodes->space, branch->pointer.address);
    *branch = (struct branch){0};
    return 0;
}

/* Leaves the branch empty if nothing is left. */
static int prune_below(struct nodes *nodes, struct branch *branch, struct key key)
{
    struct node *node;
    uint32_t gone = 0;
    int error = node_change(nodes, branch, &node);

    if (error)
        return error;
    for (; gone < node->count && key_compare(node->slots[gone].key, key) < 0; gone++) {
        struct slot *slot = &node->slots[gone];

        if (!node->level) {
            item_release(nodes->space, slot->key, slot->value, slot->size);
            free(slot->value);
            continue;
        }
        bool whole = key_compare(gone + 1 < node->count ? slot[1].key : KEY_END, key) <= 0;
        error = whole ? drop_branch(nodes, &slot->branch) : prune_below(nodes, &slot->branch, key);
        if (!branch_empty(&slot->branch))
            break;
    }
    node_remove(node, 0, gone);
    if (!node->count) {
        node_discard(nodes, node);
        *branch = (struct branch){0};
    }
    return error;
}

int tree_prune(struct nodes *nodes, struct branch *root, struct key key)
{
    if (branch_empty(root))
        return 0;
    return key_compare(key, KEY_END) ? prune_below(nodes, root, key) : drop_branch(nodes, root);
}

int tree_trail(struct nodes *nodes, const struct branch *root, struct key key, unsigned reads,
               struct trail *trail)
{
    struct key end = KEY_END;
    struct node *node;

    trail->count = 0;
    trail->leaf = NULL;
    if (branch_empty(root))
        return -ENOENT;
    for (const struct branch *branch = root; trail->count < COUNT_OF(trail->steps);) {
        struct node_pointer pointer = branch->changed ? (struct node_pointer){0} : branch->pointer;

        trail->steps[trail->count++] =
            (struct trail_step){pointer, end, space_references(nodes->space, pointer.address) > 1};
        if (trail->count > reads)
            return 0;
        if (node_get(nodes, branch, &node))
            break;
        if (!node->level) {
            trail->leaf = node;
            return 0;
        }
        uint32_t index = child_for(node, key);
        if (index + 1 < node->count)
            end = node->slots[index + 1].key;
        branch = &node->slots[index].branch;
    }
    return -EIO;
}
