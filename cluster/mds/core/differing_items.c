#include "mds/core/differing_items.h"

#include <errno.h>
#include <string.h>

int items_compare_next(struct store *store, const struct tree_id trees[2], struct key *next, struct key end,
                       struct item_pair *pair)
{
    struct item *found = pair->found;

    pair->key = end;
    for (unsigned i = 0; i < 2; i++) {
        int error = store_next_until(store, trees[i], *next, key_before(end), &found[i]);

        if (error && error != -ENOENT)
            return error;
        found[i].key = error ? KEY_END : found[i].key;
        if (key_compare(found[i].key, pair->key) < 0)
            pair->key = found[i].key;
    }
    *next = key_compare(pair->key, end) ? key_after(pair->key) : end;
    for (unsigned i = 0; i < 2; i++)
        pair->items[i] = key_compare(found[i].key, pair->key) ? NULL : &found[i];
    return key_compare(pair->key, end) &&
           (!pair->items[0] || !pair->items[1] || found[0].size != found[1].size ||
            memcmp(found[0].value, found[1].value, found[0].size) != 0);
}
