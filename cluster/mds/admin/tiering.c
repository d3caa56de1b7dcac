#include "mds/admin/tiering.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/admin/request.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/request.h"
#include "mds/core/usage.h"
#include "mds/services/archive_mover.h"
#include "mds/services/tiering.h"

/* Fills in the record that is its context, of which only the direction is set. */
static int plan_job(struct admin_request *admin)
{
    struct job_record *record = admin->context;
    bool out = record->arguments[TIER_OUT];
    uint64_t *arguments = record->arguments;
    struct usage_record usage;
    wire_attributes top;
    struct share share;
    int error = admin_share(admin, "share", &share);

    if (error || (error = admin_file(admin, share.id, "path", &top)) ||
        (error = admin_number(admin, "idle_seconds", &arguments[TIER_IDLE_SECONDS])) ||
        (error = admin_number(admin, "min_bytes", &arguments[TIER_MIN_BYTES])) ||
        (error = admin_number(admin, "until_percent", &arguments[TIER_UNTIL_PERCENT])) ||
        (error = usage_read(admin->mds, tree_of(&top), account_of(ACCOUNT_SHARE, 0), &usage)))
        return error;
    if ((error = archive_mover_prepare(admin->mds, &(struct archive_exchange){0})))
        return error == -ENOMEDIUM
                   ? admin_refuse(admin, error,
                                  "the filesystem has no archive; set one first, with \"lernas tier set\"")
                   : error;
    if ((out && top.handle.share != share.id) || top.handle.inode == SNAPSHOTS_INODE)
        return admin_refuse(admin, -EROFS, "the files of snapshots stay where they are");
    arguments[TIER_TOP] = top.handle.inode;
    arguments[TIER_UNTIL_PERCENT] = out ? MIN(arguments[TIER_UNTIL_PERCENT], 100) : 0;
    record->place = (struct job_place){.phase = tiering_first_phase(record), .tree = top.handle.share};
    record->bytes_total = S_ISDIR(top.mode) ? usage.blocks * BLOCK_BYTES : top.size;
    snprintf(record->subject, sizeof record->subject, "%s", share.record.name);
    return 0;
}

static int start_job(struct admin_request *admin, bool out)
{
    struct job_record record = {.kind = JOB_TIER, .arguments[TIER_OUT] = out};

    admin->context = &record;
    int error = plan_job(admin);

    return error ? error : admin_start_job(admin, record, record.subject);
}

int admin_tier_out(struct admin_request *admin)
{
    return start_job(admin, true);
}

int admin_tier_in(struct admin_request *admin)
{
    return start_job(admin, false);
}

static int dry_run_tiering(struct admin_request *admin, bool out)
{
    struct job_record record = {.arguments[TIER_OUT] = out};
    uint64_t files = 0;
    uint64_t bytes = 0;

    admin->context = &record;
    int error = admin_step(admin, plan_job);

    if (error)
        return error;
    error = tiering_count(admin->request, &record, &files, &bytes);
    json_object_update_new(admin->answer,
                           json_pack("{s:o, s:o}", "files", json_count(files), "bytes", json_count(bytes)));
    return error;
}

int dry_run_tier_out(struct admin_request *admin)
{
    return dry_run_tiering(admin, true);
}

int dry_run_tier_in(struct admin_request *admin)
{
    return dry_run_tiering(admin, false);
}
