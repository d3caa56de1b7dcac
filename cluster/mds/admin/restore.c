#include "mds/admin/restore.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/admin/request.h"
#include "mds/core/directory.h"
#include "mds/core/inodes.h"
#include "mds/core/notices.h"
#include "mds/core/paths.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/services/placeholders.h"
#include "mds/services/quotas.h"
#include "mds/services/recount.h"
#include "mds/services/undelete.h"

enum { NAME_ATTEMPTS = 1000, ENTRIES_PER_STEP = 256 };

struct restoring {
    wire_attributes chosen;    /* as it was when the request came */
    wire_attributes restored;  /* the file or directory, once it is back */
    struct ranges directories; /* that are back, with their files to follow */
    struct ranges unneeded; /* the cookies of placeholders above it, as long as nothing turns up below them */
    uint64_t next;          /* in the trash */
    /* What a step has done, should it be kept. */
    uint64_t reached;
    uint64_t restored_directory;
    int (*visit)(struct admin_request *admin, const wire_attributes *deleted, const char *name);
};

/* A visitor's result when it has changed something, and its step should end. */
enum { STEP_ENDS = 1 };

/* Its own, or if that is taken, "NAME (restored)" or one with a number. */
static int find_free_name(struct mds *mds, const char *wanted, struct place *place,
                          char name[WIRE_NAME_MAX + 1])
{
    char suffix[32] = "";

    for (unsigned attempt = 1; attempt <= NAME_ATTEMPTS; attempt++) {
        size_t length = MIN(strlen(wanted), WIRE_NAME_MAX - strlen(suffix));

        while (length && (wanted[length] & 0xc0) == 0x80)
            length--;
        snprintf(name, WIRE_NAME_MAX + 1, "%.*s%s", (int)length, wanted, suffix);
        *place = (struct place){.directory = place->directory, .name = name};
        int error = directory_search(mds, place);

        if (error || (!place->exact.cookie && !place->variant_count &&
                      !directory_hides_snapshots(place->directory, name)))
            return error;
        snprintf(suffix, sizeof suffix, attempt > 1 ? " (restored %u)" : " (restored)", attempt);
    }
    return -EEXIST;
}

static int give_name(struct request *request, wire_attributes *file, uint64_t directory, const char *wanted)
{
    char name[WIRE_NAME_MAX + 1];
    struct place place;
    uint32_t before = file->quota;
    int error = inode_follow(request, file, directory, CLAIM_CHANGE, &place.directory);

    if (error || (error = find_free_name(request->mds, wanted, &place, name)) ||
        (error = recount_follow(request, file, place.directory->quota, RECOUNT_IN_STEPS)) ||
        (error = quota_admit_entry(request, file->handle.share, before, file->quota)))
        return error;
    notice_name(request, &place, ACTION_ADDED, file->mode);
    return directory_bind(request, &place, file);
}

/* The directory quota that it had may be gone, or be another than that of the place that it comes back to. */
static int admit(struct request *request, wire_attributes file, uint64_t directory)
{
    wire_attributes *there;
    int error = inode_follow(request, &file, directory, 0, &there);

    if (error)
        return error;
    file.quota = there->quota;
    file.flags |= there->flags & FILE_LIMITED;
    return quota_admit(request, &file, MAX(file.blocks, file.archived_blocks), 1);
}

static int take_out(struct request *request, wire_attributes *file, uint64_t directory)
{
    int error = store_delete(request->store, tree_of(file), trash_key(file->cookie));

    if (error)
        return error;
    error = file->flags & FILE_CHARGED
                ? store_delete(request->store, tree_of(file), orphan_key(file->handle.inode))
                : admit(request, *file, directory);
    file->flags &= ~(uint32_t)(FILE_TRASHED | FILE_CHARGED);
    file->links = S_ISDIR(file->mode) ? 2 : 1;
    return error;
}

