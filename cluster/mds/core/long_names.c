#include "mds/core/long_names.h"

#include <errno.h>

#include "mds/core/blobs.h"
#include "rpc/xattrs.h"

/* The bytes of the set that the attribute takes; or none, at the place where it belongs. */
static struct range locate(const struct bytes *set, const char *name, struct xattr *xattr)
{
    size_t start = 0;

    for (size_t end = 0; xattr_next(set->data, set->size, &end, xattr); start = end) {
        int order = strcmp(xattr->name, name);

        if (order >= 0)
            return (struct range){start, order ? start : end};
    }
    return (struct range){start, start};
}

void long_name_read(struct mds *mds, const wire_attributes *file, const char *entry,
                    char name[LERNAS_LONG_NAME_MAX + 1])
{
    char key[LONG_NAME_XATTR_BYTES];
    struct bytes set = {0};
    struct xattr xattr = {0};

    memcpy(name, entry, strlen(entry) + 1);
    if (long_name_xattr(entry, key) && blob_read(mds, tree_of(file), file->xattrs, &set) == 0 &&
        !range_empty(locate(&set, key, &xattr)))
        long_name_accept(entry, xattr.value, xattr.size, name);
    bytes_free(&set);
}

int long_name_store(struct mds *mds, wire_attributes *file, const char *name)
{
    char entry[LERNAS_NAME_MAX + 1];
    char key[LONG_NAME_XATTR_BYTES];
    struct bytes before = {0};
    struct bytes after = {0};
    uint32_t size = (uint32_t)strlen(name);
    int error = long_name_shorten(name, entry);

    if (error || size <= LERNAS_NAME_MAX)
        return error;
    long_name_xattr(entry, key);
    bytes_reserve(&before, 1);
    error = blob_read(mds, tree_of(file), file->xattrs, &before) ? -EIO : 0;
    if (!error) {
        struct range old = locate(&before, key, &(struct xattr){0});

        bytes_append(&after, before.data, old.start);
        bytes_append(&after, key, sizeof key);
        bytes_append(&after, &size, sizeof size);
        bytes_append(&after, name, size);
        bytes_append(&after, before.data + old.end, before.size - old.end);
        error = after.size > WIRE_BLOB_MAX
                    ? -ENOSPC
                    : blob_replace(mds, tree_of(file), &file->xattrs, after.data, after.size);
    }
    bytes_free(&before);
    bytes_free(&after);
    return error;
}
