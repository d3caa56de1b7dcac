#include "mds/admin/clones.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/admin/clone_ends.h"
#include "mds/admin/request.h"
#include "mds/admin/shares.h"
#include "mds/core/blobs.h"
#include "mds/core/directory.h"
#include "mds/core/extents.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/long_names.h"
#include "mds/core/notices.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"
#include "mds/services/borders.h"
#include "mds/services/quotas.h"
#include "mds/services/snapshots.h"

/* An inode that has been made, and whose contents are to be copied. */
struct task {
    uint64_t from;
    uint64_t to;
    const char *only; /* of a directory that merely leads to what is wanted: the rest of the path */
};

/* For a file with several names. */
struct twin {
    struct table_entry entry;
    size_t task;
};

struct progress {
    size_t count;
    size_t done;
    uint64_t place;          /* a cookie or a block, in the first task that is not done */
    uint64_t blocks;         /* of all that has been copied */
    uint32_t subdirectories; /* of the top, which has no links to count them in */
};

struct cloning {
    struct clone_ends ends;
    uint64_t from_share;
    uint64_t to_share;
    bool limited;
    uint32_t quota; /* of the directory that the copy is for, when it began */
    uint32_t copies;
    bool mixed;
    struct task *tasks;
    size_t capacity;
    struct table twins;
    struct progress kept; /* a step begins from here, since it may be undone */
    struct progress now;
};

static int copy_blob(struct mds *mds, const struct cloning *work, uint64_t *id)
{
    struct bytes blob = {0};
    int error = blob_read(mds, (struct tree_id){work->from_share}, *id, &blob);

    *id = 0;
    if (!error)
        error = blob_replace(mds, (struct tree_id){work->to_share}, id, blob.data, blob.size);
    bytes_free(&blob);
    return error;
}

/* The caller saves it. */
static int copy_inode(struct admin_request *admin, uint64_t inode, wire_attributes *copy)
{
    struct cloning *work = admin->context;
    uint64_t *blobs[] = {&copy->acl, &copy->xattrs, &copy->target};
    uint64_t number = 0;
    int error =
        inode_read(admin->mds, work->from_share, inode, copy) ? -EIO : inode_number(admin->mds, &number);

    if (error)
        return error;
    copy->handle = (wire_handle){copy->handle.filesystem, work->to_share, number, random_number()};
    copy->flags = (copy->flags & (FILE_OFFLINE | FILE_STREAMS)) | (work->limited ? FILE_LIMITED : 0U);
    copy->quota = work->quota;
    copy->links = S_ISDIR(copy->mode) ? 2 : 1;
    copy->blocks = copy->streams = copy->verifier = 0;
    copy->change = admin->request->now;
    copy->changed = time_from_ns(admin->request->now);
    for (size_t i = 0; i < COUNT_OF(blobs) && !error; i++)
        error = copy_blob(admin->mds, work, blobs[i]);
    if (work->now.count == work->capacity)
        APPEND(work->tasks, work->capacity) = (struct task){0};
    work->tasks[work->now.count++] = (struct task){inode, number, NULL};
    work->now.blocks += copy->archived_blocks;
    return error ? error : quota_admit(admin->request, copy, copy->archived_blocks, 1);
}

static int copy_or_link(struct admin_request *admin, const struct entry *entry, wire_attributes *copy)
{
    struct cloning *work = admin->context;
    struct twin *twin = TABLE_FIND(&work->twins, struct twin, entry->inode, 0);
    int error;

    if (twin && twin->task < work->now.count && work->tasks[twin->task].from == entry->inode) {
        error = inode_read(admin->mds, work->to_share, work->tasks[twin->task].to, copy);
        copy->links++;
        return error;
    }
    if ((error = inode_read(admin->mds, work->from_share, entry->inode, copy)))
        return error;
    if (!twin && copy->links > 1 && !S_ISDIR(copy->mode)) {
        twin = memory_new(sizeof *twin);
        table_add(&work->twins, &twin->entry, entry->inode, 0);
    }
    if (twin)
        twin->task = work->now.count;
    return copy_inode(admin, entry->inode, copy);
}

