#include "store/replay.h"

#include "store/chunk_items.h"
#include "store/chunk_table.h"
#include "store/transaction.h"

/* The nodes that so many operations need are read together. */
enum { BATCH_OPERATIONS = 2048 };

static const struct operation *after(const struct operation *operation)
{
    return (const void *)((const uint8_t *)(operation + 1) + operation->size);
}

#define VALUE_OF(operation) (&(struct item){.value = (void *)((operation) + 1), .size = (operation)->size})

static struct chunk_record record_of(const struct operation *operation)
{
    struct chunk_record record;

    chunk_record_read(VALUE_OF(operation), &record);
    return record;
}

static int apply_coding(struct store *store, const struct operation *operation)
{
    struct coding coding;

    if (operation->size && !item_read(VALUE_OF(operation), &coding, sizeof coding))
        return -EBADMSG;
    return chunk_table_apply_coding(&store->space, (uint32_t)operation->key.object,
                                    operation->size ? &coding : NULL);
}

/* Only misses matter here. An error is met again when the operation is carried out. */
static void read_for(struct store *store, const struct operation *operation)
{
    struct tree_id tree = {operation->kind == OPERATION_CLONE ? operation->key.object : operation->tree};
    struct key key = operation->kind == OPERATION_PRUNE ? key_before(operation->key) : operation->key;
    struct chunk *chunk;

    if (operation->kind == OPERATION_CODING) /* the same record changes its row */
        return;
    if (operation->kind != OPERATION_CHUNK) {
        store_trail(store, tree, key, &(struct trail){0});
        return;
    }
    struct chunk_record record = record_of(operation);

    space_find(&store->space, record.placement.chunk, &chunk);
    if (record.subject)
        space_find(&store->space, record.subject, &chunk);
}

static int carry_out(struct store *store, const struct operation *operation)
{
    struct chunk_record record;
    struct tree *tree;

    switch (operation->kind) {
    case OPERATION_CHUNK:
        record = record_of(operation);
        return chunk_table_apply(&store->space, &record);
    case OPERATION_CODING:
        return apply_coding(store, operation);
    case OPERATION_CLONE:
        return store_apply_clone(store, operation, &(struct undo){0});
    case OPERATION_PRUNE:
        return store_apply_prune(store, operation);
    case OPERATION_PUT:
    case OPERATION_DELETE:
        if (operation->tree == TREE_SPACE.number ||
            store_tree(store, (struct tree_id){operation->tree}, &tree))
            return -EBADMSG;
        return store_set_quietly(store, tree, operation->key,
                                 operation->kind == OPERATION_PUT ? operation + 1 : NULL, operation->size);
    default:
        return -EBADMSG;
    }
}

static int replay_batch(struct store *store, const struct operation *first, const struct operation *end)
{
    int error = 0;

    for (struct attempts attempts = {0}; store_attempt_quietly(store, &attempts);) {
        for (const struct operation *operation = first; operation < end; operation = after(operation))
            read_for(store, operation);
        error = store_insist(store);
        for (const struct operation *operation = first; operation < end && !error;
             operation = after(operation))
            error = carry_out(store, operation);
        store_end(store, 0);
    }
    return error ? -EBADMSG : 0;
}

int replay(struct store *store, const struct bytes *operations)
{
    int error = 0;

    for (size_t done = 0; done < operations->size && !error; fiber_yield()) {
        const struct operation *first = (const void *)(operations->data + done);
        const struct operation *end = first;

        for (unsigned i = 0; i < BATCH_OPERATIONS && done < operations->size; i++, end = after(end)) {
            size_t left = operations->size - done;

            if (left < sizeof *end || left < sizeof *end + end->size || end->size > ITEM_MAX)
                return -EBADMSG;
            done += sizeof *end + end->size;
        }
        error = replay_batch(store, first, end);
    }
    return error;
}
