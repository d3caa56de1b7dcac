/* Frees what has been deleted, in steps, in the background: orphans that nobody holds, shares, and empty
 * chunks. */
#include "mds/inodes.h"

#include <errno.h>

#include "base/log.h"
#include "mds/tokens.h"

/* Deletions that come in a stream then share their transactions. */
#define REAPER_DELAY (20 * MILLISECOND)

enum { STEP_ORPHANS_MAX = 1024 };

void reaper_call(struct mds *mds)
{
    if (!mds->reaping_wanted)
        condition_wake(&mds->reaper_called);
    mds->reaping_wanted = true;
}

/* Deletes the items from `first` to the end of the object `last`. RUN_AGAIN if some are left. */
static int delete_items(struct mds *mds, struct tree_id tree, struct key first, uint64_t last)
{
    uint64_t inodes = 0;
    struct item item;
    int result;

    while ((result = store_next(mds->store, tree, first, &item)) == 0 && item.key.object <= last) {
        result = store_step_full(mds->store) ? RUN_AGAIN : store_delete(mds->store, tree, item.key);
        if (result)
            break;
        inodes += item.key.kind == KIND_INODE;
    }
    int error = inodes ? inodes_count_deleted(mds, inodes) : 0;

    return error ? error : result == -ENOENT ? 0 : result;
}

static int reap_orphan(struct mds *mds, const struct item *orphan)
{
    uint64_t inode = orphan->key.offset;
    uint64_t share = orphan->size == sizeof share ? *(const uint64_t *)orphan->value : 0;
    struct share_record record;
    wire_attributes file;
    int result =
        store_read(mds->store, TREE_CATALOG, (struct key){0, KIND_SHARE, share}, &record, sizeof record);

    /* A deleted share takes its orphans with it. */
    if (result == -ENOENT || (!result && record.deleted))
        return store_delete(mds->store, TREE_CATALOG, orphan->key);
    if (result || (result = locks_pinned(mds, inode)) || file_state_find(mds, share, inode))
        return MIN(result, 0);
    if ((result = inode_read(mds, share, inode, &file)) ||
        (result = delete_items(mds, tree_of(&file), (struct key){inode, KIND_INODE + 1, 0}, inode)) ||
        (result = inode_delete(mds, &file)))
        return result;
    return store_delete(mds->store, TREE_CATALOG, orphan->key);
}

/* One transaction's worth, from `*key` on. */
static int reap_orphans_step(struct mds *mds, struct key *key)
{
    struct item orphan;

    for (unsigned count = 0; count < STEP_ORPHANS_MAX && !store_step_full(mds->store); count++) {
        int result = store_next_of_kind(mds->store, TREE_CATALOG, *key, &orphan);

        if (result) {
            key->offset = UINT64_MAX;
            return result == -ENOENT ? 0 : result;
        }
        result = reap_orphan(mds, &orphan);
        key->offset = orphan.key.offset + (result != RUN_AGAIN);
        if (result)
            return MIN(result, 0);
    }
    return 0;
}

static void reap_orphans(struct mds *mds)
{
    for (struct key key = {0, KIND_ORPHAN, 0}; key.offset != UINT64_MAX && !mds->stopping; fiber_yield()) {
        store_begin(mds->store);
        int error = store_end(mds->store, reap_orphans_step(mds, &key));

        if (error)
            log_warning("cannot free a deleted file: %s", strerror(-error));
    }
}

static void reap_share(struct mds *mds, struct key key)
{
    int result = RUN_AGAIN;

    share_recall(mds, key.offset);
    for (; result == RUN_AGAIN && !mds->stopping; fiber_yield()) {
        store_begin(mds->store);
        result = delete_items(mds, (struct tree_id){key.offset}, (struct key){0}, UINT64_MAX);
        if (result == 0)
            result = store_delete(mds->store, TREE_CATALOG, key);
        store_end(mds->store, MIN(result, 0));
    }
    if (result < 0)
        log_warning("cannot free a deleted share: %s", strerror(-result));
}

static bool next_deleted_share(struct mds *mds, struct key *key)
{
    struct item item;
    bool found = false;

    store_begin(mds->store);
    while (!found && store_next_of_kind(mds->store, TREE_CATALOG, *key, &item) == 0) {
        found =
            item.size == sizeof(struct share_record) && ((const struct share_record *)item.value)->deleted;
        key->offset = item.key.offset + !found;
    }
    store_end(mds->store, 0);
    return found;
}

void reaper_catch_up(struct mds *mds)
{
    gate_enter(&mds->reaping, GATE_EXCLUSIVE);
    mds->reaping_wanted = false;
    reap_orphans(mds);
    for (struct key key = {0, KIND_SHARE, 0}; !mds->stopping && next_deleted_share(mds, &key); key.offset++)
        reap_share(mds, key);
    while (store_space(mds->store)->emptied && !mds->stopping) {
        store_wait(mds->store, store_latest(mds->store));
        store_begin(mds->store);
        store_drop_empty_chunks(mds->store);
        store_end(mds->store, 0);
    }
    gate_leave(&mds->reaping);
}

static void expire_pins(struct mds *mds)
{
    for (int result = RUN_AGAIN; result == RUN_AGAIN && !mds->stopping;) {
        store_begin(mds->store);
        result = locks_expire_pins(mds);
        store_end(mds->store, MIN(result, 0));
    }
}

void reaper_run(void *argument)
{
    struct mds *mds = argument;

    while (!mds->serving && !mds->stopping)
        condition_wait(&mds->changed);
    for (uint64_t pins_due = 0; !mds->stopping;) {
        if (clock_now() >= pins_due) {
            pins_due = clock_now() + PIN_PATIENCE / 2;
            expire_pins(mds);
            continue;
        }
        if (!mds->reaping_wanted) {
            condition_wait_until(&mds->reaper_called, pins_due);
            continue;
        }
        condition_wait_until(&mds->reaper_called, clock_now() + REAPER_DELAY);
        reaper_catch_up(mds);
    }
}
