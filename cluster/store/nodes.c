#include "store/nodes.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"

/* An attempt begins no more reads than this. The next begins the rest. */
enum { MISSES_MAX = 256 };

struct node *node_new(struct nodes *nodes, uint32_t level)
{
    struct node *node = memory_new(sizeof *node);

    node->level = level;
    nodes->changed_count++;
    return node;
}

void node_discard(struct nodes *nodes, struct node *node)
{
    for (uint32_t i = 0; i < node->count && node->level; i++) {
        if (node->slots[i].branch.changed)
            node_discard(nodes, node->slots[i].branch.changed);
    }
    assert(nodes->changed_count);
    nodes->changed_count--;
    node_free(node);
}

void wants_await(const struct wants *wants)
{
    for (size_t i = 0; i < wants->count; i++)
        node_load_await(wants->loads[i]);
}

void wants_release(struct wants *wants, size_t kept)
{
    size_t gone = wants->count - MIN(wants->count, kept);

    for (size_t i = 0; i < gone; i++)
        node_load_release(wants->loads[i]);
    wants->count -= gone;
    if (wants->count) {
        memmove(wants->loads, wants->loads + gone, wants->count * sizeof(struct node_load *));
    } else {
        free(wants->loads);
        wants->loads = NULL;
    }
}

static int want(struct nodes *nodes, const struct node_site *site)
{
    struct wants *wants = nodes->wants;
    struct node_load *load = node_cache_loading(nodes->cache, &site->pointer);

    for (size_t i = wants->count; load && i > wants->count - MIN(wants->count, wants->misses); i--) {
        if (wants->loads[i - 1] == load)
            return -ERROR_NOT_CACHED;
    }
    if (wants->misses < MISSES_MAX) {
        wants->misses++;
        APPEND(wants->loads, wants->count) = node_cache_load(nodes->cache, site);
    }
    return -ERROR_NOT_CACHED;
}

bool node_follow_move(const struct nodes *nodes, struct node_site *site)
{
    struct placement latest;

    if (!nodes->locator.locate ||
        nodes->locator.locate(nodes->locator.context, site->placement.chunk, &latest) ||
        memcmp(&latest, &site->placement, sizeof latest) == 0)
        return false;
    site->placement = latest;
    return true;
}

/* A read that was under way may have looked where the chunk lay before. */
static struct node *await_node(struct nodes *nodes, const struct node_site *site)
{
    struct node *node = node_cache_use(nodes->cache, &site->pointer, !nodes->in_passing);

    nodes->waits++;
    for (bool failed = false; !node && !failed;) {
        struct node_load *load = node_cache_load(nodes->cache, site);

        node_load_await(load);
        node = node_cache_use(nodes->cache, &site->pointer, !nodes->in_passing);
        failed = node_cache_failed(nodes->cache, site);
        node_load_release(load);
    }
    return node;
}

static int miss(struct nodes *nodes, const struct node_pointer *pointer, struct node **node)
{
    struct node_site site = {.pointer = *pointer};
    int error = space_locate_node(nodes->space, pointer->address, &site.placement);

    if (error == -ERROR_NOT_CACHED)
        return error;
    if (nodes->policy == MISS_IGNORED) {
        if (!error)
            node_cache_read_ahead(nodes->cache, &site);
        return -ERROR_NOT_CACHED;
    }
    if (!error && !node_cache_failed(nodes->cache, &site)) {
        if (nodes->policy == MISS_FAILS)
            return want(nodes, &site);
        *node = await_node(nodes, &site);
    }
    while (!error && !*node && node_follow_move(nodes, &site))
        *node = await_node(nodes, &site);
    if (*node)
        return 0;
    log_error("the tree node at block %u of chunk %u is damaged on every copy", pointer->address.block,
              pointer->address.chunk);
    return -EIO;
}

int node_get(struct nodes *nodes, const struct branch *branch, struct node **node)
{
    bool keeps = !nodes->in_passing && nodes->policy != MISS_IGNORED;

    *node = branch->changed ? branch->changed : node_cache_use(nodes->cache, &branch->pointer, keeps);
    return *node ? 0 : miss(nodes, &branch->pointer, node);
}

void node_read_ahead(struct nodes *nodes, const struct branch *branch)
{
    enum miss_policy policy = nodes->policy;

    nodes->policy = MISS_IGNORED;
    node_get(nodes, branch, &(struct node *){NULL});
    nodes->policy = policy;
}

void node_save(struct nodes *nodes, struct branch *branch, struct block_address address, uint64_t epoch,
               uint64_t commit, void *buffer)
{
    struct node *node = branch->changed;
    struct block_header header = {
        .filesystem = nodes->space->volume->id, .address = block_address_number(address), .epoch = epoch};

    *branch = (struct branch){.pointer = node_encode(node, header, commit, buffer)};
    assert(nodes->changed_count);
    nodes->changed_count--;
    node_cache_add_saved(nodes->cache, node, &branch->pointer);
}

void item_hold(struct space *space, struct key key, const void *value, size_t size)
{
    if (key.kind == KIND_EXTENT)
        space_count_extent(space, value, extent_blocks(size), HOLD_DATA);
}

void item_release(struct space *space, struct key key, const void *value, size_t size)
{
    if (key.kind == KIND_EXTENT)
        space_count_extent(space, value, extent_blocks(size), RELEASE_DATA);
}

struct node *node_copy(struct nodes *nodes, const struct node *original)
{
    struct node *copy = node_new(nodes, original->level);

    node_insert(copy, 0, original->slots, original->count);
    for (struct slot *slot = copy->slots; slot < copy->slots + copy->count; slot++) {
        if (!copy->level) {
            slot->value = memory_copy(slot->value, slot->size);
            item_hold(nodes->space, slot->key, slot->value, slot->size);
        } else if (slot->branch.changed) {
            slot->branch.changed = node_copy(nodes, slot->branch.changed);
        } else {
            space_count(nodes->space, slot->branch.pointer.address, NODE_BLOCKS, HOLD_NODE);
        }
    }
    return copy;
}

int node_shared(struct nodes *nodes, const struct branch *branch, bool *shared)
{
    uint32_t count = 0;
    int error = branch->changed ? 0 : space_references(nodes->space, branch->pointer.address, &count);

    *shared = count > 1;
    return error;
}

int node_change(struct nodes *nodes, struct branch *branch, struct node **node)
{
    bool shared;
    int error = node_get(nodes, branch, node);

    if (error || branch->changed || (error = node_shared(nodes, branch, &shared)))
        return error;
    if (shared) {
        *node = node_copy(nodes, *node);
    } else {
        node_cache_take(nodes->cache, *node);
        nodes->changed_count++;
    }
    nodes->replaced_count++;
    space_release_node(nodes->space, &branch->pointer);
    *branch = (struct branch){.changed = *node};
    return 0;
}
