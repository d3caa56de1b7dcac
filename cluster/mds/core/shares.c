#include "mds/core/shares.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/name_locks.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/snapshot_locks.h"
#include "mds/core/tokens.h"

static struct key share_key(uint64_t id)
{
    return (struct key){0, KIND_SHARE, id};
}

int share_read(struct mds *mds, uint64_t id, struct share *share)
{
    share->id = id;
    return store_read(mds->store, TREE_CATALOG, share_key(id), &share->record, sizeof share->record);
}

/* Format 2 ends the record with its name, so that a snapshot of all shares fits one journal record. */
int share_save(struct mds *mds, const struct share *share)
{
    size_t size = sizeof share->record;

    if (store_features(mds->store) & FEATURE_FORMAT_2)
        size = offsetof(struct share_record, name) + strnlen(share->record.name, WIRE_NAME_MAX) + 1;
    return store_put(mds->store, TREE_CATALOG, share_key(share->id), &share->record, size);
}

int share_next_record(struct mds *mds, struct share *share)
{
    struct item item;
    int error = store_next_of_kind(mds->store, TREE_CATALOG, share_key(share->id + 1), &item);

    if (error || !item_read(&item, &share->record, sizeof share->record))
        return error ? error : -EIO;
    share->id = item.key.offset;
    share->record.name[WIRE_NAME_MAX] = '\0';
    return 0;
}

int share_next(struct mds *mds, struct share *share)
{
    int error;

    do {
        share->id |= SHARE_STEP - 1;
        error = share_next_record(mds, share);
    } while (!error && (is_snapshot(share->id) || share->record.flags & (SHARE_DELETED | SHARE_STAGING)));
    return error;
}

bool share_step(struct mds *mds, struct share *share)
{
    uint64_t after = share->id;
    int error = 0;

    for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);) {
        share->id = after;
        error = store_end(mds->store, share_next(mds, share));
    }
    return !error;
}

int snapshot_next(struct mds *mds, struct share *snapshot)
{
    uint64_t share = live_share(snapshot->id);
    int error;

    while ((error = share_next_record(mds, snapshot)) == 0 && live_share(snapshot->id) == share) {
        if (!(snapshot->record.flags & (SHARE_DELETED | SHARE_HIDDEN)))
            return 0;
    }
    return error ? error : -ENOENT;
}

int share_find(struct mds *mds, const char *name, struct share *share)
{
    int error;

    share->id = 0;
    while ((error = share_next(mds, share)) == 0 && strcmp(share->record.name, name) != 0)
        continue;
    return error;
}

int snapshot_find(struct mds *mds, uint64_t share, const char *name, struct share *snapshot)
{
    int error;

    snapshot->id = share;
    while ((error = snapshot_next(mds, snapshot)) == 0 && strcmp(snapshot->record.name, name) != 0)
        continue;
    return error;
}

static int read_in_use(struct mds *mds, uint64_t id, struct share *share)
{
    if (id >= SCRATCH_SHARES && id <= scratch_share(MIRROR_COPIES_MAX) && !is_snapshot(id)) {
        *share = (struct share){id, {.copies = (uint32_t)((id - SCRATCH_SHARES) / SHARE_STEP)}};
        return 0;
    }
    int error = share_read(mds, id, share);

    return error == -ENOENT || (!error && share->record.flags & SHARE_DELETED) ? -ESTALE : error;
}

bool share_in_use(struct mds *mds, uint64_t id)
{
    struct share share;

    return !read_in_use(mds, live_share(id), &share) && !read_in_use(mds, id, &share) &&
           !(share.record.flags & SHARE_HIDDEN);
}

int share_open(struct request *request, uint64_t id)
{
    if (id && request->share.id == id)
        return 0;
    int error = read_in_use(request->mds, live_share(id), &request->share);

    if (!error && is_snapshot(id))
        error = read_in_use(request->mds, id, &request->share);
    if (error)
        request->share.id = 0;
    return error;
}

int share_number(struct request *request, struct share *share)
{
    struct superblock superblock;
    int error = store_read(request->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);

    if (error || superblock.last_share + SHARE_STEP >= SCRATCH_SHARES)
        return error ? error : -EMLINK;
    superblock.last_share += SHARE_STEP;
    *share =
        (struct share){superblock.last_share, {.created = request->now, .snapshots_changed = request->now}};
    return store_put(request->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);
}

int share_add(struct request *request, const char *name, struct share *share)
{
    unsigned count = 0;
    int error;

    for (share->id = 0; (error = share_next(request->mds, share)) == 0; count++) {
        if (strcmp(share->record.name, name) == 0)
            return -EEXIST;
    }
    if (error != -ENOENT || count >= SHARES_MAX)
        return error != -ENOENT ? error : -EMLINK;
    if (!*name || strlen(name) > WIRE_NAME_MAX)
        return -EINVAL;
    if ((error = share_number(request, share)))
        return error;
    snprintf(share->record.name, sizeof share->record.name, "%s", name);
    return share_save(request->mds, share);
}

int share_mark_deleted(struct mds *mds, struct share *share)
{
    uint64_t locked;
    int error = snapshot_lock_left(mds, share, &locked);

    if (error || locked) /* SNAPLOCK1 */
        return error ? error : -EPERM;
    share->record.flags |= SHARE_DELETED;
    reaper_note_deleted_share(mds);
    reaper_call(mds);
    return share_save(mds, share);
}

static int open_named(struct request *request, struct share *share, wire_attributes **root)
{
    int error = share_find(request->mds, request->call->arguments.as.naming.name, share);

    return error ? error
                 : inode_follow(request, &(wire_attributes){.handle.share = share->id}, ROOT_INODE, 0, root);
}

int handle_root(struct request *request)
{
    wire_attributes *root;
    int error = open_named(request, &(struct share){0}, &root);

    if (!error)
        request_set_subject(request, root);
    return error;
}

int handle_share_create(struct request *request)
{
    const wire_creation *creation = &request->call->arguments.as.creation;
    struct share share;
    wire_attributes root;
    wire_attributes *claimed;
    int error = store_may_grow(request->store) ? share_add(request, creation->name, &share) : -ENOSPC;

    if (error)
        return error;
    root = inode_blank(request, share.id, ROOT_INODE, S_IFDIR | (creation->mode & ALLPERMS));
    root.parent = ROOT_INODE;
    error = inode_claim_new(request, &root, &claimed);
    return error ? error : inode_save(request->mds, claimed);
}

int handle_share_delete(struct request *request)
{
    struct share share;
    wire_attributes *root;
    int error = open_named(request, &share, &root);

    if (error)
        return error;
    name_locks_want(request, &root->handle, NAME_LOCK_SUBTREE, RWLOCK_EXCLUSIVE);
    request->reply.number = share.id;
    return share_mark_deleted(request->mds, &share);
}

void share_recall(struct mds *mds, struct range shares, uint32_t warning)
{
    wire_handle *files = NULL;
    size_t count = 0;

    table_for_each (struct file_state, state, file_states(mds)) {
        if (state->entry.major >= shares.start && state->entry.major < shares.end)
            APPEND(files, count) =
                (wire_handle){mds->setup.volume->id, state->entry.major, state->entry.minor, 0};
    }
    tokens_take_back(mds, files, count, warning);
    free(files);
}
