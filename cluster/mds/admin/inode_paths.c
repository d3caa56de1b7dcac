#include "mds/admin/inode_paths.h"

#include <errno.h>

#include "mds/core/inodes.h"
#include "mds/core/paths.h"

enum { FILES_MAX = 100 };

/* For a file that has lost its latest name, path_describe would search the share. This is asked too often for
 * that. */
static json_t *path_or_null(struct mds *mds, uint64_t share, uint64_t inode)
{
    wire_attributes file;
    struct path path;
    struct bytes text = {0};

    if (!share_in_use(mds, share) || inode_read(mds, share, inode, &file) || path_of(mds, &file, NULL, &path))
        return json_null();
    path_describe(mds, share, inode, &text);

    json_t *described = json_path((const char *)text.data);

    bytes_free(&text);
    return described;
}

int admin_inode_paths(struct admin_request *admin)
{
    json_t *files = json_object_get(admin->fields, "files");
    json_t *file;
    size_t index;

    admin_list(admin, "paths", NULL);
    if (!json_is_array(files) || json_array_size(files) > FILES_MAX)
        return admin_refuse(admin, -EINVAL, "\"files\" is a list of up to %d", FILES_MAX);
    json_array_foreach(files, index, file)
    {
        json_int_t share;
        json_int_t inode;

        if (json_unpack(file, "[II!]", &share, &inode))
            return admin_refuse(admin, -EINVAL, "each of \"files\" is the share and the inode of a handle");
        if (!admin_list(admin, "paths", path_or_null(admin->mds, (uint64_t)share, (uint64_t)inode)))
            break;
    }
    return 0;
}
