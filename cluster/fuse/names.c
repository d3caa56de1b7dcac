/* Directories and the names in them. */
#include "base/macros.h"
#include "interrupts.h"
#include "nodes.h"
#include "operations.h"
#include "syscalls.h"

#include <errno.h>
#include <stdio.h>

/* The core's cookies begin above these. */
enum { AFTER_DOT = 1, AFTER_DOT_DOT = 2 };

#define LISTING_BYTES 4096
#define LISTING_ENTRIES 128 /* as many of the shortest as fit */

struct listing {
    fuse_req_t request;
    size_t room;
    size_t used;
    char bytes[LISTING_BYTES];
};

/* The kernel opens FIFOs and sockets without asking us, so the lookup is the only place to check the
 * rights. */
static int guard_special(fuse_req_t request, const struct lernas_attributes *file)
{
    if ((!S_ISFIFO(file->mode) && !S_ISSOCK(file->mode)) ||
        request_check(request, &file->handle, LERNAS_READ_DATA | LERNAS_WRITE_DATA) == 0)
        return 0;
    return request_check(request, &file->handle, syscall_rights_needed(request));
}

static void lookup(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    struct lernas_attributes file;
    interrupts_begin_killable(request);
    int error = lernas_lookup(session, request_caller(request), node_handle(directory), name, &file);
    interrupts_end_killable(request);
    node_answer(request, error ? error : guard_special(request, &file), &file);
}

static void create(fuse_req_t request, fuse_ino_t directory, const char *name,
                   struct lernas_creation creation)
{
    struct lernas_attributes file;
    int error =
        lernas_create(session, request_caller(request), node_handle(directory), name, &creation, &file);
    node_answer(request, error, &file);
}

static void make_node(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode, dev_t device)
{
    create(request, directory, name, (struct lernas_creation){.mode = mode, .device = device});
}

static void make_directory(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode)
{
    create(request, directory, name, (struct lernas_creation){.mode = S_IFDIR | mode});
}

static void make_symlink(fuse_req_t request, const char *target, fuse_ino_t directory, const char *name)
{
    create(request, directory, name,
           (struct lernas_creation){.mode = S_IFLNK | ACCESSPERMS, .target = target});
}

static void read_symlink(fuse_req_t request, fuse_ino_t node)
{
    char target[LERNAS_SYMLINK_MAX + 1];
    int length = lernas_readlink(session, node_handle(node), target);
    if (length < 0)
        request_answer(request, length);
    else
        fuse_reply_readlink(request, target);
}

static void add_name(fuse_req_t request, fuse_ino_t node, fuse_ino_t directory, const char *name)
{
    struct lernas_attributes file;
    int error =
        lernas_link(session, request_caller(request), node_handle(node), node_handle(directory), name, 0);
    node_answer(request, error ? error : lernas_getattr(session, node_handle(node), &file), &file);
}

static void remove_file(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    request_answer(request, lernas_remove(session, request_caller(request), node_handle(directory), name, 0));
}

static void remove_directory(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    request_answer(request, lernas_remove(session, request_caller(request), node_handle(directory), name,
                                          LERNAS_DIRECTORY));
}

static void change_name(fuse_req_t request, fuse_ino_t from, const char *from_name, fuse_ino_t to,
                        const char *to_name, unsigned flags)
{
    int error = -EINVAL;
    if (flags == 0 || flags == RENAME_NOREPLACE)
        error = lernas_rename(session, request_caller(request), node_handle(from), from_name, node_handle(to),
                              to_name, flags ? LERNAS_NO_REPLACE : 0);
    request_answer(request, error);
}

static void open_directory(fuse_req_t request, fuse_ino_t directory, struct fuse_file_info *opened)
{
    int error = request_check(request, node_handle(directory), LERNAS_READ_DATA);
    if (error)
        request_answer(request, error);
    else
        fuse_reply_open(request, opened);
}

/* Once one entry has not fitted, no later one does. */
static void add_entry(struct listing *listing, const char *name, const struct lernas_attributes *file,
                      uint64_t cookie)
{
    struct stat status = {.st_ino = node_number(&file->handle), .st_mode = file->mode};
    size_t size = fuse_add_direntry(listing->request, listing->bytes + listing->used, listing->room, name,
                                    &status, (off_t)cookie);
    if (size > listing->room) {
        listing->room = 0;
        return;
    }
    listing->used += size;
    listing->room -= size;
}

static int add_dot_entry(struct listing *listing, const struct lernas_handle *directory, const char *name,
                         uint64_t cookie)
{
    struct lernas_attributes file;
    int error = lernas_lookup(session, NULL, directory, name, &file);
    if (!error)
        add_entry(listing, name, &file, cookie);
    return error;
}

/* The right to list was checked when the directory was opened. */
static int fill_listing(struct listing *listing, const struct lernas_handle *directory, uint64_t after)
{
    int error = after < AFTER_DOT ? add_dot_entry(listing, directory, ".", AFTER_DOT) : 0;
    if (!error && after < AFTER_DOT_DOT)
        error = add_dot_entry(listing, directory, "..", AFTER_DOT_DOT);
    if (error)
        return error;

    struct lernas_entry entries[LISTING_ENTRIES];
    bool end;
    int count = lernas_list_visible(session, request_caller(listing->request), directory,
                                    after > AFTER_DOT_DOT ? after : 0, entries, LISTING_ENTRIES, &end);
    for (int i = 0; i < count; i++)
        add_entry(listing, entries[i].name, &entries[i].attributes, entries[i].cookie);
    return MIN(count, 0);
}

static void list(fuse_req_t request, fuse_ino_t directory, size_t size, off_t after,
                 struct fuse_file_info *opened)
{
    (void)opened;
    struct listing listing = {.request = request, .room = MIN(size, LISTING_BYTES)};
    int error = fill_listing(&listing, node_handle(directory), (uint64_t)after);
    /* A directory that was removed while open is empty. */
    if (error && error != -ESTALE)
        request_answer(request, error);
    else
        fuse_reply_buf(request, listing.bytes, listing.used);
}

void names_add_operations(struct fuse_lowlevel_ops *operations)
{
    operations->lookup = lookup;
    operations->mknod = make_node;
    operations->mkdir = make_directory;
    operations->symlink = make_symlink;
    operations->readlink = read_symlink;
    operations->link = add_name;
    operations->unlink = remove_file;
    operations->rmdir = remove_directory;
    operations->rename = change_name;
    operations->opendir = open_directory;
    operations->readdir = list;
}