static int copy_name(struct admin_request *admin, const struct entry *entry, wire_attributes *to)
{
    struct progress *now = &((struct cloning *)admin->context)->now;
    wire_attributes copy;
    int error = copy_or_link(admin, entry, &copy);

    if (error)
        return error == -ENOENT ? -EIO : error;
    copy.parent = to->handle.inode;
    copy.cookie = now->place = entry->cookie;
    *(to->links ? &to->links : &now->subdirectories) += S_ISDIR(copy.mode);
    return (error = inode_save(admin->mds, &copy)) ? error : directory_put(admin->mds, &copy, entry->name);
}

static int copy_only(struct admin_request *admin, const char *path, wire_attributes *from,
                     wire_attributes *to)
{
    struct cloning *work = admin->context;
    const char *end = strchrnul(path, '/');
    char name[WIRE_NAME_MAX + 1] = "";
    struct place place = {.directory = from, .name = memcpy(name, path, (size_t)(end - path))};
    int error = directory_search(admin->mds, &place);

    if (error || (error = copy_name(admin, &place.exact, to)))
        return error;
    work->tasks[work->now.count - 1].only = *end ? end + 1 : NULL;
    return 0;
}

/* This and the next give RUN_AGAIN if the transaction is full first. */
static int copy_names(struct admin_request *admin, const wire_attributes *from, wire_attributes *to)
{
    const struct cloning *work = admin->context;
    struct entry entry;
    int error;

    while ((error = directory_next(admin->mds, from, work->now.place, &entry)) == 0) {
        if (store_step_full(admin->mds->store))
            return RUN_AGAIN;
        error = copy_name(admin, &entry, to);
        if (store_missed(admin->mds->store))
            directory_read_ahead(admin->mds, from, entry.cookie);
        if (error)
            return error;
    }
    return error == -ENOENT ? 0 : error;
}

static int copy_blocks(struct admin_request *admin, const wire_attributes *from, wire_attributes *to)
{
    struct cloning *work = admin->context;
    struct progress *now = &work->now;
    struct range blocks = {now->place, from->flags & FILE_OFFLINE ? 0 : size_in_blocks(from)};
    uint64_t before = to->blocks;
    int error = extents_share(admin->mds, from, to, &blocks, 0);

    work->mixed |=
        !extents_have_copies(admin->mds, from, (struct range){now->place, blocks.start}, work->copies);
    now->place = blocks.start;
    now->blocks += to->blocks - before;
    if (error || (error = quota_admit(admin->request, to, to->blocks - before, 0)))
        return error;
    return range_empty(blocks) ? 0 : RUN_AGAIN;
}

static int copy_streams(struct admin_request *admin, const wire_attributes *from, wire_attributes *to)
{
    wire_attributes streams;
    int error = copy_inode(admin, from->streams, &streams);

    if (error)
        return error;
    streams.parent = to->handle.inode;
    to->streams = streams.handle.inode;
    return inode_save(admin->mds, &streams);
}

/* Either share may have been deleted, or the target rolled back. */
static int check_trees(struct admin_request *admin)
{
    struct cloning *work = admin->context;
    struct share from;
    struct share to;

    if (share_read(admin->mds, work->from_share, &from) || from.record.flags & SHARE_DELETED ||
        !share_in_use(admin->mds, live_share(work->from_share)) ||
        share_read(admin->mds, work->to_share, &to) || to.record.flags & SHARE_DELETED)
        return admin_refuse(admin, -ESTALE, "its share or snapshot has been deleted meanwhile");
    work->limited = to.record.flags & SHARE_LIMITED || work->quota;
    work->copies = to.record.copies;
    work->now = work->kept;
    return 0;
}

static int copy_some(struct admin_request *admin)
{
    struct cloning *work = admin->context;
    int result = check_trees(admin);

    while (!result && work->now.done < work->now.count && !store_step_full(admin->mds->store)) {
        struct task task = work->tasks[work->now.done];
        wire_attributes from;
        wire_attributes to;

        if ((result = inode_read(admin->mds, work->from_share, task.from, &from)) ||
            (result = inode_read(admin->mds, work->to_share, task.to, &to)))
            break;
        to.flags |= work->limited ? FILE_LIMITED : 0U;
        if (task.only)
            result = copy_only(admin, task.only, &from, &to);
        else if (S_ISDIR(from.mode))
            result = copy_names(admin, &from, &to);
        else if (S_ISREG(from.mode))
            result = copy_blocks(admin, &from, &to);
        if (!result && from.streams)
            result = copy_streams(admin, &from, &to);
        if (!result) {
            work->now.done++;
            work->now.place = 0;
        }
        int error = result < 0 ? result : inode_save(admin->mds, &to);

        result = error ? error : result;
    }
    return MIN(result, 0);
}

