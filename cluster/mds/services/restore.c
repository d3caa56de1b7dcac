/* Bringing files back from the trash. Every step can be taken twice, so an order that is sent again just goes
 * on. */
#include "mds/services/undelete.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/inodes.h"
#include "mds/notices.h"
#include "mds/paths.h"
#include "mds/services/quotas.h"

enum { NAME_ATTEMPTS = 1000, ENTRIES_PER_STEP = 256 };

struct restoring {
    uint64_t inode;
    struct ranges directories; /* that are back, with their files to follow */
    uint64_t next;             /* in the trash */
    /* What a step has done, should it be kept. */
    uint64_t reached;
    uint64_t restored_directory;
};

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

static int bring_back(struct request *request, const wire_attributes *trashed, const struct entry *entry,
                      uint64_t directory)
{
    char name[WIRE_NAME_MAX + 1];
    struct place place;
    wire_attributes *file;
    int error = inode_follow(request, trashed, directory, CLAIM_CHANGE, &place.directory);

    if (error || (error = inode_claim(request, trashed, CLAIM_LOOK | CLAIM_CHANGE, &file)) ||
        (error = find_free_name(request->mds, entry->name, &place, name)) ||
        (error = store_delete(request->store, tree_of(file), trash_key(entry->cookie))))
        return error;
    error = file->flags & FILE_CHARGED
                ? store_delete(request->store, tree_of(file), orphan_key(file->handle.inode))
                : quota_admit(request, file, MAX(file->blocks, file->archived_blocks), 1);
    if (error)
        return error;
    file->flags &= ~(uint32_t)(FILE_TRASHED | FILE_CHARGED);
    file->links = S_ISDIR(file->mode) ? 2 : 1;
    notice_name(request, &place, ACTION_ADDED, file->mode);
    return directory_bind(request, &place, file);
}

/* Brings back the highest of a file's deleted directories that has no namesake, or else the file. Where its
 * directory is gone for good, it goes to the share's root. */
static int restore_from_top(struct request *request, const wire_attributes *file)
{
    struct mds *mds = request->mds;
    wire_attributes *chain = NULL;
    wire_attributes directory = *file;
    size_t count = 0;
    struct entry entry;
    int error = 0;

    while (!error && count < PATH_BYTES && trash_holds(mds, &directory, &entry)) {
        APPEND(chain, count) = directory;
        error = inode_read(mds, file->handle.share, directory.parent, &directory);
    }
    if (error == -ENOENT || (!error && !directory.links))
        error = inode_read(mds, file->handle.share, ROOT_INODE, &directory);
    while (!error && count && trash_holds(mds, &chain[--count], &entry)) {
        struct place place = {.directory = &directory, .name = entry.name};

        if ((error = directory_search(mds, &place)))
            break;
        if (count && S_ISDIR(place.exact.type))
            error = inode_read(mds, file->handle.share, place.exact.inode, &directory);
        else if ((error = bring_back(request, &chain[count], &entry, directory.handle.inode)) == 0)
            error = RUN_AGAIN;
    }
    free(chain);
    return error;
}

static int restore_chosen(struct order *order)
{
    struct restoring *work = order->context;
    wire_attributes file;
    struct bytes path = {0};
    struct entry entry;
    struct share share;
    const char *id;
    char *rest;
    int error = order_share(order, "share", &share);

    if (error || (error = order_unpack(order, "{s:s}", "id", &id)))
        return error;
    work->inode = strtoull(id, &rest, 16);
    if (*rest != '-' || inode_read(order->mds, share.id, work->inode, &file) ||
        strtoull(rest + 1, NULL, 16) != (uint16_t)file.handle.generation ||
        !(file.links || trash_holds(order->mds, &file, &entry)))
        return order_refuse(order, -ENOENT,
                            "there is no deleted file %s; its time may be over, or its space was needed", id);
    if (!file.links)
        return restore_from_top(order->request, &file);
    order->share = share.id;
    work->restored_directory = S_ISDIR(file.mode) ? work->inode : 0;
    path_describe(order->mds, share.id, work->inode, &path);
    json_object_set_new(order->answer, "path", json_path((const char *)path.data));
    bytes_free(&path);
    return 0;
}

/* Of several files that had one name, the newest comes first, and the others stay in the trash. */
static int restore_next(struct order *order)
{
    struct restoring *work = order->context;
    wire_attributes directory;
    wire_attributes file;
    struct entry entry;

    work->reached = work->next;
    work->restored_directory = 0;
    for (unsigned i = 0; i < ENTRIES_PER_STEP; i++) {
        int error = trash_next(order->mds, order->share, work->reached, &entry, &file);
        struct place place = {.directory = &directory, .name = entry.name};

        if (error)
            return error;
        work->reached = entry.cookie + 1;
        if (!ranges_cover(&work->directories, range_of(file.parent)) ||
            inode_read(order->mds, order->share, file.parent, &directory) || !directory.links)
            continue;
        if ((error = directory_search(order->mds, &place)))
            return error;
        work->restored_directory = place.exact.cookie || !S_ISDIR(file.mode) ? 0 : entry.inode;
        if (!place.exact.cookie)
            return bring_back(order->request, &file, &entry, file.parent);
    }
    return 0;
}

/* A directory that an earlier server has brought back is no longer in the trash to lead to its files. */
static int note_restored(struct order *order)
{
    struct restoring *work = order->context;
    wire_attributes directory;
    wire_attributes file;
    struct entry entry;

    work->reached = work->next;
    for (unsigned i = 0; i < ENTRIES_PER_STEP; i++) {
        int error = trash_next(order->mds, order->share, work->reached, &entry, &file);

        if (error)
            return error;
        work->reached = entry.cookie + 1;
        if (inode_read(order->mds, order->share, file.parent, &directory) == 0 && directory.links &&
            directory_is_within(order->request, &directory, work->inode) > 0)
            ranges_add(&work->directories, range_of(file.parent));
    }
    return 0;
}

static int walk_trash(struct order *order, order_handler *step)
{
    struct restoring *work = order->context;
    int error = 0;

    for (work->next = 0; (error = order_step(order, step)) == 0; work->next = work->reached) {
        if (work->restored_directory)
            ranges_add(&work->directories, range_of(work->restored_directory));
        fiber_yield();
    }
    return error == -ENOENT ? 0 : error;
}

int order_undelete_restore(struct order *order)
{
    struct restoring work = {0};

    order->context = &work;
    int error = order_step(order, restore_chosen);

    if (!error && work.restored_directory && (error = walk_trash(order, note_restored)) == 0)
        error = walk_trash(order, restore_next);
    ranges_clear(&work.directories);
    return error;
}
