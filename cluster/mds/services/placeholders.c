#include "mds/services/placeholders.h"

#include <errno.h>

#include "mds/core/blobs.h"
#include "mds/core/directory.h"
#include "mds/core/inodes.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/services/undelete.h"

/* For a release that knows no placeholders, and restores one as it is. */
static const char TARGET[] = "(a name of another file)";

int placeholder_add(struct request *request, const wire_attributes *file, const struct deleted_name *name,
                    bool succeeds)
{
    uint64_t number = 0;
    int error = inode_number(request->mds, &number);
    wire_attributes placeholder = inode_blank(request, file->handle.share, number, S_IFLNK | ACCESSPERMS);

    placeholder.size = strlen(TARGET);
    if (error ||
        (error = blob_replace(request->mds, tree_of(file), &placeholder.target, TARGET, placeholder.size)))
        return error == -ENOSPC ? 0 : error;
    if (succeeds)
        placeholder.handle.generation = file->handle.generation;
    placeholder.device = file->handle.inode;
    placeholder.links = 0;
    return trash_put(request->mds, &placeholder, name);
}

int placeholder_follow(struct mds *mds, const wire_attributes *placeholder, wire_attributes *file)
{
    int error = inode_read(mds, placeholder->handle.share, placeholder->device, file);

    if (error)
        return error;
    return file->links || trash_holds(mds, file, &(struct entry){0}) ? 0 : -ENOENT;
}

/* No head has ever heard of it, so it need not wait for the reaper. */
int placeholder_remove(struct mds *mds, const wire_attributes *placeholder)
{
    int error = store_delete(mds->store, tree_of(placeholder), trash_key(placeholder->cookie));

    return error ? error : inode_delete(mds, placeholder);
}