/* With `leaves_placeholder`, its place in the trash stays listed. */
static int bring_back(struct request *request, const wire_attributes *deleted, uint64_t directory,
                      const char *name, bool leaves_placeholder)
{
    struct deleted_name own;
    wire_attributes *file;
    int error = trash_read(request->mds, deleted, &own);

    if (error || (error = inode_claim(request, deleted, CLAIM_LOOK | CLAIM_CHANGE, &file)) ||
        (error = take_out(request, file, directory)) || (error = give_name(request, file, directory, name)))
        return error;
    return leaves_placeholder ? placeholder_add(request, file, &own, true) : 0;
}

/* A file that is in the trash itself comes out under this name, and its own can follow. */
static int link_again(struct request *request, const wire_attributes *placeholder, uint64_t directory,
                      const char *name)
{
    wire_attributes read;
    wire_attributes *file;
    int error = placeholder_follow(request->mds, placeholder, &read);

    if (error || (error = placeholder_remove(request->mds, placeholder)))
        return error;
    if (!read.links)
        return bring_back(request, &read, directory, name, true);
    if ((error = inode_claim(request, &read, CLAIM_CHANGE, &file)))
        return error;
    file->links++;
    return give_name(request, file, directory, name);
}

/* Brings back the highest of a file's deleted directories that has no namesake, and gives RUN_AGAIN; or else
 * the file. Where its directory is gone for good, it goes to the share's root. */
static int restore_from_top(struct request *request, const wire_attributes *file)
{
    struct mds *mds = request->mds;
    wire_attributes *chain = NULL;
    wire_attributes directory = *file;
    size_t count = 0;
    struct entry entry;
    int result = 0;

    while (!result && count < PATH_BYTES && trash_holds(mds, &directory, &entry)) {
        APPEND(chain, count) = directory;
        result = inode_read(mds, file->handle.share, directory.parent, &directory);
    }
    if (result == -ENOENT || (!result && !directory.links))
        result = inode_read(mds, file->handle.share, ROOT_INODE, &directory);
    while (!result && count && trash_holds(mds, &chain[--count], &entry)) {
        const wire_attributes *deleted = &chain[count];
        struct place place = {.directory = &directory, .name = entry.name};

        if ((result = directory_search(mds, &place)))
            break;
        if (count && S_ISDIR(place.exact.type))
            result = inode_read(mds, file->handle.share, place.exact.inode, &directory);
        else if (is_placeholder(deleted))
            result = link_again(request, deleted, directory.handle.inode, entry.name);
        else if ((result = bring_back(request, deleted, directory.handle.inode, entry.name,
                                      S_ISDIR(deleted->mode))) == 0 &&
                 count)
            result = RUN_AGAIN;
    }
    free(chain);
    return result;
}

static int refuse_id(struct admin_request *admin)
{
    return admin_refuse(admin, -ENOENT,
                        "there is no deleted file %s; its time may be over, or its space was needed",
                        json_string_value(json_object_get(admin->fields, "id")));
}

/* Whether it is back already, or can come back. */
static bool is_restorable(struct mds *mds, const wire_attributes *chosen)
{
    wire_attributes file;

    if (chosen->links)
        return true;
    return trash_holds(mds, chosen, &(struct entry){0}) &&
           (!is_placeholder(chosen) || (placeholder_follow(mds, chosen, &file) == 0 && !S_ISDIR(file.mode)));
}

static int find_chosen(struct admin_request *admin)
{
    wire_attributes *chosen = &((struct restoring *)admin->context)->chosen;
    struct share share;
    const char *id;
    char *rest;
    int error = admin_share(admin, "share", &share);

    if (error || (error = admin_unpack(admin, "{s:s}", "id", &id)))
        return error;
    admin->share = share.id;
    uint64_t inode = strtoull(id, &rest, 16);

    if (*rest != '-' || inode_read(admin->mds, share.id, inode, chosen) ||
        strtoull(rest + 1, NULL, 16) != (uint16_t)chosen->handle.generation ||
        !is_restorable(admin->mds, chosen))
        return refuse_id(admin);
    return 0;
}

