#include "store/node_cache.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

enum {
    READS_AHEAD_MAX = 128,
    DAMAGED_MAX = 1024,
    /* What the heap adds to an allocation. */
    HEAP_OVERHEAD = 24,
    /* Room for the readahead of several scans. */
    PASSING_BYTES_MAX = 8 << 20,
    /* After so many, a node that is still in use is named again, or the shadow's cache would let it go. */
    ROUNDS_REMEMBERED = 100,
    TAKEN_MAX = 16384,
    FREED_PER_TURN = 256,
    /* Once a cache has shrunk by so much, and by an eighth, the head's other pools need the memory. */
    SHRINKAGE_BYTES = 8 << 20,
};

struct node_load {
    struct table_entry entry;
    struct node_cache *cache;
    struct node_site site;
    unsigned holds;
    bool reading;
    bool failed;
    struct condition ended;
};

struct node_cache {
    struct volume *volume;
    struct node_budget budget;
    struct table nodes;
    struct list kept; /* both lists have the least recently used first */
    struct list passing;
    uint64_t bytes;
    uint64_t passing_bytes;
    uint64_t peak_bytes; /* since memory was last given back */
    uint64_t written;
    struct table loads;
    struct wait_group readers;
    struct node_pointer damaged[DAMAGED_MAX];
    size_t damaged_count;
    struct list news;
    uint32_t round;
    /* News too: nodes that have been changed since the latest root, and which a replay will so need. */
    struct node_pointer *taken;
    size_t taken_count;
    /* Where the values of taken nodes were. The transaction may still point at them. */
    void **unpacked;
    size_t unpacked_count;
};

#define FIND(table, type, pointer) \
    TABLE_FIND(table, type, block_address_number((pointer)->address), (pointer)->checksum)

struct node_cache *node_cache_new(struct volume *volume)
{
    struct node_cache *cache = memory_new(sizeof *cache);

    cache->volume = volume;
    cache->budget.bytes_max = NODE_BUDGET_AT_FIRST;
    cache->written = UINT64_MAX;
    return cache;
}

static void free_unpacked(struct node_cache *cache)
{
    while (cache->unpacked_count)
        free(cache->unpacked[--cache->unpacked_count]);
}

static void free_in_turns(void *argument)
{
    struct node_cache *cache = argument;
    size_t count = 0;

    table_for_each (struct node, node, &cache->nodes) {
        if (count && count % FREED_PER_TURN == 0)
            fiber_yield();
        node_free(node);
        count++;
    }
    table_fini(&cache->nodes);
    table_fini(&cache->loads);
    free(cache->taken);
    free_unpacked(cache);
    free(cache->unpacked);
    if (cache->peak_bytes > SHRINKAGE_BYTES)
        memory_give_back();
    free(cache);
}

/* A server's successor must not have to wait for a large one. */
void node_cache_free(struct node_cache *cache)
{
    wait_group_wait(&cache->readers);
    assert(!cache->loads.entries.count);
    if (node_cache_count(cache) > FREED_PER_TURN)
        fiber_start(NULL, free_in_turns, cache);
    else
        free_in_turns(cache);
}

struct node_budget *node_cache_budget(struct node_cache *cache)
{
    return &cache->budget;
}

size_t node_cache_count(const struct node_cache *cache)
{
    return cache->nodes.entries.count;
}

static void unlist(struct node_cache *cache, struct node *node)
{
    list_remove(node->caching.kept ? &cache->kept : &cache->passing, &node->caching.use);
    cache->passing_bytes -= node->caching.kept ? 0 : node->caching.bytes;
}

static void enlist(struct node_cache *cache, struct node *node, bool kept)
{
    node->caching.kept = kept;
    list_append(kept ? &cache->kept : &cache->passing, &node->caching.use);
    cache->passing_bytes += kept ? 0 : node->caching.bytes;
}

static size_t bytes_of_values(const struct node *node)
{
    if (node->level)
        return 0;
    if (node->packed)
        return node->bytes;
    return node->bytes - node->count * sizeof(struct node_entry) + (size_t)node->count * HEAP_OVERHEAD;
}

static void add(struct node_cache *cache, struct node *node, const struct node_pointer *pointer, bool kept)
{
    node->commit = pointer->commit;
    node->caching = (struct node_caching){
        .address = pointer->address,
        .bytes = (uint32_t)(sizeof *node + node->capacity * sizeof *node->slots + bytes_of_values(node))};
    table_add(&cache->nodes, &node->entry, block_address_number(pointer->address), pointer->checksum);
    cache->bytes += node->caching.bytes;
    enlist(cache, node, kept);
}

static void note_news(struct node_cache *cache, struct node *node)
{
    if (node->caching.told_until <= cache->round && !list_holds(&cache->news, &node->caching.news))
        list_append(&cache->news, &node->caching.news);
}

