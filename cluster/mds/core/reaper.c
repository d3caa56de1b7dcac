#include "mds/core/reaper.h"

#include <errno.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"
#include "mds/core/directory.h"
#include "mds/core/format.h"
#include "mds/core/hooks.h"
#include "mds/core/inodes.h"
#include "mds/core/locks.h"
#include "mds/core/receipts.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"
#include "store/chunks.h"
#include "store/grants.h"

/* Deletions that come in a stream then share their transactions. */
#define REAPER_DELAY (20 * MILLISECOND)

#define TRASH_INTERVAL SECOND
enum { STEP_ORPHANS_MAX = 1024 };

struct reaping {
    struct mds *mds;
    uint64_t share;
    uint64_t next;       /* orphan; UINT64_MAX at the end */
    wire_handle *doomed; /* new orphans that heads hold, and must hear of */
    size_t doomed_count;
};

struct reaper {
    bool wanted;
    bool shares_deleted;
    bool has_trash;
    struct condition called;
    struct mutex working;
};

/* An earlier server may have left anything. */
struct reaper *reaper_new(void)
{
    return memory_copy(&(struct reaper){.shares_deleted = true, .has_trash = true}, sizeof(struct reaper));
}

void reaper_wake(struct mds *mds)
{
    condition_wake(&mds->reaper->called);
}

void reaper_note_deleted_share(struct mds *mds)
{
    mds->reaper->shares_deleted = true;
}

bool reaper_has_trash(const struct mds *mds)
{
    return mds->reaper->has_trash;
}

void reaper_set_trash(struct mds *mds, bool has_trash)
{
    mds->reaper->has_trash = has_trash;
}

void reaper_call(struct mds *mds)
{
    if (!mds->reaper->wanted)
        condition_wake(&mds->reaper->called);
    mds->reaper->wanted = true;
}

/* For what hangs from an orphan: its streams, or the files of a copy that was never finished. */
static int unlink_child(struct reaping *reaping, uint64_t inode)
{
    struct mds *mds = reaping->mds;
    wire_attributes child;
    int error = inode_read(mds, reaping->share, inode, &child);

    if (error)
        return error == -ENOENT ? 0 : error;
    child.links = S_ISDIR(child.mode) ? 0 : child.links - 1;
    if ((error = inode_save(mds, &child)) || child.links)
        return error;
    if (file_state_find(mds, reaping->share, inode))
        APPEND(reaping->doomed, reaping->doomed_count) = child.handle;
    return inode_orphan(mds, &child);
}

/* All but the inode itself. RUN_AGAIN if some are left. */
static int delete_items(struct reaping *reaping, const wire_attributes *file)
{
    struct store *store = reaping->mds->store;
    struct key first = {file->handle.inode, KIND_INODE + 1, 0};
    struct entry entry;
    struct item item;
    int error;

    while ((error = store_next(store, tree_of(file), first, &item)) == 0 && item.key.object == first.object) {
        if (store_step_full(store))
            return RUN_AGAIN;
        bool names = item.key.kind == KIND_NAME && entry_parse(&item, &entry);
        if ((error = store_delete(store, tree_of(file), item.key)) ||
            (names && (error = unlink_child(reaping, entry.inode))))
            return error;
    }
    return error == -ENOENT ? 0 : error;
}

static int free_file(struct reaping *reaping, const wire_attributes *file)
{
    int result = delete_items(reaping, file);

    if (!result && file->streams)
        result = unlink_child(reaping, file->streams);
    return result ? result : inode_delete(reaping->mds, file);
}