static int find_ends(struct admin_request *admin)
{
    struct cloning *work = admin->context;
    int error = clone_ends_find(admin, &work->ends);

    work->from_share = work->ends.original.file.handle.share;
    work->to_share = work->ends.directory.handle.share;
    return error;
}

static int begin_copy(struct admin_request *admin)
{
    struct cloning *work = admin->context;
    wire_attributes file = work->ends.original.file;
    wire_attributes directory = {0};
    int error = inode_read(admin->mds, work->to_share, work->ends.directory.handle.inode, &directory);

    /* If the directory is gone, the last step says so. */
    work->quota = directory.links ? directory.quota : 0;
    if ((error && error != -ENOENT) || (error = check_trees(admin)) ||
        (admin->share && (error = admin_file(admin, admin->share, "path", &file))) ||
        (error = copy_inode(admin, file.handle.inode, &file)))
        return error;
    work->tasks->only = work->ends.only;
    file.links = 0;
    file.parent = ROOT_INODE;
    return (error = inode_save(admin->mds, &file)) ? error : inode_orphan(admin->mds, &file);
}

static int give_name(struct admin_request *admin)
{
    const struct cloning *work = admin->context;
    struct place place;
    wire_attributes file;
    struct share share;
    int error = clone_ends_claim(admin, &work->ends, CLAIM_CHANGE, &place);

    if (error || (error = inode_read(admin->mds, work->to_share, work->tasks->to, &file)) ||
        (error = long_name_store(admin->mds, &file, work->ends.name)) ||
        (error = store_delete(admin->mds->store, tree_of(&file), orphan_key(file.handle.inode))))
        return error;
    if (work->mixed && ((error = share_read(admin->mds, work->to_share, &share)) ||
                        (error = admin_rewrite_mixed(admin, &share))))
        return error;
    file.links = S_ISDIR(file.mode) ? 2 + work->kept.subdirectories : 1;
    if ((error = border_settle(admin->request, place.directory, &file,
                               (struct usage_record){work->kept.blocks, work->kept.count})))
        return error;
    notice_name(admin->request, &place, ACTION_ADDED, file.mode);
    return directory_bind(admin->request, &place, &file);
}

static int make_copy(struct admin_request *admin, struct cloning *work)
{
    int error = admin_step(admin, begin_copy);

    if (error)
        return error;
    wire_handle top = {.share = work->to_share, .inode = work->tasks->to};

    file_state_get(admin->mds, &top)->references++;
    for (work->kept = work->now; !error && work->kept.done < work->kept.count; fiber_yield()) {
        error = admin_repeatable_step(admin, copy_some);
        work->kept = work->now;
    }
    if (!error)
        error = admin_decide(admin, give_name);
    file_state_let_go(admin->mds, &top);
    return error;
}

/* `admin->share` is the borrowed snapshot, if the original is not in one already. */
static int clone_once(struct admin_request *admin, bool *overtaken)
{
    struct cloning work = {0};

    admin->context = &work;
    int error = admin_step(admin, find_ends);

    if (!error && !is_snapshot(work.from_share) &&
        (error = snapshot_borrow(admin->request, work.from_share, &work.from_share)) == 0)
        admin->share = work.from_share;
    if (!error)
        error = make_copy(admin, &work);
    *overtaken = error == -EEXIST && work.ends.only && work.tasks;
    if (admin->share)
        snapshot_let_go(admin->mds, admin->share);
    table_for_each (struct twin, twin, &work.twins)
        free(twin);
    table_fini(&work.twins);
    free(work.tasks);
    clone_ends_fini(&work.ends);
    return error;
}

/* Another restore may bring the same directory back first. The copy then belongs in that. */
int admin_clone(struct admin_request *admin)
{
    bool overtaken = true;
    int error = 0;

    while (overtaken)
        error = clone_once(admin, &overtaken);
    return error;
}
