/* Taking a store over, and handing it on. */
#include "store/open.h"

#include "store/checkpoint.h"
#include "store/node_room.h"
#include "store/reindex.h"
#include "store/replay.h"
#include "store/rows.h"
#include "store/space_root.h"
#include "store/transaction.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

int store_format(struct volume *volume, uint64_t features)
{
    return epoch_format(volume, (struct features){.required = features});
}

uint64_t store_features(const struct store *store)
{
    return store->root->features.required;
}

void store_enable(struct store *store, uint64_t feature)
{
    mutex_lock(&store->lock);
    store->features.required |= feature;
    store->space.format_2 = store->space.sets.paged = store->features.required & FEATURE_FORMAT_2;
    mutex_unlock(&store->lock);
    store_checkpoint(store);
}

const struct epoch *store_epoch(const struct store *store)
{
    return &store->epoch;
}

void store_describe(struct store *store, struct bytes *text)
{
    const struct node_pointer *roots[] = {&store->catalog.root.pointer, &store->space_tree.root.pointer};

    checkpoint_now(store);
    bytes_print(text, "epoch %" PRIu64 " of head %u, root %" PRIu64 ", features %#" PRIx64 "\n",
                store->epoch.number, store->epoch.head.number, store->epoch.generation,
                store->features.required);
    bytes_print(text, "journal: bytes %" PRIu64 " to %" PRIu64 ", record %" PRIu64 "\n", store->journal.tail,
                store->journal.next.position, store->journal.appended);
    for (size_t i = 0; i < COUNT_OF(roots); i++)
        bytes_print(text, "%s: block %u of chunk %u\n", i ? "space tree" : "catalog", roots[i]->address.block,
                    roots[i]->address.chunk);
}

static int next_map_item(void *context, struct key first, struct key last, struct item *item)
{
    struct store *store = context;

    return tree_next(&store->nodes, &store->space_tree.root, first, last, item);
}

static int set_map_item(void *context, const struct item *item)
{
    struct store *store = context;

    return store_set_quietly(store, &store->space_tree, item->key, item->value, item->size);
}

struct store *store_new(struct volume *volume, struct node_cache *cache)
{
    struct store *store = memory_new(sizeof *store);

    store->volume = volume;
    space_init(&store->space, volume, (struct map_items){next_map_item, set_map_item, store});
    store->nodes.space = &store->space;
    store->nodes.cache = cache ? cache : node_cache_new(volume);
    return store;
}

/* SPACE6. It goes on past a miss, so that they are read together. */
static int load_resident(struct space *space)
{
    struct chunk *chunk;
    int last_error = 0;
    int error;

    for (uint64_t number = 0; (error = sets_next(&space->sets, SET_RESIDENT, &number)) == 0; number++) {
        error = space_find(space, (uint32_t)number, &chunk);
        if (!error && chunk_is_lock(chunk))
            error = space_find(space, chunk->record.subject, &chunk);
        else if (error == -ENOENT)
            continue;
        last_error = error ? error : last_error;
    }
    return error == -ENOENT ? last_error : error;
}

int store_load(struct store *store, const struct root *root)
{
    if (root->features.required & ~(uint64_t)FEATURES_KNOWN || root->features.for_writing)
        return -EPROTONOSUPPORT;
    store->features = root->features;
    store->root = memory_copy(root, root_size(root));
    store->catalog.root.pointer = root->catalog;
    store->space_tree.root.pointer = root->space;
    node_cache_set_written(store->nodes.cache, root->applied);
    int error = space_root_read(&store->space, root);

    if (!error && !store->space.format_2) {
        mutex_lock(&store->lock);
        error = store_end(store, reindex_format_1(store));
    }
    if (error)
        return -EBADMSG;
    for (struct attempts attempts = {0}; store_attempt_quietly(store, &attempts);) {
        store_read_ahead(store, TREE_CATALOG, (struct key){0});
        error = store_end(store, load_resident(&store->space));
    }
    return error ? -EBADMSG : 0;
}

static int recover(struct store *store, struct root *root)
{
    struct bytes operations = {0};
    int error = store_load(store, root);

    if (error == -EPROTONOSUPPORT)
        return error;
    if (!error)
        error = journal_recover(&store->journal, &store->epoch, root, &operations);
    if (!error)
        error = replay(store, &operations);
    bytes_free(&operations);
    root->recovery_point = store->journal.next.position;
    if (!error)
        error = epoch_write_root(&store->epoch, root);
    /* If another head has taken over meanwhile, its writes may have looked like damage, so that is reported
     * first. */
    int sealed = epoch_confirm(&store->epoch);

    if (sealed == -ESTALE)
        return -EAGAIN;
    return error ? error : sealed;
}

static void discard_tree(struct store *store, struct tree *tree)
{
    if (tree->root.changed)
        node_discard(&store->nodes, tree->root.changed);
}

void store_free(struct store *store)
{
    table_for_each (struct tree, tree, &store->trees) {
        discard_tree(store, tree);
        free(tree);
    }
    table_fini(&store->trees);
    discard_tree(store, &store->catalog);
    discard_tree(store, &store->space_tree);
    node_cache_free(store->nodes.cache);
    space_fini(&store->space);
    bytes_free(&store->record);
    free(store->undo);
    free(store->pins.spared);
    free(store->root);
    free(store);
}

static const char *explain(int error)
{
    switch (error) {
    case -EAGAIN:
        return "another head is taking over as metadata server";
    case -EBADMSG:
        return "its root, journal or chunk table is damaged on every copy";
    case -EPROTONOSUPPORT:
        return "it uses features of a later version of lernas; upgrade this head";
    default:
        return strerror(-error);
    }
}

/* This head's earlier lives write no more: volume_open saw to that. */
static void take_back_own_chunks(struct store *store)
{
    mutex_lock(&store->lock);
    list_for_each (struct chunk, chunk, &store->space.resident, residence) {
        struct incarnation owner = chunk_owner(chunk);

        if (chunk->record.use == CHUNK_METADATA && head_id_equal(owner.head, store->self.head) &&
            owner.life < store->self.life)
            rows_set_owner(store, chunk->record, (struct incarnation){0});
    }
    store_end(store, 0);
}

int store_open(struct volume *volume, struct incarnation self, struct node_cache *warm, struct store **opened,
               char reason[REASON_MAX])
{
    struct store *store = store_new(volume, warm);
    struct root *root = NULL;

    store->self = self;
    int error = epoch_begin(&store->epoch, volume, self.head, &root);

    if (!error)
        error = recover(store, root);
    free(root);
    if (error) {
        snprintf(reason, REASON_MAX, "%s", explain(error));
        store_free(store);
        return error;
    }
    journal_start(&store->journal);
    fiber_start(&store->fibers, checkpoint_in_background, store);
    fiber_start(&store->fibers, checkpoint_settle_in_background, store);
    take_back_own_chunks(store);
    *opened = store;
    return 0;
}

void store_close(struct store *store)
{
    store->closing = true;
    condition_wake(&store->checkpoint_changed);
    condition_wake(&store->counts_deferred);
    wait_group_wait(&store->fibers);
    store_begin(store);
    node_room_shed(store, false);
    store_end(store, 0);
    journal_stop(&store->journal);
    store_free(store);
}
