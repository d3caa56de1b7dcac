#include "counting.h"

#include "base/macros.h"
#include "nodes.h"

static struct activity *activity;
static struct fuse_lowlevel_ops uncounted;
static _Thread_local struct activity_request current;

/* Once the request is answered, both it and its node may be gone. */
static void begin(fuse_req_t request, fuse_ino_t node)
{
    current =
        (struct activity_request){.origin = {.uid = fuse_req_ctx(request)->uid, .protocol = ACTIVITY_FUSE},
                                  .file = *node_handle(node),
                                  .kind = ACTIVITY_OTHER,
                                  .began = activity_begin(activity)};
}

bool counting_tell_origin(struct lernas_origin *origin)
{
    origin->uid = current.origin.uid;
    return true;
}

void counting_note_opener(uint32_t uid)
{
    current.origin.uid = uid;
}

void counting_note_transfer(enum activity_kind kind, ssize_t result)
{
    current.kind = kind;
    current.bytes = (uint64_t)MAX(result, 0);
}

/* Each operation, with its parameters after the request and the node, and with their names. */
/* clang-format off */
#define COUNTED_OPERATIONS(X) \
    X(lookup, (const char *name), (name)) \
    X(getattr, (struct fuse_file_info *file), (file)) \
    X(setattr, (struct stat *values, int fields, struct fuse_file_info *file), (values, fields, file)) \
    X(access, (int mask), (mask)) \
    X(mknod, (const char *name, mode_t mode, dev_t device), (name, mode, device)) \
    X(mkdir, (const char *name, mode_t mode), (name, mode)) \
    X(unlink, (const char *name), (name)) \
    X(rmdir, (const char *name), (name)) \
    X(rename, (const char *name, fuse_ino_t to, const char *new_name, unsigned flags), (name, to, new_name, flags)) \
    X(link, (fuse_ino_t directory, const char *name), (directory, name)) \
    X(create, (const char *name, mode_t mode, struct fuse_file_info *file), (name, mode, file)) \
    X(open, (struct fuse_file_info *file), (file)) \
    X(release, (struct fuse_file_info *file), (file)) \
    X(read, (size_t size, off_t at, struct fuse_file_info *file), (size, at, file)) \
    X(write, (const char *data, size_t size, off_t at, struct fuse_file_info *file), (data, size, at, file)) \
    X(fsync, (int only_data, struct fuse_file_info *file), (only_data, file)) \
    X(fallocate, (int mode, off_t at, off_t length, struct fuse_file_info *file), (mode, at, length, file)) \
    X(copy_file_range, (off_t at, struct fuse_file_info *file, fuse_ino_t to, off_t to_at, \
                        struct fuse_file_info *to_file, size_t size, int flags), \
      (at, file, to, to_at, to_file, size, flags)) \
    X(readdir, (size_t size, off_t at, struct fuse_file_info *file), (size, at, file)) \
    X(getxattr, (const char *name, size_t size), (name, size)) \
    X(setxattr, (const char *name, const char *value, size_t size, int flags), (name, value, size, flags)) \
    X(listxattr, (size_t size), (size)) \
    X(removexattr, (const char *name), (name))
/* clang-format on */

#define SPREAD(...) __VA_ARGS__
#define DEFINE(operation, parameters, arguments)                                          \
    static void count_##operation(fuse_req_t request, fuse_ino_t node, SPREAD parameters) \
    {                                                                                     \
        begin(request, node);                                                             \
        uncounted.operation(request, node, SPREAD arguments);                             \
        activity_count(activity, &current);                                               \
    }
#define INSTALL(operation, parameters, arguments) operations->operation = count_##operation;

COUNTED_OPERATIONS(DEFINE)

static void count_symlink(fuse_req_t request, const char *target, fuse_ino_t directory, const char *name)
{
    begin(request, directory);
    uncounted.symlink(request, target, directory, name);
    activity_count(activity, &current);
}

void counting_start(const char *socket_path, struct fuse_lowlevel_ops *operations)
{
    activity = activity_open(socket_path);
    uncounted = *operations;
    operations->symlink = count_symlink;
    COUNTED_OPERATIONS(INSTALL)
}
