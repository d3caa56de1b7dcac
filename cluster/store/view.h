/* Views: the store as of one checkpoint, read-only, on any head. Long reads run there, and hold up nobody.
 *
 * VIEW1. While a root is pinned, the nodes that it needs are not reused.
 * VIEW2. A pin never makes the filesystem full: all are voided first. A pin also ends with its server. What
 *        was read through a view counts only if its pin has lasted until afterwards.
 * VIEW3. Chunks may move meanwhile. A view that finds a copy wrong asks where its chunk lies by now.
 */
#pragma once

#include "store/store.h"

struct root_pin {
    struct root *root;
    uint64_t voided;
};

/* Pins the newest root that is durable. */
void store_pin(struct store *store, struct root_pin *pin);
bool store_pin_holds(const struct store *store, const struct root_pin *pin);
void store_unpin(struct store *store, struct root_pin *pin);

/* Within a transaction that has changed nothing: writes a checkpoint, and opens a view of it. That needs no
 * pin until the transaction ends. */
int store_view_now(struct store *store, struct store **view);

/* The calls of store.h and chunks.h that change nothing work on a view. */
int view_open(struct volume *volume, const struct root *root, struct locator locator, struct store **view);
void view_close(struct store *view);

/* For a reader that remembers what it has seen by the nodes' pointers, within a transaction of a view. The
 * first gives -ENOENT for an empty tree. A node stays until the transaction ends. */
int view_root(struct store *view, struct tree_id tree, struct node_pointer *root);
int view_node(struct store *view, struct node_pointer pointer, const struct node **node);
void view_read_ahead(struct store *view, struct node_pointer pointer);
