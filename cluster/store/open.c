/* Taking a store over, and handing it on. */
#include "store/checkpoint.h"
#include "store/node_room.h"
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
    return store->features.required;
}

void store_enable(struct store *store, uint64_t feature)
{
    store->features.required |= feature;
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

static int load_space_item(struct space *space, const struct slot *slot)
{
    struct chunk *chunk = space_chunk(space, (uint32_t)slot->key.object);

    if (slot->key.kind == KIND_CHUNK && slot->size == sizeof(struct chunk_record))
        return space_apply(space, slot->value);
    if (slot->key.kind == KIND_BITMAP && chunk)
        return space_load_bitmap(space, chunk, slot->value, slot->size);
    if (slot->key.kind == KIND_REFERENCES && chunk && chunk->used)
        return space_load_references(space, chunk, slot->key.offset, slot->value, slot->size);
    return -EBADMSG;
}

struct space_nodes {
    struct block_address *addresses;
    size_t count;
};

static int load_space_branch(struct store *store, const struct branch *branch, struct space_nodes *own)
{
    struct node *node;
    int error = node_get(&store->nodes, branch, &node);

    if (error)
        return -EBADMSG;
    APPEND(own->addresses, own->count) = branch->pointer.address;
    for (const struct slot *slot = node->slots; slot < node->slots + node->count && !error; slot++)
        error =
            node->level ? load_space_branch(store, &slot->branch, own) : load_space_item(&store->space, slot);
    return error;
}

static int load_space(struct store *store, const struct root *root)
{
    struct space_nodes own = {0};
    int error = 0;

    store->space.next_chunk = root->next_chunk;
    for (uint32_t i = 0; i < root->chunk_count && !error; i++)
        error = space_apply(&store->space,
                            &(struct chunk_record){.placement = root->chunks[i], .use = CHUNK_METADATA});
    if (!error && !branch_empty(&store->space_tree.root))
        error = load_space_branch(store, &store->space_tree.root, &own);
    for (size_t i = 0; i < own.count && !error; i++)
        space_take_node(&store->space, own.addresses[i]);
    list_for_each (struct chunk, chunk, &store->space.changed, change)
        space_saved(&store->space, chunk);
    free(own.addresses);
    return error;
}

static int replay_operation(struct store *store, const struct operation *operation)
{
    struct tree_id id = {operation->tree};
    struct chunk_record chunk;
    struct tree *tree;

    if (operation->kind == OPERATION_CHUNK && operation->size == sizeof chunk) {
        memcpy(&chunk, operation + 1, sizeof chunk);
        return space_apply(&store->space, &chunk);
    }
    if (operation->kind == OPERATION_CLONE)
        return store_apply_clone(store, operation, &(struct undo){0});
    if (operation->kind == OPERATION_PRUNE)
        return store_apply_prune(store, operation);
    if ((operation->kind != OPERATION_PUT && operation->kind != OPERATION_DELETE) ||
        store_tree(store, id, &tree))
        return -EBADMSG;
    return store_set_quietly(store, tree, operation->key,
                             operation->kind == OPERATION_PUT ? operation + 1 : NULL, operation->size);
}

static int replay_record(void *store, const uint8_t *record, size_t size)
{
    while (size) {
        const struct operation *operation = (const void *)record;

        if (size < sizeof *operation || size < sizeof *operation + operation->size ||
            operation->size > ITEM_MAX || replay_operation(store, operation))
            return -EBADMSG;
        record += sizeof *operation + operation->size;
        size -= sizeof *operation + operation->size;
    }
    return 0;
}

static int recover(struct store *store, struct root *root)
{
    if (root->features.required & ~(uint64_t)FEATURES_KNOWN || root->features.for_writing)
        return -EPROTONOSUPPORT;
    store->features = root->features;
    store->catalog.root.pointer = root->catalog;
    store->space_tree.root.pointer = root->space;
    store->nodes.written = root->applied;
    int error = load_space(store, root);

    if (!error)
        error = journal_recover(&store->journal, &store->epoch, root, replay_record, store);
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

static void store_free(struct store *store)
{
    table_for_each (struct tree, tree, &store->trees) {
        discard_tree(store, tree);
        free(tree);
    }
    table_fini(&store->trees);
    discard_tree(store, &store->catalog);
    nodes_fini(&store->nodes);
    space_fini(&store->space);
    bytes_free(&store->record);
    free(store->undo);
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

int store_open(struct volume *volume, struct incarnation self, struct store **opened, char reason[REASON_MAX])
{
    struct store *store = memory_new(sizeof *store);
    struct root *root = NULL;

    store->volume = volume;
    store->self = self;
    space_init(&store->space, volume);
    store->nodes.space = &store->space;
    store->nodes.budget.bytes_max = NODE_BUDGET_AT_FIRST;
    mutex_lock(&store->lock);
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
    /* This head's earlier lives write no more: volume_open saw to that. */
    for (size_t i = 0; i < store->space.metadata_count; i++) {
        struct incarnation owner = chunk_owner(store->space.metadata[i]);

        if (head_id_equal(owner.head, self.head) && owner.life < self.life)
            store_disown(store, store->space.metadata[i]);
    }
    mutex_unlock(&store->lock);
    fiber_start(&store->checkpointer, checkpoint_in_background, store);
    *opened = store;
    return 0;
}

void store_close(struct store *store)
{
    store->closing = true;
    condition_wake(&store->checkpoint_changed);
    wait_group_wait(&store->checkpointer);
    store_begin(store);
    grants_shed(store, 0);
    store_end(store, 0);
    journal_stop(&store->journal);
    store_free(store);
}
