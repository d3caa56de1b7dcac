/* What replay and checkpoints use of transactions. store.h has the rest. */
#pragma once

#include "store/internal.h"

/* Waits until the journal can take another record. No item may have changed in this transaction. */
void store_make_room(struct store *store);
/* As store_attempt, for work that adds nothing to the journal. So it waits for no checkpoint. */
bool store_attempt_quietly(struct store *store, struct attempts *attempts);
int store_tree(struct store *store, struct tree_id id, struct tree **tree);

/* Changes an item without the journal: for replay, and for what a checkpoint itself records. */
int store_set_quietly(struct store *store, struct tree *tree, struct key key, const void *value, size_t size);
/* Carries out an OPERATION_CLONE or an OPERATION_PRUNE. */
int store_apply_clone(struct store *store, const struct operation *operation, struct undo *undo);
int store_apply_prune(struct store *store, const struct operation *operation);
