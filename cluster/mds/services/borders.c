#include "mds/services/borders.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/core/directory.h"
#include "mds/core/directory_quotas.h"
#include "mds/core/inodes.h"
#include "mds/services/quotas.h"
#include "mds/services/recount.h"

/* The limits that a file gets for being new in the directory. They may be none. */
static int read_defaults(struct mds *mds, const wire_attributes *directory, const wire_attributes *file,
                         struct quota_record *limits)
{
    struct directory_quota quota;

    *limits = (struct quota_record){0};
    if (!(directory->flags & FILE_QUOTA_TOP) || !S_ISDIR(file->mode) || file->flags & FILE_QUOTA_TOP)
        return 0;
    int error = directory_quota_read(mds, directory->handle.share, directory->quota, &quota);

    if (!error)
        *limits = quota.record.defaults;
    return error == -ENOENT ? 0 : error;
}

/* Leaves the new id in the directory's attributes, which the caller saves. */
static int add_quota(struct mds *mds, wire_attributes *directory, uint32_t parent,
                     const struct quota_record *limits)
{
    struct directory_quota quota = {
        .record = {.directory = directory->handle.inode, .parent = parent, .limits = *limits}};
    int error = directory_quota_add(mds, directory->handle.share, &quota);

    directory->flags |= FILE_QUOTA_TOP;
    directory->quota = quota.id;
    return error;
}

int border_inherit(struct request *request, const wire_attributes *directory, wire_attributes *file)
{
    struct quota_record limits;

    if (!directory->quota)
        return 0;
    file->quota = directory->quota;
    file->flags |= FILE_LIMITED;
    int error = read_defaults(request->mds, directory, file, &limits);

    return error || !quota_has_limit(&limits) ? error
                                              : add_quota(request->mds, file, directory->quota, &limits);
}

/* Puts a file into a quota; with `limits`, within a new one of its own. */
static int enter(struct request *request, wire_attributes *file, uint32_t id,
                 const struct quota_record *limits, enum recount_manner manner)
{
    if (!quota_has_limit(limits))
        return recount_follow(request, file, id, manner);
    int error = add_quota(request->mds, file, id, limits);

    return error ? error : recount_assign(request, file, file->quota, manner);
}

static bool note_top(struct request *request, const wire_attributes *ancestor, void *id)
{
    (void)request;
    if (!(ancestor->flags & FILE_QUOTA_TOP))
        return true;
    *(uint32_t *)id = ancestor->quota;
    return false;
}

/* The quota that a file will have when the recount is over. Streams are taken to be in none, since they move
 * only among each other. */
static int find_final_quota(struct request *request, const wire_attributes *file, uint32_t *id)
{
    *id = 0;
    return directory_climb(request, file, note_top, id);
}

/* 1 if there is a border between them; else 0 or an error. During a recount, their ids do not tell. */
static int are_apart(struct request *request, const wire_attributes *from, const wire_attributes *to,
                     bool counting)
{
    uint32_t ids[2] = {from->quota, to->quota};
    int error = counting ? find_final_quota(request, to, &ids[1]) : 0;

    /* The directory of a file's latest name may be gone. */
    if (!error && counting && find_final_quota(request, from, &ids[0]))
        return 1;
    return error ? error : ids[0] != ids[1];
}

int border_cross(struct request *request, const wire_attributes *from, const wire_attributes *to,
                 wire_attributes *file)
{
    struct quota_record limits = {0};

    if (!from->quota && !to->quota && !file->quota)
        return 0;
    int error = from == to ? 0 : read_defaults(request->mds, to, file, &limits);
    int counting = error ? error : recount_unfinished(request->mds, to->handle.share);
    int apart = counting < 0 ? counting : are_apart(request, from, to, counting);

    if (apart < 0)
        return apart;
    if (!apart && !quota_has_limit(&limits))
        return recount_follow(request, file, to->quota, RECOUNT_IN_STEPS);
    /* During a recount, a directory's weight is not known. */
    if (S_ISDIR(file->mode) ? counting : file->links > 1)
        return -EXDEV;
    if ((error = enter(request, file, to->quota, &limits, RECOUNT_AT_ONCE)))
        return error;
    return quota_admit_entry(request, to->handle.share, from->quota,
                             quota_has_limit(&limits) ? file->quota : to->quota);
}

int border_settle(struct request *request, const wire_attributes *to, wire_attributes *file,
                  struct usage_record weight)
{
    struct quota_record limits;
    int error = read_defaults(request->mds, to, file, &limits);

    if ((limits.bytes.hard && weight.blocks * BLOCK_BYTES > limits.bytes.hard) ||
        (limits.files.hard && weight.files > limits.files.hard))
        return -EDQUOT;
    return error ? error : enter(request, file, to->quota, &limits, RECOUNT_IN_STEPS);
}

int border_draw(struct request *request, wire_attributes *directory)
{
    int error = add_quota(request->mds, directory, directory->quota, &(struct quota_record){0});

    return error ? error : recount_assign(request, directory, directory->quota, RECOUNT_IN_STEPS);
}

int border_erase(struct request *request, wire_attributes *directory)
{
    struct directory_quota quota;
    int error = directory_quota_read(request->mds, directory->handle.share, directory->quota, &quota);

    if (error || (error = directory_quota_retire(request->mds, directory->handle.share, quota.id)))
        return error;
    directory->flags &= ~(uint32_t)FILE_QUOTA_TOP;
    return recount_assign(request, directory, quota.record.parent, RECOUNT_IN_STEPS);
}