static int reap_orphan(struct reaping *reaping, uint64_t inode)
{
    struct mds *mds = reaping->mds;
    wire_attributes file;

    if (file_state_find(mds, reaping->share, inode))
        return 0;
    int result = inode_read(mds, reaping->share, inode, &file);
    if (result || (result = locks_pinned(mds, &file.handle)))
        return MIN(result, 0);
    /* A trash that cannot be read is not taken for one without the file. */
    struct item item;

    result = file.flags & FILE_CHARGED ? store_get(mds->store, tree_of(&file), trash_key(file.cookie), &item)
                                       : -ENOENT;
    if (!result && memcmp(item.value, &inode, sizeof inode) == 0) {
        file.flags &= ~(uint32_t)FILE_CHARGED;
        result = inode_save(mds, &file);
    } else if (!result || result == -ENOENT) {
        result = free_file(reaping, &file);
    }
    if (result)
        return result;
    return store_delete(mds->store, tree_of(&file), orphan_key(inode));
}

/* After a miss: begins to read the inodes of the orphans that follow. */
static void read_orphans_ahead(const struct reaping *reaping)
{
    struct store *store = reaping->mds->store;
    struct tree_id tree = {reaping->share};
    struct item orphan = {.key = key_before(orphan_key(reaping->next))};

    for (unsigned count = 0;
         count < STEP_ORPHANS_MAX / 4 && !store_next_of_kind(store, tree, key_after(orphan.key), &orphan);
         count++)
        store_get(store, tree, (struct key){orphan.key.offset, KIND_INODE, 0}, &(struct item){0});
}

static int reap_orphans_step(struct reaping *reaping)
{
    struct store *store = reaping->mds->store;
    struct item orphan;

    for (unsigned count = 0; count < STEP_ORPHANS_MAX && !store_step_full(store); count++) {
        int result =
            store_next_of_kind(store, (struct tree_id){reaping->share}, orphan_key(reaping->next), &orphan);

        if (result) {
            reaping->next = UINT64_MAX;
            return result == -ENOENT ? 0 : result;
        }
        result = reap_orphan(reaping, orphan.key.offset);
        if (store_missed(store))
            read_orphans_ahead(reaping);
        reaping->next = result == RUN_AGAIN ? orphan.key.offset : orphan.key.offset + 1;
        if (result)
            return MIN(result, 0);
    }
    return 0;
}

/* Returns false at the end. */
static bool reap_some_orphans(struct mds *mds, uint64_t share, uint64_t *next)
{
    struct reaping reaping = {0};
    int error = 0;

    for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);) {
        free(reaping.doomed);
        reaping = (struct reaping){.mds = mds, .share = share, .next = *next};
        error = store_end(mds->store, reap_orphans_step(&reaping));
    }
    if (error)
        log_warning("cannot free a deleted file: %s", strerror(-error));
    else
        tokens_take_back(mds, reaping.doomed, reaping.doomed_count, CLAIM_DOOM);
    free(reaping.doomed);
    *next = reaping.next;
    return reaping.next != UINT64_MAX;
}

static void reap_orphans(struct mds *mds, uint64_t share)
{
    for (uint64_t next = 0; !mds->stopping && reap_some_orphans(mds, share, &next);)
        fiber_yield();
}

/* Its items in the catalog go last. RUN_AGAIN if something is left. */
static int reap_share_step(struct mds *mds, uint64_t share)
{
    struct item item;
    int result = store_prune(mds->store, (struct tree_id){share});

    while (!result) {
        result = store_next(mds->store, TREE_CATALOG, (struct key){share, KIND_PIN + 1, 0}, &item);
        if (result || item.key.object != share)
            break;
        result = store_step_full(mds->store) ? RUN_AGAIN : store_delete(mds->store, TREE_CATALOG, item.key);
    }
    if (result && result != -ENOENT)
        return result;
    return store_delete(mds->store, TREE_CATALOG, (struct key){0, KIND_SHARE, share});
}

static void reap_share(struct mds *mds, uint64_t share)
{
    int result = RUN_AGAIN;

    share_recall(mds, range_of(share), CLAIM_DOOM);
    for (; result == RUN_AGAIN && !mds->stopping; fiber_yield()) {
        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);) {
            result = reap_share_step(mds, share);
            store_end(mds->store, MIN(result, 0));
        }
    }
    if (result < 0)
        log_warning("cannot free a deleted share or snapshot: %s", strerror(-result));
}

