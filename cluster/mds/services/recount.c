#include "mds/services/recount.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"
#include "mds/core/directory.h"
#include "mds/core/directory_quotas.h"
#include "mds/core/inodes.h"
#include "mds/core/name_locks.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"

#define RETRY_PAUSE (10 * SECOND)

enum { ENTRIES_PER_STEP = 256 };

struct recounter {
    bool wanted;
    bool running;
};

/* One transaction's work. */
struct walk {
    struct request *request;
    enum recount_manner manner;
    uint32_t quota;
    unsigned entries;
    uint64_t *directories; /* at once: those whose entries are still to follow */
    size_t directory_count;
};

struct recounter *recounter_new(void)
{
    return memory_new(sizeof(struct recounter));
}

/* RECOUNT3. The lock is wanted in any case, so that a head that has just given the file up waits. */
static void stop_writers(struct request *request, const wire_attributes *file)
{
    if (!S_ISREG(file->mode) || !file_state_find(request->mds, file->handle.share, file->handle.inode))
        return;
    name_locks_want(request, &file->handle, NAME_LOCK_FILE, RWLOCK_EXCLUSIVE);
    if (tokens_being_modified(request->mds, &file->handle))
        request_claim(request, file, CLAIM_LOOK)->recalls_own = true;
}

static int list_uncounted(struct mds *mds, const wire_attributes *directory, uint64_t cookie)
{
    return store_put(mds->store, tree_of(directory), uncounted_key(directory->handle.inode), &cookie,
                     sizeof cookie);
}

static int assign_inode(struct walk *walk, wire_attributes *file)
{
    struct mds *mds = walk->request->mds;

    file->quota = walk->quota;
    file->flags |= walk->quota ? FILE_LIMITED : 0U;
    stop_writers(walk->request, file);
    int error = inode_save(mds, file);

    if (error || !S_ISDIR(file->mode))
        return error;
    if ((error = directory_next(mds, file, 0, &(struct entry){0})))
        return error == -ENOENT ? 0 : error;
    if (walk->manner == RECOUNT_AT_ONCE) {
        APPEND(walk->directories, walk->directory_count) = file->handle.inode;
        return 0;
    }
    recount_call(mds);
    return list_uncounted(mds, file, 0); /* RECOUNT2 */
}

static int assign(struct walk *walk, wire_attributes *file)
{
    wire_attributes streams;
    int error = assign_inode(walk, file);

    if (error || !file->streams)
        return error;
    if ((error = inode_read(walk->request->mds, file->handle.share, file->streams, &streams)))
        return error == -ENOENT ? 0 : error;
    return assign_inode(walk, &streams);
}

/* Whoever may rename directories could otherwise build a chain of any length. */
static int check_depth(struct mds *mds, uint64_t share, const struct directory_quota *quota, uint32_t parent)
{
    int before = directory_quota_levels(mds, share, quota->record.parent);
    int after = directory_quota_levels(mds, share, parent);

    if (before < 0 || after < 0)
        return MIN(before, after);
    return after > before && (uint32_t)after + 1 + quota->record.height > QUOTA_LEVELS_MAX ? -EXDEV : 0;
}

static int nest(struct walk *walk, const wire_attributes *directory)
{
    struct mds *mds = walk->request->mds;
    uint64_t share = directory->handle.share;
    struct directory_quota quota;
    int error = directory_quota_read(mds, share, directory->quota, &quota);

    if (error)
        return error == -ENOENT ? 0 : error;
    /* The same id may be a new quota's by now, which does not know its height. */
    if (quota.record.parent == walk->quota)
        return directory_quota_raise_heights(mds, share, &quota);
    if (walk->manner == RECOUNT_AT_ONCE && (error = check_depth(mds, share, &quota, walk->quota)))
        return error;
    return directory_quota_nest(mds, share, &quota, walk->quota);
}

static int follow(struct walk *walk, wire_attributes *file)
{
    if (file->flags & FILE_QUOTA_TOP)
        return nest(walk, file);
    if (file->quota == walk->quota)
        return 0;
    if (walk->manner == RECOUNT_AT_ONCE && !S_ISDIR(file->mode) && file->links > 1)
        return -EXDEV;
    return assign(walk, file);
}

/* Of several names, the one by which a file is charged becomes its latest (RECOUNT1). A name that dangles is
 * for `fs check`. */
static int follow_entry(struct walk *walk, const wire_attributes *directory, const struct entry *entry)
{
    struct mds *mds = walk->request->mds;
    wire_attributes file;
    int error = inode_read(mds, directory->handle.share, entry->inode, &file);

    walk->entries++;
    if (store_missed(mds->store))
        directory_read_ahead(mds, directory, entry->cookie);
    if (error)
        return error == -ENOENT ? 0 : error;
    file.parent = directory->handle.inode;
    file.cookie = entry->cookie;
    return follow(walk, &file);
}

