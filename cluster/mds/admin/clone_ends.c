#include "mds/admin/clone_ends.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/admin/request.h"
#include "mds/admin/typed_paths.h"
#include "mds/core/directory.h"
#include "mds/core/request.h"

static const char *new_path(const struct admin_request *admin)
{
    return json_string_value(json_object_get(admin->fields, "new_path"));
}

int clone_ends_claim(struct admin_request *admin, const struct clone_ends *ends, uint32_t bits,
                     struct place *place)
{
    const char *name = ends->entry;
    int error = *name ? directory_find(admin->request, &ends->directory.handle, bits, name, place) : -EEXIST;

    if (!error && (place->exact.cookie || strcmp(name, ".") == 0 || strcmp(name, "..") == 0 ||
                   directory_hides_snapshots(&ends->directory, name)))
        error = -EEXIST;
    return error ? admin_refuse_path(admin, error, new_path(admin)) : 0;
}

/* Makes the directory at the start of `missing`, which lies in the original's text, the original. */
static int start_from(struct admin_request *admin, const char *missing, struct clone_ends *ends)
{
    const char *within = (const char *)ends->original.text.data;
    const char *end = strchr(missing, '/');
    struct found_path top = {0};
    json_int_t directories = 0;
    char *path = memory_copy(within, (size_t)(end + 1 - within));

    path[end - within] = '\0';
    int error = exact_path_find(admin->mds, live_share(ends->original.file.handle.share), path, &top);
    ends->original.file = top.file;
    ends->only = end + 1;
    snprintf(ends->name, sizeof ends->name, "%.*s", (int)(end - missing), missing);
    for (; *missing; missing++)
        directories += *missing == '/';
    json_object_set_new(admin->answer, "directories", json_integer(directories));
    bytes_free(&top.text);
    free(path);
    return error;
}

/* Follows the original's directories in the share as it is, for as far as they are still there. */
static int find_old_place(struct admin_request *admin, uint64_t share, struct clone_ends *ends,
                          struct found_path *directory)
{
    const char *rest = strchr((const char *)ends->original.text.data, '/');
    int error = exact_path_find(admin->mds, share, "", directory);

    if (!is_snapshot(ends->original.file.handle.share) || !(rest = strchr(rest + 1, '/')))
        return admin_refuse(admin, -EINVAL,
                            "only a file or a directory in a snapshot has a place to go back to");
    for (const char *end; !error && (end = strchr(++rest, '/')); rest = end) {
        error = found_path_descend(admin->mds, directory, rest, (size_t)(end - rest), true);
        if (error == -ENOENT || error == -ENOTUNIQ)
            return start_from(admin, rest, ends);
        if (!error && !S_ISDIR(directory->file.mode))
            return admin_refuse(admin, -ENOTDIR,
                                "%s: something that is no directory has taken the name of one above it; move "
                                "that away, or restore to another place",
                                new_path(admin));
    }
    return error ? error : typed_path_last_name(new_path(admin), ends->name);
}

static int find_target(struct admin_request *admin, const struct share *share, struct clone_ends *ends)
{
    struct path_origin origin = {admin->mds, share->id, share->record.name};
    struct found_path target = {0};
    int error = json_is_true(json_object_get(admin->fields, "in_place"))
                    ? find_old_place(admin, share->id, ends, &target)
                    : typed_path_split(origin, new_path(admin), &target, ends->name);

    if (!error && (target.file.handle.share != share->id || target.file.handle.inode == SNAPSHOTS_INODE))
        error = -EROFS;
    if (!error)
        error = long_name_shorten(ends->name, ends->entry);
    if (!error) {
        ends->directory = target.file;
        found_path_append(&target, ends->name);
        if (ends->only)
            found_path_append(&target, ends->only);
        /* What is not there yet has the original's names. */
        found_path_lengthen(admin->mds, share->id, &target);
        found_path_lengthen(admin->mds, ends->original.file.handle.share, &target);
        json_object_set_new(admin->answer, "path", json_path((const char *)target.text.data));
    }
    bytes_free(&target.text);
    return error && !*admin->reason ? admin_refuse_path(admin, error, new_path(admin)) : error;
}

int clone_ends_find(struct admin_request *admin, struct clone_ends *ends)
{
    struct share share;
    int error = admin_share(admin, "share", &share);

    ends->only = NULL;
    json_object_clear(admin->answer);
    if (error || (error = admin_unpack(admin, "{s:s}", "new_path", &(const char *){NULL})) ||
        (error = admin_path(admin, share.id, "path", &ends->original)) ||
        (json_is_string(json_object_get(admin->fields, "new_share")) &&
         (error = admin_share(admin, "new_share", &share))))
        return error;
    if (ends->original.file.handle.inode == SNAPSHOTS_INODE)
        return admin_refuse(admin, -EINVAL, "the directory of snapshots cannot be cloned; name one of them");
    return (error = find_target(admin, &share, ends)) ? error
                                                      : clone_ends_claim(admin, ends, 0, &(struct place){0});
}

void clone_ends_fini(struct clone_ends *ends)
{
    bytes_free(&ends->original.text);
}

int dry_run_clone(struct admin_request *admin)
{
    struct clone_ends ends = {0};
    int error = clone_ends_find(admin, &ends);

    clone_ends_fini(&ends);
    return error;
}
