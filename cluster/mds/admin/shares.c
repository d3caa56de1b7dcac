#include "mds/admin/shares.h"

#include <errno.h>
#include <inttypes.h>

#include "mds/admin/request.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/shares.h"
#include "mds/core/snapshot_locks.h"
#include "mds/core/usage.h"
#include "mds/maintenance/maintenance.h"

int admin_share_show(struct admin_request *admin)
{
    struct usage_record usage;
    struct share share;
    uint64_t locked;
    int error = admin_share(admin, "share", &share);

    if (error || (error = snapshot_lock_left(admin->mds, &share, &locked)) ||
        (error = usage_read(admin->mds, (struct tree_id){share.id}, account_of(ACCOUNT_SHARE, 0), &usage)))
        return error;
    if (locked)
        json_object_set_new(admin->answer, "seconds_locked", json_count(locked));
    return json_object_update_new(
        admin->answer, json_pack("{s:o, s:o, s:i, s:o}", "bytes", json_count(usage.blocks * BLOCK_BYTES),
                                 "files", json_count(usage.files), "copies", share.record.copies,
                                 "undelete_seconds", json_count(share.record.undelete_seconds)));
}

int admin_share_set(struct admin_request *admin)
{
    unsigned disks = disk_table_count_disks(disk_table_of(admin->mds), false);
    struct share share;
    int error = admin_share(admin, "share", &share);
    uint64_t copies = error ? 0 : share.record.copies;

    if (error || (error = admin_number(admin, "copies", &copies)) ||
        (error = admin_number(admin, "undelete_seconds", &share.record.undelete_seconds)))
        return error;
    if (copies == share.record.copies)
        return share_save(admin->mds, &share);
    if (copies > MIN(MIRROR_COPIES_MAX, disks))
        return admin_refuse(admin, -EINVAL,
                            "%" PRIu64
                            " copies on %u disks: a share has 1 to %d copies, each on its own disk",
                            copies, disks, MIRROR_COPIES_MAX);
    share.record.copies = (uint32_t)copies;
    /* Its blocks cannot be rewritten; those that arrive from now on have the new number. */
    if (share.record.flags & SHARE_REPLICA) {
        share.record.flags |= SHARE_MIXED;
        return share_save(admin->mds, &share);
    }
    return admin_rewrite_mixed(admin, &share);
}

int admin_share_rename(struct admin_request *admin)
{
    struct share share;
    const char *name;
    int error = admin_unpack(admin, "{s:s}", "new_share", &name);

    if (error || (error = admin_share(admin, "share", &share)))
        return error;
    if (!*name || strlen(name) > WIRE_NAME_MAX)
        return admin_refuse(admin, -EINVAL, "a share's name has 1 to %d bytes", WIRE_NAME_MAX);
    error = share_find(admin->mds, name, &(struct share){0});
    if (error != -ENOENT)
        return error ? error : admin_refuse(admin, -EEXIST, "there is a share \"%s\" already", name);
    memset(share.record.name, 0, sizeof share.record.name);
    memcpy(share.record.name, name, strlen(name));
    return share_save(admin->mds, &share);
}

static int start_rewrite(struct admin_request *admin, const struct share *share, bool defragment)
{
    struct usage_record usage;
    int error = usage_read(admin->mds, (struct tree_id){share->id}, account_of(ACCOUNT_SHARE, 0), &usage);

    return error ? error
                 : admin_start_job(admin,
                                   (struct job_record){.kind = JOB_REWRITE,
                                                       .bytes_total = usage.blocks * BLOCK_BYTES,
                                                       .arguments = {defragment, UINT64_MAX},
                                                       .place.tree = share->id},
                                   share->record.name);
}

int admin_rewrite_mixed(struct admin_request *admin, struct share *share)
{
    share->record.flags |= SHARE_MIXED;
    int error = share_save(admin->mds, share);

    return error ? error : start_rewrite(admin, share, false);
}

int admin_defragment(struct admin_request *admin)
{
    struct share share;
    int error = admin_share(admin, "share", &share);

    return error || (error = admin_refuse_if_replica(admin, &share)) ? error
                                                                     : start_rewrite(admin, &share, true);
}
