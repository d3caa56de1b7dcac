#include "head/arbiter.h"

#include "base/memory.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/io/readahead.h"
#include "head/mount/mount.h"
#include "head/role_manager.h"
#include "head/tasks.h"
#include "head/tokens/tokens.h"
#include "mds/services/totals.h"

enum {
    FADING = 16,          /* rounds */
    GROWTH_MAX = 4 << 20, /* of a pool on the heap in one round; pages must be given back as fast */
    FILES_PER_SET = 3,    /* more would not find a record each */
    FILES_MIN = 1024,
    TOTALS_FRACTION = 2, /* of all memory, that directory totals may take */
    NODE_BYTES_LEAST = 2 << 20,
    TOKEN_BYTES = sizeof(struct file) + 128,
};

struct arbiter {
    struct pool pools[POOL_KINDS];
};

struct arbiter *arbiter_new(void)
{
    return memory_new(sizeof(struct arbiter));
}

const struct pool *arbiter_pools(const struct arbiter *arbiter)
{
    return arbiter->pools;
}

/* The pools count different things, so only the order of magnitude matters. */
static uint64_t weight(const struct pool *pool)
{
    return pool->granted < pool->wanted ? 64 - (uint64_t)__builtin_clzll(pool->uses + 1) : 0;
}

/* Each pass satisfies a pool, or spends all that is left. */
void arbiter_divide(struct pool pools[POOL_KINDS], uint64_t bytes)
{
    for (struct pool *pool = pools; pool < pools + POOL_KINDS; pool++) {
        pool->granted = pool->least;
        bytes -= MIN(bytes, pool->least);
    }
    for (unsigned pass = 0; pass < POOL_KINDS; pass++) {
        uint64_t weights = 0;
        uint64_t left = bytes;

        for (const struct pool *pool = pools; pool < pools + POOL_KINDS; pool++)
            weights += weight(pool);
        for (struct pool *pool = pools; weights && pool < pools + POOL_KINDS; pool++) {
            uint64_t more = MIN(pool->wanted - pool->granted, left * weight(pool) / weights);

            pool->granted += more;
            bytes -= more;
        }
    }
    pools[POOL_DATA].granted += bytes;
}

static void measure_pages(struct head *head, uint64_t bytes)
{
    struct cache_usage usage = cache_take_usage(head->cache);
    struct pool *data = &head->arbiter->pools[POOL_DATA];
    struct pool *ahead = &head->arbiter->pools[POOL_READAHEAD];

    /* A stream that begins must not have to wait for the next round. */
    ahead->used = readahead_demand(head) * BLOCK_BYTES;
    ahead->least = bytes / 32;
    ahead->wanted = MIN(2 * ahead->used, bytes / 4);
    ahead->used = MIN(ahead->used, ahead->granted);

    data->used = usage.resident * BLOCK_BYTES;
    data->used -= MIN(data->used, ahead->used);
    data->least = cache_dirty_max(head->cache) * BLOCK_BYTES + bytes / 16;
    data->wanted = data->least + usage.kept * BLOCK_BYTES;
    data->uses += usage.rereads;
}

static void measure_tokens(struct head *head, uint64_t growth)
{
    struct pool *tokens = &head->arbiter->pools[POOL_TOKENS];
    uint64_t files_max = (uint64_t)cache_header(head->cache)->file_sets * FILES_PER_SET;

    tokens->used = 0;
    for (unsigned i = 0; i < head->mount_count; i++)
        tokens->used += tokens_count_files(head->mounts[i]) * TOKEN_BYTES;
    tokens->least = MIN(files_max, FILES_MIN) * TOKEN_BYTES;
    tokens->wanted = MIN(tokens->used + growth, files_max * TOKEN_BYTES);
}

/* Of the server or the shadow that this head is for a filesystem; or NULL. */
static struct node_budget *budget_of(const struct mount *mount)
{
    if (role_manager_server(mount))
        return mds_node_budget(role_manager_server(mount));
    return head_tasks_warm_cache(mount) ? node_cache_budget(head_tasks_warm_cache(mount)) : NULL;
}

