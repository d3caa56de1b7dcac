#include "names.h"

#include "attributes.h"
#include "caller.h"
#include "compat.h"
#include "delegations.h"
#include "object.h"
#include "operations.h"
#include "resends.h"

#include <sys/sysmacros.h>

/* Ganesha does not say how many entries its reply has room for, and what does not fit is fetched in vain. So
 * a listing begins with what the latest full reply took, and an eighth more. */
#define SMALLEST_BATCH 16U
#define LARGEST_BATCH 256U
static uint32_t latest_fill = 64;

/* Ganesha looks a name up before it changes it, and would refuse a request that has been done. So it is shown
 * the directory as that request found it. What has gone is stood in for by a file that does not exist. */
static int undo_for_resend(const struct lernas_handle *directory, const char *name, int error,
                           struct lernas_attributes *found)
{
    enum compat_operation operation = compat_current_call().operation;
    if (operation == COMPAT_EXCLUSIVE_OPEN)
        return !error && resends_was_done(RESEND_CREATE, directory, name) ? -ENOENT : error;
    if (error != -ENOENT || operation < COMPAT_REMOVE ||
        !resends_was_done(operation == COMPAT_RENAME ? RESEND_RENAME : RESEND_REMOVE, directory, name))
        return error;
    *found = (struct lernas_attributes){.handle = {directory->filesystem, directory->share},
                                        .mode = operation == COMPAT_REMOVE_DIRECTORY ? S_IFDIR : S_IFREG,
                                        .links = 1};
    found->handle.generation = found->mode;
    return 0;
}

/* Ganesha has checked the right to search or list a directory before it calls, and it also walks on nobody's
 * behalf, to a mount point or a parent. So the calls that only read carry no identity. */
static fsal_status_t lookup(struct fsal_obj_handle *directory, const char *name,
                            struct fsal_obj_handle **object, struct fsal_attrlist *attributes)
{
    if (compat_lookup_is_needless(name))
        return status_of(-ENOENT);
    struct lernas_attributes found;
    int error = lernas_lookup(session, NULL, handle_of(directory), name, &found);
    error = undo_for_resend(handle_of(directory), name, error, &found);
    if (error)
        return status_of(error);
    delegations_note_lookup(&found);
    return attributes_report_with_object(&found, object, attributes);
}

/* Sets `full` if the reply had no room for the entry. */
static fsal_status_t offer_entry(const struct lernas_entry *entry, attrmask_t wanted, fsal_readdir_cb add,
                                 void *reply, bool *full)
{
    struct fsal_attrlist attributes;
    fsal_prepare_attrs(&attributes, wanted);
    struct fsal_obj_handle *object = NULL;
    fsal_status_t status = attributes_report_with_object(&entry->attributes, &object, &attributes);
    if (FSAL_IS_SUCCESS(status))
        *full = add(entry->name, object, &attributes, reply, entry->cookie) != DIR_CONTINUE;
    fsal_release_attrs(&attributes);
    /* The file went between the listing and the reading of its ACL. */
    return status.major == ERR_FSAL_STALE ? status_of(0) : status;
}

static fsal_status_t list(struct fsal_obj_handle *directory, fsal_cookie_t *after, void *reply,
                          fsal_readdir_cb add, attrmask_t wanted, bool *end)
{
    struct lernas_entry *entries = memory_resize(NULL, LARGEST_BATCH * sizeof *entries);
    uint64_t cookie = after ? *after : 0;
    fsal_status_t status = status_of(0);
    bool full = false;
    bool last = false;
    unsigned offered = 0;

    for (unsigned batch = atomic_fetch_uint32_t(&latest_fill) * 9 / 8;
         FSAL_IS_SUCCESS(status) && !full && !last; batch = offered) {
        batch = MIN(MAX(batch, SMALLEST_BATCH), LARGEST_BATCH);
        int count =
            lernas_list_visible(session, caller(), handle_of(directory), cookie, entries, batch, &last);
        status = status_of(count);
        if (count == 0)
            last = true;
        for (int i = 0; i < count && FSAL_IS_SUCCESS(status) && !full; i++) {
            status = offer_entry(&entries[i], wanted, add, reply, &full);
            cookie = entries[i].cookie;
            offered++;
        }
    }
    if (full)
        atomic_store_uint32_t(&latest_fill, offered);
    *end = last && !full;
    free(entries);
    return status;
}

/* Those of the initial attributes that a new file does not have already. Each would cost a commit. */
static attrmask_t still_to_set(const struct fsal_attrlist *initial, const struct lernas_attributes *file)
{
    attrmask_t done = ATTR_MODE | ATTR_ATIME_SERVER | ATTR_MTIME_SERVER;
    if (initial->owner == file->uid)
        done |= ATTR_OWNER;
    if (initial->group == file->gid)
        done |= ATTR_GROUP;
    if (initial->filesize == 0 || !S_ISREG(file->mode))
        done |= ATTR_SIZE;
    return initial->valid_mask & ~done;
}

/* Undoes a create, unless the name has become another file's meanwhile. */
static void undo_create(const struct lernas_handle *directory, const char *name,
                        const struct lernas_attributes *made)
{
    struct lernas_attributes found;
    if (lernas_lookup(session, NULL, directory, name, &found) == 0 &&
        memcmp(&found.handle, &made->handle, sizeof found.handle) == 0)
        lernas_remove(session, NULL, directory, name, S_ISDIR(made->mode) ? LERNAS_DIRECTORY : 0);
}

/* The arguments of a change, of which each uses some. */
struct change {
    const struct lernas_handle *directory;
    const char *name;
    const struct lernas_handle *other; /* the file that is linked, or the directory to which a name moves */
    const char *new_name;
    uint32_t flags;
    const struct lernas_creation *creation;
    struct lernas_attributes *created;
};

