#include "mds/core/paths.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "mds/core/directory.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/long_names.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"

/* A search for a name reads the whole tree, and everybody waits meanwhile. */
enum { SEARCHED_ITEMS_MAX = 200000 };

int path_latest_name(struct mds *mds, const wire_attributes *file, struct entry *entry)
{
    bool trashed = file->flags & FILE_TRASHED;
    struct key key = trashed ? (struct key){0, KIND_TRASH, file->cookie}
                             : (struct key){file->parent, KIND_NAME, file->cookie};
    struct item item;
    int error = store_get(mds->store, tree_of(file), key, &item);

    if (error)
        return error;
    if (trashed)
        return entry_parse_trash(&item, entry, NULL) ? 0 : -EIO;
    return entry_parse(&item, entry) && entry->inode == file->handle.inode ? 0 : -ENOENT;
}

static int prepend(struct path *path, const char *name, char separator, uint64_t directory)
{
    char *start = path->buffer + (path->text - path->buffer);
    size_t length = strlen(name);

    if (length + 1 > (size_t)(start - path->buffer))
        return -ENAMETOOLONG;
    if (path->depth)
        *--start = separator;
    /* NOLINTNEXTLINE(bugprone-not-null-terminated-result): the rest of the path follows */
    path->text = memcpy(start - length, name, length);
    path->ancestors[path->depth++] = directory;
    return 0;
}

/* For a name whose file the caller does not have. */
static void read_long_name_in(struct mds *mds, wire_attributes directory, const char *entry,
                              char name[LERNAS_LONG_NAME_MAX + 1])
{
    struct place place = {.directory = &directory, .name = entry};
    wire_attributes file;

    if (long_name_xattr(entry, (char[LONG_NAME_XATTR_BYTES]){0}) && directory_search(mds, &place) == 0 &&
        place.exact.cookie && inode_read(mds, directory.handle.share, place.exact.inode, &file) == 0)
        long_name_read(mds, &file, entry, name);
    else
        memcpy(name, entry, strlen(entry) + 1);
}

static int build(struct mds *mds, const wire_attributes *file, const char *name, bool long_names,
                 struct path *path)
{
    wire_attributes step = *file;
    struct entry entry;
    char long_name[LERNAS_LONG_NAME_MAX + 1];
    char separator = '/';

    path->buffer[PATH_BYTES - 1] = '\0';
    path->text = path->buffer + PATH_BYTES - 1;
    path->depth = 0;
    if (name && long_names)
        read_long_name_in(mds, *file, name, long_name);
    int error = name ? prepend(path, long_names ? long_name : name, separator, file->handle.inode) : 0;
    while (!error && step.handle.inode != ROOT_INODE) {
        if (step.flags & FILE_STREAMS && separator == '/') {
            separator = ':';
        } else if ((error = path_latest_name(mds, &step, &entry)) == 0) {
            if (long_names)
                long_name_read(mds, &step, entry.name, long_name);
            error = prepend(path, long_names ? long_name : entry.name, separator, step.parent);
            separator = '/';
        }
        if (!error)
            error = inode_read(mds, step.handle.share, step.parent, &step);
    }
    return error;
}

int path_of(struct mds *mds, const wire_attributes *file, const char *name, struct path *path)
{
    int error = build(mds, file, name, true, path);

    return error == -ENAMETOOLONG ? path_of_entries(mds, file, name, path) : error;
}

int path_of_entries(struct mds *mds, const wire_attributes *file, const char *name, struct path *path)
{
    return build(mds, file, name, false, path);
}

/* Among the items of these objects. */
static int search_names(struct mds *mds, const wire_attributes *file, struct range objects, struct path *path)
{
    wire_attributes directory;
    struct entry entry;
    struct item item = {.key.object = objects.start};

    for (unsigned i = 0;
         i < SEARCHED_ITEMS_MAX && store_next(mds->store, tree_of(file), key_after(item.key), &item) == 0 &&
         item.key.object < objects.end;
         i++) {
        if (item.key.kind == KIND_NAME && entry_parse(&item, &entry) && entry.inode == file->handle.inode &&
            inode_read(mds, file->handle.share, item.key.object, &directory) == 0)
            return path_of(mds, &directory, entry.name, path);
    }
    return -ENOENT;
}

/* For a file that has lost its latest name, and has others. Those are often in the same directory. */
static int search_path(struct mds *mds, const wire_attributes *file, struct path *path)
{
    int error = search_names(mds, file, range_of(file->parent), path);

    return error == -ENOENT ? search_names(mds, file, (struct range){ROOT_INODE, BLOB_BIT}, path) : error;
}

static void describe_snapshot(struct mds *mds, uint64_t share, struct bytes *text)
{
    struct share snapshot;

    if (is_snapshot(share) && share_read(mds, share, &snapshot) == 0)
        bytes_print(text, SNAPSHOTS_NAME "/%.*s/", WIRE_NAME_MAX, snapshot.record.name);
}

static void describe(struct mds *mds, uint64_t share, uint64_t inode, bool searches, struct bytes *text)
{
    wire_attributes file;
    struct path path;
    int error = inode_read(mds, share, inode, &file);

    if (!error && (error = path_of(mds, &file, NULL, &path)) == -ENOENT && searches && file.links &&
        !S_ISDIR(file.mode))
        error = search_path(mds, &file, &path);
    if (error) {
        bytes_print(text, "(inode %" PRIu64 ")", inode);
        return;
    }
    bytes_append(text, path.text, strlen(path.text) + 1);
    text->size--;
}

void path_describe(struct mds *mds, uint64_t share, uint64_t inode, struct bytes *text)
{
    describe_snapshot(mds, share, text);
    describe(mds, share, inode, true, text);
}

void path_describe_briefly(struct mds *mds, uint64_t share, uint64_t inode, struct bytes *text)
{
    describe_snapshot(mds, share, text);
    describe(mds, share, inode, false, text);
}

void path_describe_within(struct mds *mds, uint64_t share, uint64_t inode, struct bytes *text)
{
    describe(mds, share, inode, true, text);
}
