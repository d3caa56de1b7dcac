#include "store/tree.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

/* In leaves. A search that has a bound may want only the one item. */
enum { READAHEAD = 32, BOUNDED_READAHEAD = 8 };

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

static void read_children_ahead(struct nodes *nodes, const struct node *node, uint32_t first, struct key last)
{
    uint32_t count = key_compare(last, KEY_END) ? BOUNDED_READAHEAD : READAHEAD;

    for (uint32_t i = first;
         i < MIN(first + count, node->count) && key_compare(node->slots[i].key, last) <= 0; i++)
        node_read_ahead(nodes, &node->slots[i].branch);
}

int tree_next(struct nodes *nodes, const struct branch *root, struct key first, struct key last,
              struct item *item)
{
    struct node *node;
    int error = branch_empty(root) ? -ENOENT : node_get(nodes, root, &node);

    if (error)
        return error;
    if (node->level) {
        uint32_t nearest = child_for(node, first);

        error = -ENOENT;
        for (uint32_t i = nearest;
             error == -ENOENT && i < node->count && key_compare(node->slots[i].key, last) <= 0; i++) {
            if (i > nearest && node->level == 1)
                read_children_ahead(nodes, node, i + 1, last);
            error = tree_next(nodes, &node->slots[i].branch, first, last, item);
        }
        return error;
    }
    uint32_t index = search(node, first);

    if (index == node->count || key_compare(node->slots[index].key, last) > 0)
        return -ENOENT;
    *item = (struct item){node->slots[index].key, node->slots[index].value, node->slots[index].size};
    return 0;
}

void tree_read_ahead(struct nodes *nodes, const struct branch *root, struct key key)
{
    enum miss_policy policy = nodes->policy;
    struct node *node;

    nodes->policy = MISS_IGNORED;
    for (const struct branch *branch = root;
         !branch_empty(branch) && !node_get(nodes, branch, &node) && node->level;
         branch = &node->slots[child_for(node, key)].branch) {
        if (node->level == 1)
            read_children_ahead(nodes, node, child_for(node, key) + 1, KEY_END);
    }
    nodes->policy = policy;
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

/* Merging is only tidiness, so it waits for no neighbour. That is read for the next time. */
static void merge_children(struct nodes *nodes, struct node *parent, uint32_t index)
{
    struct branch *first = &parent->slots[index].branch;
    struct branch *second = &parent->slots[index + 1].branch;
    enum miss_policy policy = nodes->policy;
    struct node *left;
    struct node *right;

    nodes->policy = MISS_IGNORED;
    bool merges = !node_get(nodes, first, &left) && !node_get(nodes, second, &right) &&
                  left->bytes + right->bytes <= NODE_CAPACITY / 4 * 3 && !node_change(nodes, first, &left) &&
                  !node_change(nodes, second, &right);

    nodes->policy = policy;
    if (!merges)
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
        space_count(nodes->space, root->pointer.address, NODE_BLOCKS, HOLD_NODE);
    return *root;
}

static int prune_below(struct nodes *nodes, struct branch *branch, struct key key, struct key end);

/* A node that others point at too loses only this reference. */
static int drop_branch(struct nodes *nodes, struct branch *branch)
{
    bool shared;
    int error = node_shared(nodes, branch, &shared);

    if (error || !shared)
        return error ? error : prune_below(nodes, branch, KEY_END, KEY_END);
    space_release_node(nodes->space, &branch->pointer);
    *branch = (struct branch){0};
    return 0;
}

/* The branch's keys lie before `end`. It is left empty if nothing remains. */
static int prune_below(struct nodes *nodes, struct branch *branch, struct key key, struct key end)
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
        struct key child_end = gone + 1 < node->count ? slot[1].key : end;

        error = key_compare(child_end, key) <= 0 ? drop_branch(nodes, &slot->branch)
                                                 : prune_below(nodes, &slot->branch, key, child_end);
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
    return key_compare(key, KEY_END) ? prune_below(nodes, root, key, KEY_END) : drop_branch(nodes, root);
}