static void answer_path(struct admin_request *admin, uint64_t inode)
{
    struct bytes path = {0};

    path_describe(admin->mds, admin->share, inode, &path);
    json_object_set_new(admin->answer, "path", json_path((const char *)path.data));
    bytes_free(&path);
}

static int restore_chosen(struct admin_request *admin)
{
    struct restoring *work = admin->context;
    wire_attributes chosen;

    if (inode_read(admin->mds, admin->share, work->chosen.handle.inode, &chosen) ||
        !is_restorable(admin->mds, &chosen))
        return refuse_id(admin);
    uint64_t inode = is_placeholder(&chosen) ? chosen.device : chosen.handle.inode;
    int result = chosen.links ? 0 : restore_from_top(admin->request, &chosen);

    if (result || (result = inode_read(admin->mds, admin->share, inode, &work->restored)))
        return result;
    answer_path(admin, inode);
    return 0;
}

/* ---- Walks through the trash, newest first. A visitor ends one with -ENOENT. ---- */

static int walk_some(struct admin_request *admin)
{
    struct restoring *work = admin->context;
    wire_attributes deleted;
    struct entry entry;
    int result = 0;

    work->reached = work->next;
    work->restored_directory = 0;
    for (unsigned i = 0; i < ENTRIES_PER_STEP && !result; i++) {
        if ((result = trash_next(admin->mds, admin->share, work->reached, &entry, &deleted)))
            break;
        work->reached = entry.cookie + 1;
        result = work->visit(admin, &deleted, entry.name);
    }
    return MIN(result, 0);
}

static int walk_trash(struct admin_request *admin,
                      int (*visit)(struct admin_request *admin, const wire_attributes *deleted,
                                   const char *name))
{
    struct restoring *work = admin->context;
    int error = 0;

    work->visit = visit;
    for (work->next = 0; (error = admin_step(admin, walk_some)) == 0; work->next = work->reached) {
        if (work->restored_directory)
            ranges_add(&work->directories, range_of(work->restored_directory));
        fiber_yield();
    }
    return error == -ENOENT ? 0 : error;
}

static bool is_within(struct admin_request *admin, uint64_t directory, uint64_t top)
{
    wire_attributes read;

    return inode_read(admin->mds, admin->share, directory, &read) == 0 &&
           directory_is_within(admin->request, &read, top) > 0;
}

/* A file that has come back under another of its names still has its own to regain. */
static int find_own_name(struct admin_request *admin, const wire_attributes *deleted, const char *name)
{
    struct restoring *work = admin->context;

    (void)name;
    if (!is_placeholder(deleted) || !placeholder_succeeds(deleted, &work->chosen))
        return 0;
    work->chosen = *deleted;
    return -ENOENT;
}

/* A directory that came back earlier is no longer in the trash to lead to its files. */
static int note_restored(struct admin_request *admin, const wire_attributes *deleted, const char *name)
{
    struct restoring *work = admin->context;

    (void)name;
    if (!ranges_cover(&work->directories, range_of(deleted->parent)) &&
        is_within(admin, deleted->parent, work->restored.handle.inode))
        ranges_add(&work->directories, range_of(deleted->parent));
    return 0;
}

/* Of several files that had one name, the newest comes first, and the others stay in the trash. */
static int restore_within(struct admin_request *admin, const wire_attributes *deleted, const char *name)
{
    struct restoring *work = admin->context;
    wire_attributes directory;
    struct place place = {.directory = &directory, .name = name};

    if (!ranges_cover(&work->directories, range_of(deleted->parent)) ||
        inode_read(admin->mds, admin->share, deleted->parent, &directory) || !directory.links ||
        !is_restorable(admin->mds, deleted))
        return 0;
    int error = directory_search(admin->mds, &place);
    bool is_back = is_placeholder(deleted) && place.exact.inode == deleted->device;

    if (error || (place.exact.cookie && !is_back))
        return error;
    if (is_back)
        error = placeholder_remove(admin->mds, deleted);
    else if (is_placeholder(deleted))
        error = link_again(admin->request, deleted, deleted->parent, name);
    else
        error = bring_back(admin->request, deleted, deleted->parent, name, false);
    work->restored_directory = S_ISDIR(deleted->mode) ? deleted->handle.inode : 0;
    return error ? error : STEP_ENDS;
}

