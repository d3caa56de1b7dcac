#include "mds/services/undelete.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/core/directory.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/services/placeholders.h"
#include "store/chunks.h"

/* What one call for room gives up. */
enum { ROOM_CHUNKS = 2, ROOM_FILES = 4096 };

bool undelete_keeps(struct request *request, const struct place *place)
{
    return request->share.record.undelete_seconds && !(place->directory->flags & FILE_STREAMS) &&
           store_may_grow(request->store);
}

int trash_put(struct mds *mds, wire_attributes *file, const struct deleted_name *name)
{
    struct trash_record record = {.inode = file->handle.inode, .deleted_by = name->deleted_by};

    file->flags |= FILE_TRASHED;
    file->parent = name->directory;
    file->cookie = name->cookie;
    memcpy(record.name, name->name, sizeof record.name);
    reaper_set_trash(mds, true);
    reaper_call(mds);
    int error = store_put(mds->store, tree_of(file), trash_key(file->cookie), &record,
                          offsetof(struct trash_record, name) + strlen(record.name) + 1);

    return error ? error : inode_save(mds, file);
}

int trash_read(struct mds *mds, const wire_attributes *file, struct deleted_name *name)
{
    struct entry entry;
    struct item item;
    int error = store_get(mds->store, tree_of(file), trash_key(file->cookie), &item);

    if (error || !entry_parse_trash(&item, &entry, &name->deleted_by))
        return -EIO;
    name->cookie = file->cookie;
    name->directory = file->parent;
    memcpy(name->name, entry.name, sizeof name->name);
    return 0;
}

/* Whatever the clocks say, it comes before all that were deleted earlier, and so a directory before its
 * files. */
int undelete_add(struct request *request, const struct place *place, wire_attributes *file)
{
    struct deleted_name name = {.directory = place->directory->handle.inode,
                                .deleted_by = request->call->arguments.as.naming.asker};
    struct item newest;
    int error = store_next_of_kind(request->store, tree_of(file), trash_key(0), &newest);

    if (error && error != -ENOENT)
        return error;
    name.cookie = error ? ~request->now : MIN(~request->now, newest.key.offset - 1);
    snprintf(name.name, sizeof name.name, "%s", place->name);
    if (file->links)
        return placeholder_add(request, file, &name, false);
    if (file->flags & FILE_LIMITED) {
        file->flags |= FILE_CHARGED;
        if ((error = inode_orphan(request->mds, file)))
            return error;
    }
    return trash_put(request->mds, file, &name);
}

int trash_next(struct mds *mds, uint64_t share, uint64_t offset, struct entry *entry, wire_attributes *file)
{
    struct item item;
    int error = store_next_of_kind(mds->store, (struct tree_id){share}, trash_key(offset), &item);

    if (error)
        return error;
    return entry_parse_trash(&item, entry, NULL) && inode_read(mds, share, entry->inode, file) == 0 ? 0
                                                                                                    : -EIO;
}

bool trash_holds(struct mds *mds, const wire_attributes *file, struct entry *entry)
{
    return file->flags & FILE_TRASHED &&
           trash_next(mds, file->handle.share, file->cookie, entry, &(wire_attributes){0}) == 0 &&
           entry->inode == file->handle.inode;
}

/* It stays FILE_TRASHED, and so off its owner's quota. */
static int give_up(struct mds *mds, const struct entry *entry, const wire_attributes *file)
{
    int error = store_delete(mds->store, tree_of(file), trash_key(entry->cookie));

    return error ? error : inode_orphan(mds, file);
}

int trash_purge(struct mds *mds, uint64_t share, uint64_t offset)
{
    wire_attributes file;
    struct entry entry;
    int error = 0;

    for (; !error; fiber_yield()) {
        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);) {
            while (!store_step_full(mds->store) &&
                   (error = trash_next(mds, share, offset, &entry, &file)) == 0 &&
                   (error = give_up(mds, &entry, &file)) == 0)
                continue;
            store_end(mds->store, error == -ENOENT ? 0 : error);
        }
        if (!error && mds->stopping)
            error = -ECANCELED;
    }
    return error == -ENOENT ? 0 : error;
}

/* Steps on to the next share that has any. A replica's is its source's affair. */
static bool next_with_trash(struct mds *mds, struct share *share)
{
    struct item item;
    uint64_t after = share->id;
    int error = 0;

    for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts); store_end(mds->store, error)) {
        share->id = after;
        while ((error = share_next(mds, share)) == 0 &&
               (share->record.flags & SHARE_REPLICA ||
                store_next_of_kind(mds->store, (struct tree_id){share->id}, trash_key(0), &item)))
            continue;
    }
    return !error;
}

void undelete_expire(struct mds *mds)
{
    reaper_set_trash(mds, false);
    for (struct share share = {0}; !mds->stopping && next_with_trash(mds, &share);) {
        uint64_t now = clock_wall();
        uint64_t seconds = share.record.undelete_seconds;

        reaper_set_trash(mds, true);
        if (seconds < now / SECOND)
            trash_purge(mds, share.id, seconds ? ~(now - seconds * SECOND) : 0);
    }
}

/* Trees are read forwards only, so the last key is found bit by bit. */
static uint64_t oldest_in(struct mds *mds, uint64_t share)
{
    uint64_t offset = 0;
    struct item item;

    for (uint64_t bit = UINT64_C(1) << 63; bit; bit /= 2) {
        if (!(offset & bit) && store_next_of_kind(mds->store, (struct tree_id){share},
                                                  trash_key((offset | bit) & ~(bit - 1)), &item) == 0)
            offset = item.key.offset;
    }
    return offset;
}

/* Of the share whose trash is oldest. */
bool undelete_make_room(struct mds *mds)
{
    uint64_t blocks_wanted = (uint64_t)ROOM_CHUNKS * store_space(mds->store)->chunk_blocks;
    uint64_t oldest = 0;
    uint64_t chosen = 0;
    unsigned count = 0;
    wire_attributes file = {0};
    struct entry entry;

    for (struct share share = {0}; reaper_has_trash(mds) && next_with_trash(mds, &share);) {
        uint64_t offset = 0;

        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts); store_end(mds->store, 0))
            offset = oldest_in(mds, share.id);
        if (offset > oldest) {
            chosen = share.id;
            oldest = offset;
        }
    }
    for (uint64_t blocks = 0; chosen && blocks < blocks_wanted && count < ROOM_FILES;
         blocks += file.blocks, count++) {
        int error = 0;

        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);) {
            error = trash_next(mds, chosen, oldest_in(mds, chosen), &entry, &file);
            error = store_end(mds->store, error ? error : give_up(mds, &entry, &file));
        }
        if (error)
            break;
    }
    return count;
}
