#include "store/view.h"

#include "store/checkpoint.h"
#include "store/open.h"
#include "store/transaction.h"

enum { VIEW_CACHE_BYTES = 16 << 20 };

int view_open(struct volume *volume, const struct root *root, struct locator locator, struct store **opened)
{
    struct store *view = store_new(volume, NULL);

    view->is_view = true;
    view->nodes.locator = locator;
    node_cache_budget(view->nodes.cache)->bytes_max = VIEW_CACHE_BYTES;
    int error = store_load(view, root);

    if (error)
        store_free(view);
    else
        *opened = view;
    return error;
}

void view_close(struct store *view)
{
    store_free(view);
}

int store_view_now(struct store *store, struct store **view)
{
    checkpoint_now(store);
    return view_open(store->volume, store->root, (struct locator){0}, view);
}

int view_root(struct store *view, struct tree_id tree, struct node_pointer *root)
{
    struct tree *found;
    int error = store_tree(view, tree, &found);

    if (error)
        return error;
    assert(view->is_view && !found->root.changed);
    *root = found->root.pointer;
    return branch_empty(&found->root) ? -ENOENT : 0;
}

int view_node(struct store *view, struct node_pointer pointer, const struct node **node)
{
    struct node *found = NULL;
    int error = node_get(&view->nodes, &(struct branch){.pointer = pointer}, &found);

    *node = found;
    return error;
}

void view_read_ahead(struct store *view, struct node_pointer pointer)
{
    node_read_ahead(&view->nodes, &(struct branch){.pointer = pointer});
}