struct node *node_cache_use(struct node_cache *cache, const struct node_pointer *pointer, bool keeps)
{
    struct node *node = FIND(&cache->nodes, struct node, pointer);

    cache->budget.uses++;
    if (!node)
        return NULL;
    node->caching.reached = true;
    if (keeps || !node->caching.kept) {
        unlist(cache, node);
        enlist(cache, node, keeps);
    }
    if (keeps)
        note_news(cache, node);
    return node;
}

bool node_cache_reached(const struct node_cache *cache, const struct node_pointer *pointer)
{
    const struct node *node = FIND(&cache->nodes, struct node, pointer);

    return node && node->caching.reached;
}

/* A successor starts from the latest checkpoint, whether or not this server reads it again. */
void node_cache_add_saved(struct node_cache *cache, struct node *node, const struct node_pointer *pointer)
{
    add(cache, node, pointer, true);
    node->caching.reached = true;
    note_news(cache, node);
}

static struct node_pointer pointer_to(const struct node *node)
{
    return (struct node_pointer){node->caching.address, node->entry.minor, node->commit};
}

static void remove_node(struct node_cache *cache, struct node *node)
{
    unlist(cache, node);
    if (list_holds(&cache->news, &node->caching.news))
        list_remove(&cache->news, &node->caching.news);
    table_remove(&cache->nodes, &node->entry);
    cache->bytes -= node->caching.bytes;
}

void node_cache_take(struct node_cache *cache, struct node *node)
{
    if (node->caching.told_until <= cache->round && cache->taken_count < TAKEN_MAX)
        APPEND(cache->taken, cache->taken_count) = pointer_to(node);
    remove_node(cache, node);
    if (node->packed)
        APPEND(cache->unpacked, cache->unpacked_count) = node_unpack(node);
}

void node_cache_forget_taken(struct node_cache *cache)
{
    cache->taken_count = 0;
}

void node_cache_set_written(struct node_cache *cache, uint64_t commit)
{
    cache->written = commit;
}

bool node_cache_written(const struct node_cache *cache, const struct node_pointer *pointer)
{
    return pointer->commit <= cache->written;
}

/* A node that must stay (NCACHE2) goes to the back, so that it is not looked at again and again. */
static void trim_list(struct node_cache *cache, struct list *list, uint64_t bytes_max, uint64_t passing_least)
{
    enum { STAYING_MAX = 32 };

    for (size_t staying = 0; staying < MIN(list->count, STAYING_MAX) && cache->bytes > bytes_max &&
                             cache->passing_bytes >= passing_least;) {
        struct node *node = LIST_FRONT(list, struct node, caching.use);

        if (node->commit > cache->written ||
            table_find(&cache->loads, node->entry.major, node->entry.minor)) {
            list_remove(list, &node->caching.use);
            list_append(list, &node->caching.use);
            staying++;
        } else {
            remove_node(cache, node);
            node_free(node);
        }
    }
}

void node_cache_trim(struct node_cache *cache, uint64_t other_bytes)
{
    uint64_t bytes_max = cache->budget.bytes_max - MIN(other_bytes, cache->budget.bytes_max / 2);
    uint64_t passing_max = MIN(bytes_max / 2, PASSING_BYTES_MAX);

    free_unpacked(cache);
    trim_list(cache, &cache->passing, bytes_max, passing_max);
    trim_list(cache, &cache->kept, bytes_max, 0);
    trim_list(cache, &cache->passing, bytes_max, 0);
    cache->budget.bytes = cache->bytes + other_bytes;
    cache->budget.bytes_in_passing = cache->passing_bytes - MIN(cache->passing_bytes, passing_max);
    cache->peak_bytes = MAX(cache->peak_bytes, cache->budget.bytes);
    if (cache->peak_bytes - cache->budget.bytes > MAX(SHRINKAGE_BYTES, cache->peak_bytes / 8)) {
        memory_give_back();
        cache->peak_bytes = cache->budget.bytes;
    }
}

/* Tries each copy with a fail-fast read, and then each with a read that waits. */
static bool read_any_copy(struct node_cache *cache, const struct node_site *site, void *buffer)
{
    for (unsigned attempt = 0; attempt < 2 * COPIES_MAX; attempt++) {
        if (node_read(cache->volume, site, attempt < COPIES_MAX ? DISK_READ_FAIL_FAST : DISK_READ,
                      volume_choose_slabs(cache->volume, &site->placement, attempt % COPIES_MAX), buffer))
            continue;
        if (attempt && cache->damaged_count < DAMAGED_MAX)
            cache->damaged[cache->damaged_count++] = site->pointer;
        return true;
    }
    return false;
}