int tree_trail(struct nodes *nodes, const struct branch *root, struct key key, struct trail *trail)
{
    struct key end = KEY_END;
    struct node *node;

    trail->count = 0;
    trail->leaf = NULL;
    if (branch_empty(root))
        return -ENOENT;
    for (const struct branch *branch = root; trail->count < COUNT_OF(trail->steps);) {
        struct node_pointer pointer = branch->changed ? (struct node_pointer){0} : branch->pointer;

        struct trail_step *step = &trail->steps[trail->count++];

        *step = (struct trail_step){pointer, end, false};
        int error = node_shared(nodes, branch, &step->shared);

        if (error || (trail->ends_at && trail->ends_at(trail->context, step)) ||
            (error = node_get(nodes, branch, &node)))
            return error;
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

/* A way down a tree. `node` is NULL until it is read, and for a tree without items. */
struct descent {
    const struct branch *branch;
    struct node *node;
    struct key end;
};

static bool same_node(const struct branch *a, const struct branch *b)
{
    return !a->changed && !b->changed && memcmp(&a->pointer, &b->pointer, sizeof a->pointer) == 0;
}

/* For two nodes of one level above the leaves: steps `*next` past the children that they have in common. */
static void skip_common(const struct node *a, const struct node *b, struct key *next)
{
    const struct slot *in_a = &a->slots[child_for(a, *next)];
    const struct slot *in_b = &b->slots[child_for(b, *next)];

    for (; in_a + 1 < a->slots + a->count && in_b + 1 < b->slots + b->count &&
           same_node(&in_a->branch, &in_b->branch) && key_compare(in_a[1].key, in_b[1].key) == 0;
         in_a++, in_b++)
        *next = in_a[1].key;
}

static void descend(struct descent *descent, struct key key)
{
    const struct node *node = descent->node;
    uint32_t index = child_for(node, key);

    *descent = (struct descent){&node->slots[index].branch, NULL,
                                index + 1 < node->count ? node->slots[index + 1].key : descent->end};
}

/* 1 if both have come to leaves that differ; 0 if to one node. */
static int descend_both(struct nodes *nodes, struct descent both[2], struct key *next)
{
    while (!same_node(both[0].branch, both[1].branch)) {
        uint32_t levels[2] = {0};
        int error = 0;

        for (size_t i = 0; i < 2; i++) {
            int failure = branch_empty(both[i].branch) ? 0 : node_get(nodes, both[i].branch, &both[i].node);

            error = error ? error : failure;
            levels[i] = both[i].node ? both[i].node->level : 0;
        }
        if (error || !(levels[0] || levels[1]))
            return error ? error : 1;
        if (levels[0] == levels[1])
            skip_common(both[0].node, both[1].node, next);
        for (size_t i = 0; i < 2; i++) {
            if (levels[i] >= levels[!i])
                descend(&both[i], *next);
        }
    }
    return 0;
}

static bool same_item(const struct slot *a, const struct slot *b)
{
    return key_compare(a->key, b->key) == 0 && a->size == b->size && memcmp(a->value, b->value, a->size) == 0;
}

/* Takes what two leaves have in common from both ends of a range of keys. False if nothing is left. */
static bool narrow(const struct descent both[2], struct key *next, struct key *end)
{
    const struct slot *first[2];
    const struct slot *past[2];

    for (size_t i = 0; i < 2; i++) {
        first[i] = both[i].node->slots + search(both[i].node, *next);
        past[i] = both[i].node->slots + search(both[i].node, *end);
    }
    for (; first[0] < past[0] && first[1] < past[1] && same_item(first[0], first[1]); first[0]++, first[1]++)
        *next = key_after(first[0]->key);
    for (; first[0] < past[0] && first[1] < past[1] && same_item(past[0] - 1, past[1] - 1); past[1]--)
        *end = (--past[0])->key;
    return first[0] < past[0] || first[1] < past[1];
}

int tree_differ(struct nodes *nodes, const struct branch *const roots[2], struct key *next, struct key *end)
{
    while (key_compare(*next, KEY_END)) {
        struct descent both[2] = {{roots[0], NULL, KEY_END}, {roots[1], NULL, KEY_END}};
        int result = descend_both(nodes, both, next);

        *end = key_compare(both[0].end, both[1].end) < 0 ? both[0].end : both[1].end;
        if (result < 0)
            return result;
        if (result && (!both[0].node || !both[1].node || narrow(both, next, end)))
            return 0;
        *next = *end;
    }
    return -ENOENT;
}

static bool lies_in(const struct branch *branch, const struct ranges *chunks)
{
    return !branch->changed && ranges_cover(chunks, range_of(branch->pointer.address.chunk));
}

/* Changes the nodes on the way to `key`, down to that level. None above it is shared. */
static int change_path(struct nodes *nodes, struct branch *branch, struct key key, uint32_t level,
                       struct node **node)
{
    int error;

    while ((error = node_change(nodes, branch, node)) == 0 && (*node)->level > level)
        branch = &(*node)->slots[child_for(*node, key)].branch;
    return error;
}

/* The leaves of a node at level 1, from `*next` on. It goes on past a miss, so that they are read
 * together. */
static int evacuate_leaves(struct nodes *nodes, struct branch *root, struct node *parent, struct key *next,
                           const struct evacuation *evacuation)
{
    size_t changed_max = nodes->changed_count + evacuation->nodes_max;
    int last_error = 0;

    for (uint32_t i = child_for(parent, *next); i < parent->count; i++) {
        struct branch *leaf = &parent->slots[i].branch;
        bool shared;

        if (!lies_in(leaf, evacuation->chunks))
            continue;
        if (nodes->changed_count >= changed_max) {
            *next = last_error ? *next : parent->slots[i].key;
            return last_error ? last_error : 1;
        }
        int error = node_shared(nodes, leaf, &shared);

        if (!error && !shared)
            error = change_path(nodes, root, parent->slots[i].key, 0, &(struct node *){NULL});
        last_error = error && error != -EIO ? error : last_error;
    }
    return last_error;
}

int tree_evacuate(struct nodes *nodes, struct branch *root, struct key *next,
                  const struct evacuation *evacuation)
{
    struct key end = KEY_END;
    struct node *node;
    int result = 0;

    for (struct branch *branch = root; !branch_empty(branch);) {
        bool shared;

        if ((result = node_shared(nodes, branch, &shared)) || shared ||
            (result = node_get(nodes, branch, &node)))
            break;
        if (lies_in(branch, evacuation->chunks) &&
            (result = change_path(nodes, root, *next, node->level, &node)))
            break;
        if (node->level <= 1) {
            result = node->level ? evacuate_leaves(nodes, root, node, next, evacuation) : 0;
            break;
        }
        uint32_t index = child_for(node, *next);

        if (index + 1 < node->count)
            end = node->slots[index + 1].key;
        branch = &node->slots[index].branch;
    }
    if (result && result != -EIO)
        return MIN(result, 0);
    *next = end;
    return 0;
}