/* Takes from `unneeded` the placeholders of the directories that `deleted` was in. */
static void keep_above(struct admin_request *admin, const wire_attributes *deleted)
{
    struct ranges *unneeded = &((struct restoring *)admin->context)->unneeded;
    wire_attributes placeholder;
    struct entry entry;

    for (size_t i = unneeded->count; i--;) {
        struct range cookies = unneeded->items[i];

        for (uint64_t cookie = cookies.start; cookie < cookies.end; cookie++) {
            if (trash_next(admin->mds, admin->share, cookie, &entry, &placeholder) ||
                entry.cookie != cookie || is_within(admin, deleted->parent, placeholder.device))
                ranges_remove(unneeded, range_of(cookie));
        }
    }
}

/* A directory is listed for as long as restoring it would bring something back. It was deleted after all that
 * was in it, so its placeholder is met first. */
static int sort_placeholders(struct admin_request *admin, const wire_attributes *deleted, const char *name)
{
    struct restoring *work = admin->context;
    const wire_attributes *restored = &work->restored;
    wire_attributes directory;

    (void)name;
    if (!S_ISDIR(restored->mode) && !work->unneeded.count && deleted->cookie > work->chosen.cookie)
        return -ENOENT;
    if (!is_placeholder(deleted) || placeholder_follow(admin->mds, deleted, &directory) ||
        !S_ISDIR(directory.mode)) {
        keep_above(admin, deleted);
        return 0;
    }
    if (is_within(admin, deleted->device, restored->handle.inode)) {
        int error = placeholder_remove(admin->mds, deleted);

        return error ? error : STEP_ENDS;
    }
    if (is_within(admin, restored->parent, deleted->device))
        ranges_add(&work->unneeded, range_of(deleted->cookie));
    return 0;
}

static int remove_unneeded(struct admin_request *admin, const wire_attributes *deleted, const char *name)
{
    const struct ranges *unneeded = &((struct restoring *)admin->context)->unneeded;

    (void)name;
    if (deleted->cookie >= unneeded->items[unneeded->count - 1].end)
        return -ENOENT;
    if (!ranges_cover(unneeded, range_of(deleted->cookie)) || !is_placeholder(deleted))
        return 0;
    int error = placeholder_remove(admin->mds, deleted);

    return error ? error : STEP_ENDS;
}

/* ---- The request ---- */

static int restore(struct admin_request *admin, struct restoring *work)
{
    int error = admin_step(admin, find_chosen);

    if (!error && work->chosen.links && !S_ISDIR(work->chosen.mode))
        error = walk_trash(admin, find_own_name);
    /* A placeholder goes when it is restored, and so could not tell a second server that this is done. */
    if (error || (error = (is_placeholder(&work->chosen) ? admin_decide : admin_step)(admin, restore_chosen)))
        return error;
    if (S_ISDIR(work->restored.mode) &&
        ((error = walk_trash(admin, note_restored)) || (error = walk_trash(admin, restore_within))))
        return error;
    error = walk_trash(admin, sort_placeholders);
    return error || !work->unneeded.count ? error : walk_trash(admin, remove_unneeded);
}

int admin_undelete_restore(struct admin_request *admin)
{
    struct restoring work = {0};

    admin->context = &work;
    int error = restore(admin, &work);

    ranges_clear(&work.directories);
    ranges_clear(&work.unneeded);
    return error;
}

int dry_run_undelete_restore(struct admin_request *admin)
{
    struct restoring work = {0};

    admin->context = &work;
    int error = find_chosen(admin);

    if (!error)
        answer_path(admin, work.chosen.handle.inode);
    return error;
}