static void run_load(void *argument)
{
    struct node_load *load = argument;
    struct node_cache *cache = load->cache;
    void *buffer = memory_for_reading(NODE_BYTES);

    load->failed = !read_any_copy(cache, &load->site, buffer);
    if (!load->failed)
        add(cache, node_decode(buffer), &load->site.pointer, false);
    free(buffer);
    load->reading = false;
    condition_wake(&load->ended);
    node_load_release(load);
}

struct node_load *node_cache_load(struct node_cache *cache, const struct node_site *site)
{
    struct node_load *load = TABLE_GET(&cache->loads, struct node_load,
                                       block_address_number(site->pointer.address), site->pointer.checksum);

    assert(!FIND(&cache->nodes, struct node, &site->pointer));
    load->holds++;
    if (load->reading)
        return load;
    load->cache = cache;
    load->site = *site;
    load->reading = true;
    load->holds++;
    cache->budget.reads++;
    fiber_start(&cache->readers, run_load, load);
    return load;
}

void node_load_await(struct node_load *load)
{
    while (load->reading)
        condition_wait(&load->ended);
}

void node_load_release(struct node_load *load)
{
    if (--load->holds)
        return;
    table_remove(&load->cache->loads, &load->entry);
    free(load);
}

void node_cache_read_ahead(struct node_cache *cache, const struct node_site *site)
{
    if (cache->readers.count < READS_AHEAD_MAX && !FIND(&cache->loads, struct node_load, &site->pointer))
        node_load_release(node_cache_load(cache, site));
}

struct node_load *node_cache_loading(const struct node_cache *cache, const struct node_pointer *pointer)
{
    struct node_load *load = FIND(&cache->loads, struct node_load, pointer);

    return load && load->reading ? load : NULL;
}

bool node_cache_failed(const struct node_cache *cache, const struct node_site *site)
{
    const struct node_load *load = FIND(&cache->loads, struct node_load, &site->pointer);

    return load && !load->reading && load->failed &&
           memcmp(&load->site.placement, &site->placement, sizeof site->placement) == 0;
}

bool node_cache_next_damaged(struct node_cache *cache, struct node_pointer *pointer)
{
    if (!cache->damaged_count)
        return false;
    *pointer = cache->damaged[--cache->damaged_count];
    return true;
}

size_t node_cache_take_news(struct node_cache *cache, struct node_pointer *pointers, size_t count_max)
{
    size_t count = 0;
    size_t left = 0;

    cache->round++;
    for (size_t i = 0; i < cache->taken_count; i++) {
        if (count < count_max && node_cache_written(cache, &cache->taken[i]))
            pointers[count++] = cache->taken[i];
        else
            cache->taken[left++] = cache->taken[i];
    }
    cache->taken_count = left;
    list_for_each (struct node, node, &cache->news, caching.news) {
        if (count == count_max)
            break;
        if (node->commit > cache->written)
            continue;
        list_remove(&cache->news, &node->caching.news);
        node->caching.told_until = cache->round + ROUNDS_REMEMBERED;
        pointers[count++] = pointer_to(node);
    }
    return count;
}

/* In the order of their use, so that a smaller cache ends up with the latest. */
void node_cache_retell(struct node_cache *cache)
{
    list_for_each (struct node, node, &cache->kept, caching.use) {
        node->caching.told_until = 0;
        note_news(cache, node);
    }
}

void node_cache_warm(struct node_cache *cache, const struct node_site *sites, size_t count,
                     uint64_t server_bytes, const bool *gone)
{
    enum { READS_AT_ONCE = 32 };
    struct node_load *loads[READS_AT_ONCE] = {0};

    for (size_t i = 0; i < count + READS_AT_ONCE; i++) {
        struct node_load **load = &loads[i % READS_AT_ONCE];

        if (*load && !*gone)
            node_load_await(*load);
        if (*load)
            node_load_release(*load);
        bool lacks = i < count && !*gone && !FIND(&cache->nodes, struct node, &sites[i].pointer);

        *load = lacks ? node_cache_load(cache, &sites[i]) : NULL;
    }
    if (*gone)
        return;
    for (size_t i = 0; i < count; i++) {
        struct node *node = FIND(&cache->nodes, struct node, &sites[i].pointer);

        if (node) {
            unlist(cache, node);
            enlist(cache, node, true);
        }
    }
    cache->budget.uses += count;
    cache->damaged_count = 0;
    /* Nobody tells it which nodes are dead. */
    trim_list(cache, &cache->kept, 2 * server_bytes + SHRINKAGE_BYTES, 0);
    /* It would not be told again for long of a node that went before the budget had followed. */
    cache->budget.bytes = cache->bytes;
    if (cache->bytes > cache->budget.bytes_max)
        fiber_sleep(BUDGET_ROUND + BUDGET_ROUND / 10);
    if (!*gone)
        node_cache_trim(cache, 0);
}
