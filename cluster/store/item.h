/* An item of a tree, and how the space map reaches the items of its own. */
#pragma once

#include <string.h>

#include "store/format.h"

struct item {
    struct key key;
    void *value;
    size_t size;
};

/* Records may grow at their end: one that is shorter than `size` is read as if zeros followed. False if it is
 * empty, or longer. */
static inline bool item_read(const struct item *item, void *record, size_t size)
{
    if (!item->size || item->size > size)
        return false;
    memcpy(record, item->value, item->size);
    memset((uint8_t *)record + item->size, 0, size - item->size);
    return true;
}

/* Trees count their references in the space map, which is itself kept in a tree. These calls close that
 * circle. They may need nodes that are not in memory, and then fail as tree.h says. */
struct map_items {
    /* The first item from `first` up to and with `last`, or -ENOENT. */
    int (*next)(void *context, struct key first, struct key last, struct item *item);
    /* A value of NULL deletes. */
    int (*set)(void *context, const struct item *item);
    void *context;
};
