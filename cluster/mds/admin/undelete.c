#include "mds/admin/undelete.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/admin/request.h"
#include "mds/core/directory.h"
#include "mds/core/request.h"
#include "mds/services/placeholders.h"
#include "mds/services/undelete.h"

static int find_share(struct admin_request *admin)
{
    struct share share;
    int error = admin_share(admin, "share", &share);

    admin->share = error ? 0 : share.id;
    return error;
}

int admin_undelete_purge(struct admin_request *admin)
{
    int error = admin_step(admin, find_share);

    return error ? error : trash_purge(admin->mds, admin->share, 0);
}

/* NULL for a placeholder that has nothing to give. A directory that is partly back keeps its id. */
static json_t *describe(struct admin_request *admin, const wire_attributes *deleted)
{
    struct deleted_name name = {0};
    wire_attributes file = *deleted;
    char id[48];

    if (is_placeholder(deleted) &&
        (placeholder_follow(admin->mds, deleted, &file) || (S_ISDIR(file.mode) && !file.links)))
        return NULL;
    const wire_handle *named = S_ISDIR(file.mode) ? &file.handle : &deleted->handle;

    trash_read(admin->mds, deleted, &name);
    snprintf(id, sizeof id, "%" PRIx64 "-%04" PRIx16, named->inode, (uint16_t)named->generation);
    return admin_locate(admin,
                        json_pack("{s:s, s:b, s:o, s:o, s:o, s:o, s:b}", "id", id, "directory",
                                  S_ISDIR(file.mode), "bytes", json_count(S_ISDIR(file.mode) ? 0 : file.size),
                                  "uid", json_count(file.uid), "deleted",
                                  json_count(~deleted->cookie / SECOND), "deleted_by",
                                  json_count(name.deleted_by), "name_only", is_placeholder(deleted)),
                        named->share, named->inode);
}

int admin_undelete_list(struct admin_request *admin)
{
    struct list_cursor at;
    struct entry entry;
    wire_attributes file;
    int error = find_share(admin);

    if (error || (error = admin_page_begin(admin, "files", &at)))
        return error;
    for (; (error = trash_next(admin->mds, admin->share, at.major, &entry, &file)) == 0; at.major++) {
        at.major = entry.cookie;
        if (!admin_page_add(admin, "files", describe(admin, &file), at))
            break;
    }
    return error == -ENOENT ? 0 : error;
}
