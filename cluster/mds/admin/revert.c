#include "mds/admin/revert.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/admin/clones.h"
#include "mds/core/notices.h"

static int unname(struct request *request, const char *path, uint64_t share)
{
    const char *slash = strrchr(path, '/');
    char *parent = memory_copy(path, strlen(path) + 1);
    struct found_path directory = {0};
    wire_attributes *file;
    struct place place;

    parent[slash ? slash - path : 0] = '\0';
    int error = exact_path_find(request->mds, share, parent, &directory);

    free(parent);
    bytes_free(&directory.text);
    if (error ||
        (error = directory_find(request, &directory.file.handle, CLAIM_CHANGE, slash ? slash + 1 : path,
                                &place)) ||
        (error =
             inode_follow(request, place.directory, place.exact.inode, CLAIM_CHANGE | CLAIM_UNNAME, &file)))
        return error;
    if (--file->links == 0)
        request_claim(request, file, CLAIM_DOOM);
    if ((error = inode_touch(request, file)) || (!file->links && (error = inode_orphan(request->mds, file))))
        return error;
    notice_name(request, &place, ACTION_REMOVED, file->mode);
    return directory_bind(request, &place, NULL);
}

/* Leaves the original's path empty if nothing is to be cloned. */
static int make_way(struct admin_request *admin)
{
    struct found_path *original = admin->context;
    struct found_path present = {0};
    wire_attributes *file;
    uint64_t tree;
    int error = admin_tree(admin, &tree);

    bytes_free(&original->text);
    if (error)
        return error;
    if ((error = admin_path(admin, tree, "path", original))) {
        bytes_free(&original->text);
        return error == -ENOENT || error == -ENOTDIR ? 0 : error;
    }
    error = exact_path_find(admin->mds, live_share(tree), (const char *)original->text.data, &present);
    bytes_free(&present.text);
    /* The claim brings in what heads have yet to commit. */
    if (error || (error = inode_claim(admin->request, &present.file, CLAIM_LOOK, &file)))
        return error == -ENOENT ? 0 : error;
    if (!S_ISDIR(file->mode) &&
        (file->handle.inode != original->file.handle.inode || file->change != original->file.change))
        return unname(admin->request, (const char *)original->text.data, live_share(tree));
    bytes_free(&original->text);
    return 0;
}

int admin_file_revert(struct admin_request *admin)
{
    struct found_path original = {0};
    const char *snapshot;
    int error = admin_unpack(admin, "{s:s}", "snapshot", &snapshot);

    admin->context = &original;
    if (!error)
        error = admin_step(admin, make_way);
    bool reverts = !error && original.text.size;

    if (reverts) {
        json_t *path = json_path((const char *)original.text.data);

        json_object_update_new(
            admin->fields, json_pack("{s:o, s:O, s:b}", "path",
                                     json_sprintf(SNAPSHOTS_NAME "/%s/%s", snapshot, json_string_value(path)),
                                     "new_path", path, "in_place", true));
        json_decref(path);
        error = admin_clone(admin);
    }
    json_object_set_new(admin->answer, "reverted", json_boolean(reverts));
    bytes_free(&original.text);
    return error;
}