static int run_create(void *argument)
{
    const struct change *change = argument;
    return lernas_create(session, caller(), change->directory, change->name, change->creation,
                         change->created);
}

static int run_link(void *argument)
{
    const struct change *change = argument;
    return lernas_link(session, caller(), change->other, change->directory, change->name, 0);
}

static int run_rename(void *argument)
{
    const struct change *change = argument;
    return lernas_rename(session, caller(), change->directory, change->name, change->other, change->new_name,
                         0);
}

static int run_remove(void *argument)
{
    const struct change *change = argument;
    return lernas_remove(session, caller(), change->directory, change->name, change->flags);
}

static int run_once(enum resend_kind kind, int (*run)(void *argument), struct change change)
{
    return resends_run(kind, change.directory, change.name, run, &change);
}

int names_create(struct fsal_obj_handle *directory, const char *name, struct lernas_creation creation,
                 bool exclusive, const struct fsal_attrlist *initial, struct lernas_attributes *created)
{
    struct change change = {handle_of(directory), name, .creation = &creation, .created = created};
    creation.mode |= initial->mode & ALLPERMS;
    int error = exclusive ? run_once(RESEND_CREATE, run_create, change) : run_create(&change);
    if (error > 0)
        error = lernas_lookup(session, NULL, change.directory, name, created);
    if (error)
        return error;
    error = attributes_apply(created, still_to_set(initial, created), initial);
    if (error)
        undo_create(handle_of(directory), name, created);
    return error;
}

static fsal_status_t create_object(struct fsal_obj_handle *directory, const char *name,
                                   struct lernas_creation creation, const struct fsal_attrlist *initial,
                                   struct fsal_obj_handle **object, struct fsal_attrlist *attributes)
{
    struct lernas_attributes created;
    int error = names_create(directory, name, creation, true, initial, &created);
    return error ? status_of(error) : attributes_report_with_object(&created, object, attributes);
}

static fsal_status_t make_directory(struct fsal_obj_handle *directory, const char *name,
                                    struct fsal_attrlist *initial, struct fsal_obj_handle **object,
                                    struct fsal_attrlist *attributes AND_CHANGE_OF(parent))
{
    struct lernas_creation creation = {.mode = S_IFDIR};
    return create_object(directory, name, creation, initial, object, attributes);
}

static fsal_status_t make_node(struct fsal_obj_handle *directory, const char *name, object_file_type_t type,
                               struct fsal_attrlist *initial, struct fsal_obj_handle **object,
                               struct fsal_attrlist *attributes AND_CHANGE_OF(parent))
{
    static const uint32_t modes[EXTENDED_ATTR + 1] = {
        [CHARACTER_FILE] = S_IFCHR, [BLOCK_FILE] = S_IFBLK, [SOCKET_FILE] = S_IFSOCK, [FIFO_FILE] = S_IFIFO};
    struct lernas_creation creation = {.mode = modes[type]};
    if (!creation.mode)
        return status_of(-EINVAL);
    if (type == CHARACTER_FILE || type == BLOCK_FILE)
        creation.device = makedev((unsigned)initial->rawdev.major, (unsigned)initial->rawdev.minor);
    return create_object(directory, name, creation, initial, object, attributes);
}

static fsal_status_t make_symlink(struct fsal_obj_handle *directory, const char *name, const char *target,
                                  struct fsal_attrlist *initial, struct fsal_obj_handle **object,
                                  struct fsal_attrlist *attributes AND_CHANGE_OF(parent))
{
    struct lernas_creation creation = {.mode = S_IFLNK | ACCESSPERMS, .target = target};
    return create_object(directory, name, creation, initial, object, attributes);
}

static fsal_status_t read_symlink(struct fsal_obj_handle *link, compat_link_target *content, bool refresh)
{
    char target[LERNAS_SYMLINK_MAX + 1];
    int length = lernas_readlink(session, handle_of(link), target);
    if (length >= 0)
        compat_set_link_target(content, target);
    return status_of(length);
}

static fsal_status_t add_name(struct fsal_obj_handle *object, struct fsal_obj_handle *directory,
                              const char *name AND_CHANGE_OF(parent))
{
    return status_of(run_once(RESEND_LINK, run_link,
                              (struct change){handle_of(directory), name, .other = handle_of(object)}));
}

static fsal_status_t rename_object(struct fsal_obj_handle *object, struct fsal_obj_handle *from_directory,
                                   const char *from_name, struct fsal_obj_handle *to_directory,
                                   const char *to_name AND_CHANGE_OF(from) AND_CHANGE_OF(to))
{
    struct change change = {handle_of(from_directory), from_name, handle_of(to_directory),
                            .new_name = to_name};
    return status_of(run_once(RESEND_RENAME, run_rename, change));
}

static fsal_status_t remove_name(struct fsal_obj_handle *directory, struct fsal_obj_handle *object,
                                 const char *name AND_CHANGE_OF(parent))
{
    uint32_t flags = object->type == DIRECTORY ? LERNAS_DIRECTORY : 0;
    return status_of(
        run_once(RESEND_REMOVE, run_remove, (struct change){handle_of(directory), name, .flags = flags}));
}

void names_add_operations(struct fsal_obj_ops *operations)
{
    operations->lookup = lookup;
    operations->readdir = list;
    operations->mknode = make_node;
    operations->symlink = make_symlink;
    operations->readlink = read_symlink;
    operations->mkdir = make_directory;
    operations->link = add_name;
    operations->rename = rename_object;
    operations->unlink = remove_name;
}