static void trim_nodes(const struct mount *mount)
{
    if (role_manager_server(mount))
        mds_trim_nodes(role_manager_server(mount));
    else
        node_cache_trim(head_tasks_warm_cache(mount), 0);
}

/* A scan is no reason to ask for more. A burst of cold lookups must not have to wait for many rounds. */
static uint64_t nodes_wanted(const struct node_budget *budget, uint64_t bytes, uint64_t growth)
{
    return MAX(budget->bytes - budget->bytes_in_passing + growth, bytes / 16);
}

static void measure_nodes(struct head *head, uint64_t bytes, uint64_t growth)
{
    struct pool *nodes = &head->arbiter->pools[POOL_NODES];

    nodes->used = nodes->wanted = 0;
    for (unsigned i = 0; i < head->mount_count; i++) {
        struct node_budget *budget = budget_of(head->mounts[i]);

        if (!budget)
            continue;
        nodes->used += budget->bytes;
        nodes->wanted += nodes_wanted(budget, bytes, growth);
        nodes->uses += budget->uses;
        budget->uses = 0;
        /* A shadow is of use by having its nodes. */
        if (!role_manager_server(head->mounts[i]))
            nodes->uses += budget->bytes / MIB;
    }
}

static void carry_out(struct head *head, uint64_t bytes, uint64_t growth)
{
    const struct pool *pools = head->arbiter->pools;
    const struct pool *nodes = &pools[POOL_NODES];

    readahead_set_limit(head, pools[POOL_READAHEAD].granted / BLOCK_BYTES);
    cache_resize(head->cache, (pools[POOL_DATA].granted + pools[POOL_READAHEAD].granted) / BLOCK_BYTES,
                 2 * GROWTH_MAX / BLOCK_BYTES);
    tokens_set_limit(head, pools[POOL_TOKENS].granted / TOKEN_BYTES);
    for (unsigned i = 0; i < head->mount_count; i++) {
        tokens_shed(head->mounts[i], GROWTH_MAX / TOKEN_BYTES);
        struct node_budget *budget = budget_of(head->mounts[i]);

        if (!budget)
            continue;
        uint64_t share =
            nodes_wanted(budget, bytes, growth) / KIB * nodes->granted / MAX(nodes->wanted / KIB, 1);

        budget->bytes_max = head->setup.node_bytes ? head->setup.node_bytes : MAX(share, NODE_BYTES_LEAST);
        if (budget->bytes > budget->bytes_max)
            trim_nodes(head->mounts[i]);
    }
}

/* They are dear to make anew, so they give way to no other pool. */
static uint64_t fit_totals(struct head *head, uint64_t bytes)
{
    uint64_t share = bytes / TOTALS_FRACTION / MAX(head->mount_count, 1);
    uint64_t used = 0;

    for (unsigned i = 0; i < head->mount_count; i++)
        used += totals_fit(head_tasks_totals(head->mounts[i]),
                           head->setup.totals_bytes ? head->setup.totals_bytes : share);
    return MIN(used, bytes / TOTALS_FRACTION);
}

void arbiter_run(void *argument)
{
    struct head *head = argument;
    uint64_t bytes = (uint64_t)cache_header(head->cache)->page_count * BLOCK_BYTES;
    uint64_t growth = MIN(bytes / 16, GROWTH_MAX);

    for (; !head->stopping; fiber_sleep(BUDGET_ROUND)) {
        head->arbiter->pools[POOL_READAHEAD].uses += readahead_take_activity(head);
        head->arbiter->pools[POOL_TOKENS].uses += tokens_take_activity(head);
        for (struct pool *pool = head->arbiter->pools; pool < head->arbiter->pools + POOL_KINDS; pool++)
            pool->uses -= divide_up(pool->uses, FADING);
        measure_pages(head, bytes);
        measure_tokens(head, growth);
        measure_nodes(head, bytes, growth);
        arbiter_divide(head->arbiter->pools, bytes - fit_totals(head, bytes));
        carry_out(head, bytes, growth);
    }
}
