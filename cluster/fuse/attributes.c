/* stat, chmod and their kin. */
#include "base/macros.h"
#include "interrupts.h"
#include "locks.h"
#include "nodes.h"
#include "operations.h"
#include "posix_acls.h"
#include "syscalls.h"

#include <errno.h>
#include <unistd.h>

#define SPACE_UNIT_BYTES 4096

static const struct {
    int attribute;
    uint32_t field;
} settable[] = {
    {FUSE_SET_ATTR_MODE, LERNAS_SET_MODE},
    {FUSE_SET_ATTR_UID, LERNAS_SET_UID},
    {FUSE_SET_ATTR_GID, LERNAS_SET_GID},
    {FUSE_SET_ATTR_SIZE, LERNAS_SET_SIZE},
    {FUSE_SET_ATTR_ATIME, LERNAS_SET_ACCESSED},
    {FUSE_SET_ATTR_MTIME, LERNAS_SET_MODIFIED},
    {FUSE_SET_ATTR_ATIME_NOW, LERNAS_SET_ACCESSED_NOW},
    {FUSE_SET_ATTR_MTIME_NOW, LERNAS_SET_MODIFIED_NOW},
};

static void answer_attributes(fuse_req_t request, int error, const struct lernas_attributes *file)
{
    if (error) {
        request_answer(request, error);
        return;
    }
    struct stat status = node_stat(file);
    fuse_reply_attr(request, &status, 0);
}

static void get_attributes(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *opened)
{
    (void)opened;
    struct lernas_attributes file;
    interrupts_begin_killable(request);
    int error = lernas_getattr(session, node_handle(node), &file);
    interrupts_end_killable(request);
    answer_attributes(request, error, &file);
}

static uint32_t fields_in(int attributes)
{
    uint32_t fields = 0;
    for (size_t i = 0; i < COUNT_OF(settable); i++)
        if (attributes & settable[i].attribute)
            fields |= settable[i].field;
    /* The kernel marks "now" as a time that is set, too. */
    if (fields & LERNAS_SET_ACCESSED_NOW)
        fields &= ~(uint32_t)LERNAS_SET_ACCESSED;
    if (fields & LERNAS_SET_MODIFIED_NOW)
        fields &= ~(uint32_t)LERNAS_SET_MODIFIED;
    return fields;
}

/* Before a write, the kernel clears the set-id bits with a chmod in the writer's name. */
static bool is_writer_clearing_set_id(fuse_req_t request, const struct lernas_handle *handle, uint32_t mode)
{
    struct lernas_attributes file;
    if (lernas_getattr(session, handle, &file) != 0 || !S_ISREG(file.mode))
        return false;
    uint32_t changed = (posix_acls_mode(&file) ^ mode) & ALLPERMS;
    bool only_clears = !(changed & mode);
    bool only_set_id = !(changed & ~(uint32_t)(S_ISUID | S_ISGID));
    return changed && only_clears && only_set_id && request_check(request, handle, LERNAS_WRITE_DATA) == 0;
}

/* A restore sets the ACL, and then the mode that goes with it. A chmod to a mode that looks private would
 * undo the ACL, so root's chmod to the present mode is skipped. */
static bool is_root_repeating_mode(fuse_req_t request, const struct lernas_handle *handle, uint32_t mode)
{
    struct lernas_attributes file;
    return !request_caller(request) && lernas_getattr(session, handle, &file) == 0 && file.has_acl &&
           (posix_acls_mode(&file) & ALLPERMS) == mode;
}

static void set_attributes(fuse_req_t request, fuse_ino_t node, struct stat *values, int attributes,
                           struct fuse_file_info *opened)
{
    const struct lernas_handle *handle = node_handle(node);
    const struct lernas_attributes wanted = {
        .mode = values->st_mode & ALLPERMS,
        .uid = values->st_uid,
        .gid = values->st_gid,
        .size = (uint64_t)values->st_size,
        .accessed = values->st_atim,
        .modified = values->st_mtim,
    };
    uint32_t fields = fields_in(attributes);
    if (opened && (fields & LERNAS_SET_SIZE))
        fields |= LERNAS_SET_OPENED;
    if (fields & LERNAS_SET_MODE && is_root_repeating_mode(request, handle, wanted.mode))
        fields &= ~(uint32_t)LERNAS_SET_MODE;

    struct lernas_attributes file;
    int error = fields & LERNAS_SET_SIZE ? locks_check_truncation(node, wanted.size, opened) : 0;
    if (!error)
        error = posix_acls_setattr(request_caller(request), handle, fields, &wanted, &file);
    bool only_mode_and_size = !(fields & ~(uint32_t)(LERNAS_SET_MODE | LERNAS_SET_SIZE | LERNAS_SET_OPENED));
    if (error == -EPERM && only_mode_and_size && is_writer_clearing_set_id(request, handle, wanted.mode))
        error = posix_acls_setattr(NULL, handle, fields, &wanted, &file);
    answer_attributes(request, error, &file);
}

/* When a direct write fails, the kernel truncates the file to the size that it last heard of, which would
 * cut off what other heads have added. That request looks just like an ftruncate, so only the caller's
 * system call tells them apart. /proc does not show the call of an io_uring worker, so its truncations are
 * refused: a program sees that error, and the kernel ignores the failure of its own. */
static void set_attributes_if_meant(fuse_req_t request, fuse_ino_t node, struct stat *values, int attributes,
                                    struct fuse_file_info *opened)
{
    bool doubtful = opened && attributes == FUSE_SET_ATTR_SIZE;
    enum caller_activity activity = doubtful ? syscall_activity(request) : CALLER_OTHER;
    if (activity == CALLER_WRITING)
        get_attributes(request, node, opened);
    else if (activity == CALLER_IO_URING)
        request_answer(request, -EOPNOTSUPP);
    else
        set_attributes(request, node, values, attributes, opened);
}

static void check_access(fuse_req_t request, fuse_ino_t node, int mode)
{
    uint32_t rights = (mode & R_OK ? LERNAS_READ_DATA : 0) | (mode & W_OK ? LERNAS_WRITE_DATA : 0) |
                      (mode & X_OK ? LERNAS_EXECUTE : 0);
    struct lernas_attributes file;
    if ((mode & W_OK) && lernas_getattr(session, node_handle(node), &file) == 0 && file.read_only)
        request_answer(request, -EROFS);
    else
        request_answer(request, request_check(request, node_handle(node), rights));
}

static void get_space(fuse_req_t request, fuse_ino_t node)
{
    struct lernas_space space;
    int error = lernas_statfs(session, request_caller(request), node_handle(node), &space);
    if (error) {
        request_answer(request, error);
        return;
    }
    const struct statvfs status = {
        .f_bsize = SPACE_UNIT_BYTES,
        .f_frsize = SPACE_UNIT_BYTES,
        .f_blocks = space.bytes_total / SPACE_UNIT_BYTES,
        .f_bfree = space.bytes_free / SPACE_UNIT_BYTES,
        .f_bavail = space.bytes_free / SPACE_UNIT_BYTES,
        .f_files = space.files_total,
        .f_ffree = space.files_free,
        .f_namemax = LERNAS_NAME_MAX,
    };
    fuse_reply_statfs(request, &status);
}

void attributes_add_operations(struct fuse_lowlevel_ops *operations)
{
    operations->getattr = get_attributes;
    operations->setattr = set_attributes_if_meant;
    operations->access = check_access;
    operations->statfs = get_space;
}
