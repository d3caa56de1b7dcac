#include "mds/admin/file_versions.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/admin/files.h"
#include "mds/core/paths.h"
#include "store/pace.h"

struct versions {
    struct admin_request *admin;
    struct share share;
    const char *typed;
    uint64_t inode;       /* of the file that has the path now; or 0 */
    wire_attributes last; /* the version that was listed last */
    json_t *list;         /* the newest first */
};

int admin_file_versions(struct admin_request *admin)
{
    int error = admin_flush_tree(admin);

    return error ? error : admin_read_long(admin);
}

/* Where nothing had its path, the file may have had another: its number is never used again. */
static int find_version(const struct versions *versions, uint64_t tree, struct found_path *found)
{
    struct mds *view = versions->admin->mds;
    struct path path;
    int error = typed_path_find((struct path_origin){view, tree, versions->share.record.name},
                                versions->typed, found);

    if (!error)
        found_path_lengthen(view, tree, found);
    if (!error || error == -EIO)
        return error;
    if (!versions->inode || (error = inode_read(view, tree, versions->inode, &found->file)) ||
        !found->file.links || (error = path_of(view, &found->file, NULL, &path)))
        return error == -EIO ? error : -ENOENT;
    found->text.size = 0;
    found_path_append(found, path.text);
    return 0;
}

/* What lies below a directory can change without it. */
static bool is_same(const wire_attributes *a, const wire_attributes *b)
{
    return !S_ISDIR(a->mode) && a->handle.inode == b->handle.inode && a->change == b->change &&
           time_equal(a->changed, b->changed);
}

/* Of several snapshots with one version, the newest stands for all. */
static int add_version(struct versions *versions, const struct share *tree)
{
    struct found_path found = {0};
    int error = find_version(versions, tree->id, &found);

    if (!error) {
        json_t *entry = json_file(&found.file);
        bool repeats = is_same(&found.file, &versions->last);

        json_object_set_new(entry, "path", json_path((const char *)found.text.data));
        json_object_set_new(entry, "snapshot",
                            is_snapshot(tree->id) ? json_text(tree->record.name) : json_null());
        json_object_set_new(entry, "taken",
                            is_snapshot(tree->id) ? json_count(tree->record.created / SECOND) : json_null());
        if (repeats && is_snapshot(tree->id))
            json_array_remove(versions->list, 0);
        else if (repeats)
            json_object_set_new(json_array_get(versions->list, 0), "unchanged", json_true());
        json_array_insert_new(versions->list, 0, entry);
        versions->last = found.file;
    }
    bytes_free(&found.text);
    return error == -ENOENT ? 0 : error;
}

static int find_present(struct admin_request *admin)
{
    struct versions *versions = admin->context;
    struct found_path found = {0};
    int error = admin_share(admin, "share", &versions->share);

    if (error || (error = admin_unpack(admin, "{s:s}", "path", &versions->typed)))
        return error;
    if ((error = find_version(versions, versions->share.id, &found)) == 0 &&
        (error = admin_path_within(admin, versions->share.id, &found)) == 0)
        versions->inode = found.file.handle.inode;
    bytes_free(&found.text);
    return error == -ENOENT ? 0 : error;
}

/* The share itself comes last. -ENOENT after that. */
static int add_next(struct versions *versions, struct share *tree)
{
    struct mds *view = versions->admin->mds;
    int error = snapshot_next(view, tree);

    if (error != -ENOENT)
        return error ? error : add_version(versions, tree);
    error = add_version(versions, &versions->share);
    return error ? error : -ENOENT;
}

static int gather(struct versions *versions)
{
    struct store *store = versions->admin->mds->store;
    struct share tree = versions->share;
    int error = 0;

    for (; !error; fiber_yield()) {
        if (!pace_step(versions->admin->pace, 0))
            return -ECANCELED;
        store_begin(store);
        error = add_next(versions, &tree);
        store_end(store, 0);
    }
    if (error == -ENOENT && !json_array_size(versions->list))
        return admin_refuse_path(versions->admin, error, versions->typed);
    return error == -ENOENT ? 0 : error;
}

int read_file_versions(struct admin_request *admin)
{
    struct versions versions = {.admin = admin, .list = json_array()};
    struct list_cursor at;
    int error = admin_page_begin(admin, "files", &at);

    admin->context = &versions;
    if (!error && (error = admin_step(admin, find_present)) == 0)
        error = gather(&versions);
    while (!error && at.major < json_array_size(versions.list) &&
           admin_page_add(admin, "files", json_incref(json_array_get(versions.list, at.major)), at))
        at.major++;
    admin->context = NULL;
    json_decref(versions.list);
    return error;
}