/* A snapshot or a staging tree goes with its share, and a hidden one with the request that holds its root. */
static bool is_deleted(struct mds *mds, const struct share *share)
{
    struct share owner;
    int error = share_read(
        mds, share->record.flags & SHARE_STAGING ? share->record.replica : live_share(share->id), &owner);

    return error == -ENOENT || (!error && owner.record.flags & SHARE_DELETED) ||
           share->record.flags & SHARE_DELETED ||
           (share->record.flags & SHARE_HIDDEN && !file_state_find(mds, share->id, ROOT_INODE));
}

static bool next_deleted(struct mds *mds, struct share *share)
{
    uint64_t after = share->id;
    int error = 0;

    for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts); store_end(mds->store, error)) {
        share->id = after;
        while ((error = share_next_record(mds, share)) == 0 && !is_deleted(mds, share))
            continue;
    }
    return !error;
}

static void reap(struct mds *mds)
{
    bool shares_deleted = mds->reaper->shares_deleted;

    mds->reaper->wanted = mds->reaper->shares_deleted = false;
    for (struct share share = {0}; !mds->stopping && share_step(mds, &share);)
        reap_orphans(mds, share.id);
    for (unsigned copies = 0; copies <= MIRROR_COPIES_MAX; copies++)
        reap_orphans(mds, scratch_share(copies));
    for (struct share share = {0}; shares_deleted && !mds->stopping && next_deleted(mds, &share);)
        reap_share(mds, share.id);
}

void reaper_drop_empty_chunks(struct mds *mds)
{
    struct store *store = mds->store;
    const struct chunk *chunk;
    int error = 0;

    mds->hooks->await_chunk_work(mds);
    store_settle_counts(store);
    for (uint64_t number = 0, count = 1; !error && !mds->stopping; number++, count++) {
        for (struct attempts attempts = {0}; store_attempt(store, &attempts); store_end(store, 0)) {
            if ((error = store_next_chunk(store, SET_EMPTY, &number, &chunk)) == 0)
                store_drop_if_empty(store, chunk);
        }
        if (count % STEP_ORPHANS_MAX == 0)
            fiber_yield();
    }
}

void reaper_catch_up(struct mds *mds, enum shortage shortage)
{
    mutex_lock(&mds->reaper->working);
    reap(mds);
    if (shortage)
        reaper_drop_empty_chunks(mds);
    mutex_unlock(&mds->reaper->working);
    if (shortage)
        mds->hooks->trade_space(mds, shortage);
}

static void expire_pins(struct mds *mds)
{
    for (int result = RUN_AGAIN; result == RUN_AGAIN && !mds->stopping;) {
        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);) {
            result = locks_expire_pins(mds);
            store_end(mds->store, MIN(result, 0));
        }
    }
}

void reaper_run(void *argument)
{
    struct mds *mds = argument;

    mds_await_serving(mds);
    for (uint64_t pins_due = 0, trash_due = 0; !mds->stopping;) {
        if (clock_now() >= pins_due) {
            pins_due = clock_now() + PIN_PATIENCE / 2;
            expire_pins(mds);
            receipts_expire(mds);
            continue;
        }
        if (mds->reaper->has_trash && clock_now() >= trash_due) {
            trash_due = clock_now() + TRASH_INTERVAL;
            mds->hooks->expire_trash(mds);
            continue;
        }
        if (!mds->reaper->wanted) {
            condition_wait_until(&mds->reaper->called,
                                 mds->reaper->has_trash ? MIN(pins_due, trash_due) : pins_due);
            continue;
        }
        condition_wait_until(&mds->reaper->called, clock_now() + REAPER_DELAY);
        reaper_catch_up(mds, SHORT_OF_NOTHING);
    }
}
