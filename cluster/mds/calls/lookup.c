#include "mds/calls/lookup.h"

#include <errno.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "mds/core/directory.h"
#include "mds/core/inodes.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"

/* A snapshot's cookie is its number, above those that protocols keep for "." and "..". */
enum { SNAPSHOT_COOKIES = 2 };

static int open_in(struct request *request, uint64_t share, uint64_t inode, wire_attributes **file)
{
    return inode_follow(request, &(wire_attributes){.handle.share = share}, inode, CLAIM_LOOK, file);
}

static int answer_with(struct request *request, uint64_t share, uint64_t inode, const char *name,
                       wire_attributes **file)
{
    int error = open_in(request, share, inode, file);

    if (!error) {
        request_set_subject(request, *file);
        reply_set_text(&request->reply, name);
    }
    return error;
}

/* No head caches these names: a binding cannot lead from one tree into another. */
static int look_up_snapshot(struct request *request, uint64_t share, const wire_naming *naming)
{
    struct share snapshot = {.id = share};
    wire_attributes *root;
    int error;

    while ((error = snapshot_next(request->mds, &snapshot)) == 0) {
        if ((naming->flags & NAME_ANY_CASE ? strcasecmp : strcmp)(snapshot.record.name, naming->name) == 0)
            return answer_with(request, snapshot.id, ROOT_INODE, snapshot.record.name, &root);
    }
    return error;
}

int handle_lookup(struct request *request)
{
    const wire_naming *naming = &request->call->arguments.as.naming;
    struct place place;
    wire_attributes *file;
    int error = directory_find(request, &request->call->file, CLAIM_LOOK, naming->name, &place);

    if (error)
        return error;
    const wire_handle *directory = &place.directory->handle;
    struct entry *entry =
        !place.exact.cookie && naming->flags & NAME_ANY_CASE ? &place.variant : &place.exact;
    if (is_snapshot(directory->share) && directory->inode == ROOT_INODE && strcmp(naming->name, "..") == 0)
        return answer_with(request, live_share(directory->share), SNAPSHOTS_INODE, naming->name, &file);
    if (strcmp(naming->name, ".") == 0 || strcmp(naming->name, "..") == 0) {
        entry->inode = naming->name[1] && !(place.directory->flags & FILE_STREAMS) ? place.directory->parent
                                                                                   : directory->inode;
    } else if (directory_hides_snapshots(place.directory, naming->name)) {
        entry->inode = SNAPSHOTS_INODE;
    } else if (directory->inode == SNAPSHOTS_INODE) {
        return look_up_snapshot(request, directory->share, naming);
    } else if (entry->cookie) {
        place.name = entry->name;
    } else {
        directory_tell(request, &place, NULL);
        return -ENOENT;
    }
    error = answer_with(request, directory->share, entry->inode, place.name, &file);
    if (!error)
        directory_tell(request, &place, file);
    return error;
}

/* Steps `entry` on from its cookie, and gives the share in which its inode is. */
static int next_entry(struct mds *mds, const wire_attributes *directory, struct entry *entry, uint64_t *share)
{
    *share = directory->handle.share;
    if (directory->handle.inode != SNAPSHOTS_INODE)
        return directory_next(mds, directory, entry->cookie, entry);
    struct share snapshot = {
        .id = *share + MIN(MAX(entry->cookie, SNAPSHOT_COOKIES) - SNAPSHOT_COOKIES, SHARE_STEP - 1)};
    int error = snapshot_next(mds, &snapshot);

    *entry = (struct entry){.cookie = snapshot.id - *share + SNAPSHOT_COOKIES, .inode = ROOT_INODE};
    memcpy(entry->name, snapshot.record.name, sizeof entry->name);
    *share = snapshot.id;
    return error;
}

int handle_list(struct request *request)
{
    const wire_listing *listing = &request->call->arguments.as.listing;
    struct entry entry = {.cookie = listing->cookie};
    wire_attributes *directory;
    uint64_t share;
    wire_attributes *file;
    int error = inode_open(request, &request->call->file, CLAIM_LOOK, &directory);

    if (error)
        return error;
    error = S_ISDIR(directory->mode) ? inode_require(request, directory, RIGHT_READ_DATA) : -ENOTDIR;
    while (!error && (error = next_entry(request->mds, directory, &entry, &share)) == 0) {
        if (COUNT(&request->reply, entries) == MIN(listing->count, WIRE_LIST_MAX))
            return 0;
        error = open_in(request, share, entry.inode, &file);
        if (store_missed(request->store))
            directory_read_ahead(request->mds, directory, entry.cookie);
        if (!error)
            ADD(&request->reply, entries) =
                (wire_entry){entry.cookie, memory_copy(entry.name, strlen(entry.name) + 1),
                             request_claim_index(request, file)};
    }
    request->reply.number = 1;
    return error == -ENOENT ? 0 : error;
}
