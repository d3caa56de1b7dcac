/* Extended attributes: those of the "user." namespace, as over NFS; POSIX ACLs; and for root, those of
 * backup.h. */
#include "backup.h"
#include "base/macros.h"
#include "base/text.h"
#include "common/long_name.h"
#include "nodes.h"
#include "operations.h"
#include "posix_acls.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Whether it passes to and from the core as it is. Backups carry long names so. */
static bool is_stored(fuse_req_t request, const char *name)
{
    return begins(name, "user.") || (begins(name, LONG_NAME_XATTR_PREFIX) && !request_caller(request));
}

static bool is_for_backups(fuse_req_t request, const char *name)
{
    return begins(name, BACKUP_PREFIX) && !is_stored(request, name) && !request_caller(request);
}

/* A `room` of 0 asks for the length. */
static void answer_bytes(fuse_req_t request, size_t room, const char *bytes, ssize_t size)
{
    if (size < 0)
        request_answer(request, size);
    else if (room == 0)
        fuse_reply_xattr(request, (size_t)size);
    else if ((size_t)size > room)
        request_answer(request, -ERANGE);
    else
        fuse_reply_buf(request, bytes, (size_t)size);
}

static void answer_gathered(fuse_req_t request, size_t room, struct bytes *gathered, int error)
{
    answer_bytes(request, room, (const char *)gathered->data, error ? error : (ssize_t)gathered->size);
    bytes_free(gathered);
}

static void get_xattr(fuse_req_t request, fuse_ino_t node, const char *name, size_t room)
{
    struct bytes gathered = {0};
    if (posix_acls_is_xattr(name)) {
        answer_gathered(request, room, &gathered, posix_acls_get(node_handle(node), name, &gathered));
        return;
    }
    if (is_for_backups(request, name)) {
        answer_gathered(request, room, &gathered, backup_get(node_handle(node), name, &gathered));
        return;
    }
    char value[LERNAS_XATTR_SIZE_MAX];
    ssize_t size = -EOPNOTSUPP;
    if (is_stored(request, name))
        size =
            lernas_get_xattr(session, request_caller(request), node_handle(node), name, value, sizeof value);
    answer_bytes(request, room, value, size);
}

static ssize_t keep_stored(fuse_req_t request, char *names, size_t size)
{
    size_t kept = 0;
    for (size_t at = 0, length; at < size; at += length) {
        length = strlen(names + at) + 1;
        if (is_stored(request, names + at)) {
            memmove(names + kept, names + at, length);
            kept += length;
        }
    }
    return (ssize_t)kept;
}

static void list_xattrs(fuse_req_t request, fuse_ino_t node, size_t room)
{
    struct bytes names = {0};
    char *stored = (char *)bytes_reserve(&names, LERNAS_XATTR_TOTAL_MAX);
    ssize_t size = lernas_list_xattrs(session, request_caller(request), node_handle(node), stored,
                                      LERNAS_XATTR_TOTAL_MAX);
    int error = (int)MIN(size, 0);
    if (!error)
        names.size = (size_t)keep_stored(request, stored, (size_t)size);
    if (!error)
        error = posix_acls_list(node_handle(node), &names);
    if (!error && !request_caller(request))
        error = backup_list(node_handle(node), &names);
    answer_gathered(request, room, &names, error);
}

static void set_xattr(fuse_req_t request, fuse_ino_t node, const char *name, const char *value, size_t size,
                      int flags)
{
    int error = -EOPNOTSUPP;
    if (is_stored(request, name))
        error =
            lernas_set_xattr(session, request_caller(request), node_handle(node), name, value, size, flags);
    else if (posix_acls_is_xattr(name))
        error = posix_acls_set(request_caller(request), node_handle(node), name, value, size);
    else if (is_for_backups(request, name))
        error = backup_set(node_handle(node), name, value, size);
    if (!error && strcmp(name, BACKUP_PREFIX "acl") == 0)
        error = posix_acls_note_whole(node_handle(node));
    request_answer(request, error);
}

static void remove_xattr(fuse_req_t request, fuse_ino_t node, const char *name)
{
    int error = -EOPNOTSUPP;
    if (is_stored(request, name))
        error = lernas_remove_xattr(session, request_caller(request), node_handle(node), name);
    else if (posix_acls_is_xattr(name))
        error = posix_acls_remove(request_caller(request), node_handle(node), name);
    else if (is_for_backups(request, name))
        error = backup_remove(node_handle(node), name);
    request_answer(request, error);
}

void xattrs_add_operations(struct fuse_lowlevel_ops *operations)
{
    operations->getxattr = get_xattr;
    operations->listxattr = list_xattrs;
    operations->setxattr = set_xattr;
    operations->removexattr = remove_xattr;
}
