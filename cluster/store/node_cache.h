/* The cache of saved tree nodes, and the reads that fill it. A saved node never changes, and is known by
 * its address and its checksum. So nothing here is ever out of date, and a shadow's cache can become a
 * server's.
 *
 * NCACHE1. A read runs in a fiber of its own, and needs no lock. Those who want the same node share it.
 * NCACHE2. A node stays while its read is held, and while the disks do not have it yet.
 * NCACHE3. Nodes go only in `node_cache_trim`: first those that only a scan or a readahead has wanted.
 */
#pragma once

#include "store/budget.h"
#include "store/node.h"

struct node_cache;
struct node_load;

struct node_cache *node_cache_new(struct volume *volume);
/* It waits for the reads. */
void node_cache_free(struct node_cache *cache);
struct node_budget *node_cache_budget(struct node_cache *cache);

/* For one who has come to the pointer through a tree. NULL if it is not there. */
struct node *node_cache_use(struct node_cache *cache, const struct node_pointer *pointer, bool keeps);
/* Whether it is there, and has been used so. It is then still part of a tree, or `node_cache_take` would have
 * taken it. */
bool node_cache_reached(const struct node_cache *cache, const struct node_pointer *pointer);

void node_cache_add_saved(struct node_cache *cache, struct node *node, const struct node_pointer *pointer);
/* The caller then owns the node. */
void node_cache_take(struct node_cache *cache, struct node *node);
/* The disks have the nodes up to that commit, and perhaps no later ones. */
void node_cache_set_written(struct node_cache *cache, uint64_t commit);
bool node_cache_written(const struct node_cache *cache, const struct node_pointer *pointer);

/* `other_bytes` are counted against the budget too, for up to half of it. */
void node_cache_trim(struct node_cache *cache, uint64_t other_bytes);

/* ---- Reads ---- */

/* Begins to read a node that is not there, unless that has begun. The caller holds the read. */
struct node_load *node_cache_load(struct node_cache *cache, const struct node_site *site);
void node_load_await(struct node_load *load);
void node_load_release(struct node_load *load);
/* The same for nobody. It does nothing while many reads are under way. */
void node_cache_read_ahead(struct node_cache *cache, const struct node_site *site);

/* NULL unless it is under way. */
struct node_load *node_cache_loading(const struct node_cache *cache, const struct node_pointer *pointer);
/* Whether a read that is still held has found no good copy there. */
bool node_cache_failed(const struct node_cache *cache, const struct node_site *site);
/* Takes one of the nodes that were read from another copy than the first that was tried. */
bool node_cache_next_damaged(struct node_cache *cache, struct node_pointer *pointer);

/* ---- Keeping a shadow warm ---- */

/* For a server: takes up to `count_max` nodes that are in use or have changed, and of which the shadow
 * has not been told lately. Returns how many. */
size_t node_cache_take_news(struct node_cache *cache, struct node_pointer *pointers, size_t count_max);
/* A checkpoint has the changed nodes now, so no replay will need what they were. */
void node_cache_forget_taken(struct node_cache *cache);
/* The shadow is another one, and has none. */
void node_cache_retell(struct node_cache *cache);
/* For a shadow, which runs no transactions: reads those that it lacks, and keeps up to twice what the
 * server has. Once `*gone` is set the cache may have become a server's, or be about to be freed. */
void node_cache_warm(struct node_cache *cache, const struct node_site *sites, size_t count,
                     uint64_t server_bytes, const bool *gone);
size_t node_cache_count(const struct node_cache *cache);
