#include "mds/core/superblock.h"

#include <errno.h>

#include "base/memory.h"
#include "mds/core/format.h"
#include "mds/core/server.h"

enum { RULES_PER_ITEM = ITEM_MAX / sizeof(struct fold_rule) };

/* The superblock comes last, so a birth that was cut short begins again. */
static int give_birth(struct store *store)
{
    struct superblock superblock = {.next_inode = FIRST_INODE};
    size_t count;
    const struct fold_rule *rules = fold_current_rules(&count);
    int error = 0;

    for (size_t first = 0; first < count && !error; first += RULES_PER_ITEM) {
        store_begin(store);
        error =
            store_end(store, store_put(store, TREE_CATALOG, (struct key){0, KIND_FOLDING, first},
                                       rules + first, MIN(RULES_PER_ITEM, count - first) * sizeof *rules));
    }
    if (error)
        return error;
    loop_platform()->random(loop_platform(), superblock.hash_key, sizeof superblock.hash_key);
    store_begin(store);
    return store_end(store, store_put(store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock));
}

static int read_rules(struct store *store, struct folding *folding)
{
    struct bytes rules = {0};
    struct item item;
    int error;

    while ((error = store_get(store, TREE_CATALOG, (struct key){0, KIND_FOLDING, folding->count}, &item)) ==
               0 &&
           item.size >= sizeof(struct fold_rule)) {
        bytes_append(&rules, item.value, item.size);
        folding->count = rules.size / sizeof(struct fold_rule);
    }
    folding->rules = (void *)rules.data;
    return error == -ENOENT && folding->count ? 0 : -EIO;
}

int superblock_read(struct mds *mds)
{
    struct store *store = mds->store;
    struct superblock superblock;

    store_begin(store);
    int error = store_read(store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);

    if (!error) {
        memcpy(mds->folding.hash_key, superblock.hash_key, HASH_KEY_BYTES);
        error = read_rules(store, &mds->folding);
    }
    return store_end(store, error);
}

int superblock_load(struct mds *mds)
{
    int error = superblock_read(mds);

    if (error == -ENOENT && (error = give_birth(mds->store)) == 0)
        error = superblock_read(mds);
    return error;
}
