/* Finding and listing names. */
#include "mds/directory.h"

#include <errno.h>
#include <sys/stat.h>

#include "base/memory.h"

int handle_lookup(struct request *request)
{
    const wire_naming *naming = &request->call->arguments.as.naming;
    struct place place;
    wire_attributes *file;
    int error = directory_find(request, &request->call->file, CLAIM_LOOK, naming->name, &place);

    if (error)
        return error;
    struct entry *entry =
        !place.exact.cookie && naming->flags & NAME_ANY_CASE ? &place.variant : &place.exact;

    if (strcmp(naming->name, ".") == 0 || strcmp(naming->name, "..") == 0) {
        entry->inode = naming->name[1] ? place.directory->parent : place.directory->handle.inode;
        memcpy(entry->name, naming->name, strlen(naming->name) + 1);
    } else if (!entry->cookie) {
        directory_tell(request, &place, NULL);
        return -ENOENT;
    }
    error = inode_follow(request, place.directory, entry->inode, CLAIM_LOOK, &file);
    if (error)
        return error;
    place.name = entry->name;
    directory_tell(request, &place, file);
    request_set_subject(request, file);
    reply_set_text(&request->reply, entry->name);
    return 0;
}

int handle_list(struct request *request)
{
    const wire_listing *listing = &request->call->arguments.as.listing;
    struct entry entry = {.cookie = listing->cookie};
    wire_attributes *directory;
    wire_attributes *file;
    int error = inode_open(request, &request->call->file, CLAIM_LOOK, &directory);

    if (error)
        return error;
    error = S_ISDIR(directory->mode) ? inode_require(request, directory, RIGHT_READ_DATA) : -ENOTDIR;
    while (!error && (error = directory_next(request->mds, directory, entry.cookie, &entry)) == 0) {
        if (COUNT(&request->reply, entries) == MIN(listing->count, WIRE_LIST_MAX))
            return 0;
        error = inode_follow(request, directory, entry.inode, CLAIM_LOOK, &file);
        if (!error)
            ADD(&request->reply, entries) =
                (wire_entry){entry.cookie, memory_copy(entry.name, strlen(entry.name) + 1),
                             request_claim_index(request, file)};
    }
    request->reply.number = 1;
    return error == -ENOENT ? 0 : error;
}