static bool is_spent(const struct walk *walk)
{
    if (walk->manner == RECOUNT_AT_ONCE)
        return walk->entries == RECOUNT_AT_ONCE_FILES_MAX;
    return walk->entries == ENTRIES_PER_STEP || store_step_full(walk->request->store);
}

/* Those after `*cookie`, which it moves on. RUN_AGAIN if some are left. */
static int follow_entries(struct walk *walk, const wire_attributes *directory, uint64_t *cookie)
{
    struct entry entry;
    int error;

    while ((error = directory_next(walk->request->mds, directory, *cookie, &entry)) == 0) {
        if (is_spent(walk))
            return RUN_AGAIN;
        if ((error = follow_entry(walk, directory, &entry)))
            return error;
        *cookie = entry.cookie;
    }
    return error == -ENOENT ? 0 : error;
}

static int walk_from(struct walk walk, wire_attributes *file,
                     int (*begin)(struct walk *walk, wire_attributes *file))
{
    int result = begin(&walk, file);

    while (!result && walk.directory_count) {
        wire_attributes directory = {
            .handle = {.share = file->handle.share, .inode = walk.directories[--walk.directory_count]}};

        result = follow_entries(&walk, &directory, &(uint64_t){0});
    }
    free(walk.directories);
    /* It may also be too much for one record of the journal. */
    return walk.manner == RECOUNT_AT_ONCE && (result == RUN_AGAIN || result == -E2BIG) ? -EXDEV : result;
}

int recount_assign(struct request *request, wire_attributes *file, uint32_t id, enum recount_manner manner)
{
    return walk_from((struct walk){.request = request, .manner = manner, .quota = id}, file, assign);
}

int recount_follow(struct request *request, wire_attributes *file, uint32_t id, enum recount_manner manner)
{
    return walk_from((struct walk){.request = request, .manner = manner, .quota = id}, file, follow);
}

int recount_unfinished(struct mds *mds, uint64_t share)
{
    int error = store_next_of_kind(mds->store, (struct tree_id){share}, uncounted_key(0), &(struct item){0});

    if (error)
        return error == -ENOENT ? 0 : error;
    return 1;
}

/* ---- In the background ---- */

/* A step stays within one directory. That has its quota already, so what clients add to it meanwhile is no
 * further work. -ENOENT when the share's list is empty. */
static int take_step(struct request *request)
{
    struct mds *mds = request->mds;
    const struct share *share = request->context;
    wire_attributes directory;
    uint64_t cookie = 0;
    struct item item;
    int result = share_in_use(mds, share->id)
                     ? store_next_of_kind(mds->store, (struct tree_id){share->id}, uncounted_key(0), &item)
                     : -ENOENT;

    if (result)
        return result;
    if (!store_may_grow(mds->store))
        return -ENOSPC;
    item_read(&item, &cookie, sizeof cookie);
    if ((result = inode_read(mds, share->id, item.key.offset, &directory)) == 0)
        result =
            follow_entries(&(struct walk){.request = request, .quota = directory.quota}, &directory, &cookie);
    if (result == RUN_AGAIN)
        return list_uncounted(mds, &directory, cookie);
    return result && result != -ENOENT ? result
                                       : store_delete(mds->store, (struct tree_id){share->id}, item.key);
}

/* False if some work has failed, and is left. */
static bool recount_shares(struct mds *mds)
{
    struct request request = {.mds = mds, .store = mds->store, .call = &request.message.call};
    bool complete = true;

    for (struct share share = {0}; !mds->stopping && share_step(mds, &share);) {
        int error;

        while ((error = request_run_step(&request, take_step, &share, STEP_REPEATABLE)) == 0)
            fiber_yield();
        if (error == -ENOENT || error == -ECANCELED)
            continue;
        log_warning("cannot count a directory's files in share \"%s\": %s", share.record.name,
                    strerror(-error));
        complete = false;
    }
    return complete;
}

static void run(void *argument)
{
    struct mds *mds = argument;
    struct recounter *recounter = mds->recounter;

    *request_context() = (struct request_context){0};
    while (recounter->wanted && mds_await_serving(mds)) {
        recounter->wanted = false;
        if (!recount_shares(mds))
            recounter->wanted = mds_sleep(mds, RETRY_PAUSE);
    }
    recounter->running = false;
}

void recount_call(struct mds *mds)
{
    mds->recounter->wanted = true;
    if (mds->recounter->running)
        return;
    mds->recounter->running = true;
    fiber_start(&mds->fibers, run, mds);
}
