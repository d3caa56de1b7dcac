#include "mds/admin/clone_ends.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

static const char *new_path(const struct order *order)
{
    return json_string_value(json_object_get(order->fields, "new_path"));
}

int clone_ends_claim(struct order *order, const struct clone_ends *ends, uint32_t bits, struct place *place)
{
    const char *name = ends->name;
    int error = *name ? directory_find(order->request, &ends->directory.handle, bits, name, place) : -EEXIST;

    if (!error && (place->exact.cookie || strcmp(name, ".") == 0 || strcmp(name, "..") == 0 ||
                   directory_hides_snapshots(&ends->directory, name)))
        error = -EEXIST;
    return error ? order_refuse_path(order, error, new_path(order)) : 0;
}

/* Makes the directory at the start of `missing`, which lies in the original's text, the original. */
static int start_from(struct order *order, const char *missing, struct clone_ends *ends)
{
    const char *within = (const char *)ends->original.text.data;
    const char *end = strchr(missing, '/');
    struct found_path top = {0};
    json_int_t directories = 0;
    char *path = memory_copy(within, (size_t)(end + 1 - within));

    path[end - within] = '\0';
    int error = exact_path_find(order->mds, live_share(ends->original.file.handle.share), path, &top);
    ends->original.file = top.file;
    ends->only = end + 1;
    snprintf(ends->name, sizeof ends->name, "%.*s", (int)(end - missing), missing);
    for (; *missing; missing++)
        directories += *missing == '/';
    json_object_set_new(order->answer, "directories", json_integer(directories));
    bytes_free(&top.text);
    free(path);
    return error;
}

/* Follows the original's directories in the share as it is, for as far as they are still there. */
static int find_old_place(struct order *order, uint64_t share, struct clone_ends *ends,
                          struct found_path *directory)
{
    const char *rest = strchr((const char *)ends->original.text.data, '/');
    int error = exact_path_find(order->mds, share, "", directory);

    if (!is_snapshot(ends->original.file.handle.share) || !(rest = strchr(rest + 1, '/')))
        return order_refuse(order, -EINVAL,
                            "only a file or a directory in a snapshot has a place to go back to");
    for (const char *end; !error && (end = strchr(++rest, '/')); rest = end) {
        error = found_path_descend(order->mds, directory, rest, (size_t)(end - rest), true);
        if (error == -ENOENT || error == -ENOTUNIQ)
            return start_from(order, rest, ends);
        if (!error && !S_ISDIR(directory->file.mode))
            return order_refuse(order, -ENOTDIR,
                                "%s: something that is no directory has taken the name of one above it; move "
                                "that away, or restore to another place",
                                new_path(order));
    }
    return error ? error : typed_path_last_name(new_path(order), ends->name);
}

static int find_target(struct order *order, const struct share *share, struct clone_ends *ends)
{
    struct path_origin origin = {order->mds, share->id, share->record.name};
    struct found_path target = {0};
    int error = json_is_true(json_object_get(order->fields, "in_place"))
                    ? find_old_place(order, share->id, ends, &target)
                    : typed_path_split(origin, new_path(order), &target, ends->name);

    if (!error && (target.file.handle.share != share->id || target.file.handle.inode == SNAPSHOTS_INODE))
        error = -EROFS;
    if (!error) {
        ends->directory = target.file;
        found_path_append(&target, ends->name);
        if (ends->only)
            found_path_append(&target, ends->only);
        json_object_set_new(order->answer, "path", json_path((const char *)target.text.data));
    }
    bytes_free(&target.text);
    return error && !*order->reason ? order_refuse_path(order, error, new_path(order)) : error;
}

int clone_ends_find(struct order *order, struct clone_ends *ends)
{
    struct share share;
    int error = order_share(order, "share", &share);

    ends->only = NULL;
    json_object_clear(order->answer);
    if (error || (error = order_unpack(order, "{s:s}", "new_path", &(const char *){NULL})) ||
        (error = order_path(order, share.id, "path", &ends->original)) ||
        (json_is_string(json_object_get(order->fields, "new_share")) &&
         (error = order_share(order, "new_share", &share))))
        return error;
    if (ends->original.file.handle.inode == SNAPSHOTS_INODE)
        return order_refuse(order, -EINVAL, "the directory of snapshots cannot be cloned; name one of them");
    return (error = find_target(order, &share, ends)) ? error
                                                      : clone_ends_claim(order, ends, 0, &(struct place){0});
}

void clone_ends_fini(struct clone_ends *ends)
{
    bytes_free(&ends->original.text);
}

int rehearse_clone(struct order *order)
{
    struct clone_ends ends = {0};
    int error = clone_ends_find(order, &ends);

    clone_ends_fini(&ends);
    return error;
}
